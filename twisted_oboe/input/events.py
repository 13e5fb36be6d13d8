"""Server-sent events, turned into values: their data, or under `framing="events"` all of each.

1. With the C engine, a run of plain events becomes one piece. All others go line by line, which
   gives the same values and the same faults.
2. Data is passed on as it comes, unless an event must be seen whole to know what to do with it.
"""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..engine.choice import short_cut
from ..engine.contract import Fault, Position, Reason, Settings
from .checker import Checker
from .event_lines import DONE, EventLines, Field, Line, event_too_long, is_like_content
from .faults import Unreadable
from .framing import SEPARATOR, BadRecord, Boundary, Notice, Piece, Pieces, Resumption

_COMPLAINT_LENGTH = 500
_LONGEST_RETRY = 10**9
_MOST_NAMES_SEEN = 64
_FIELD = re.compile(rb"^\w", re.M)


@dataclass
class _Event:
    id: bytes | None
    name: bytes = b""
    data: bytearray = field(default_factory=bytearray)  # only its start, if it is passed on
    starts: list[tuple[int, Position]] = field(default_factory=list)  # of lines, in `data`
    is_begun: bool = False
    is_numbered: bool = False  # whether the ID is its own
    is_marker: bool = False  # its data starts with [DONE], and so is no JSON


class _Run(NamedTuple):
    """Plain events; see `engine/c/python/events.c`. The last four are of those that are wanted."""

    end: int
    is_before_cut: bool  # whether all that follows is the start of one event
    lines: int
    last_id: bytes | None
    ids: list[bytes | None]
    numbered: bytes
    data: bytes
    objects: bytes


class _Unchecked(NamedTuple):
    """A run that the engine is reading, and may find a fault in."""

    source: bytes
    at: int
    start: Position
    data: bytes
    sent: int


class EventStream:
    """With `names`, others are passed over. With `whole`, nothing of a cut event is passed on.

    If it `stops`, [DONE] is the end. If it `skips`, no data is passed over but [DONE] itself.
    """

    def __init__(
        self,
        settings: Settings,
        resumption: Resumption,
        *,
        as_objects: bool,
        names: Collection[str] | None,
        whole: bool,
        skips: bool,
        stops: bool,
    ) -> None:
        self._skips = skips
        self._stops = stops
        self._checker = Checker(settings)
        self._plain_events = short_cut("plain_events")
        self._most_held = settings.max_held_bytes
        self._resumption = resumption
        self._as_objects = as_objects
        self._names = None if names is None else {name.encode() for name in names}
        if self._names is not None and b"message" in self._names:
            self._names.add(b"")
        self._whole = whole or as_objects or names is not None
        self._lines = EventLines(self._most_held)
        self._event = _Event(resumption.last_id)
        self._checks = self._whole or settings.lenient  # where a comment could join two events
        self._unchecked: _Unchecked | None = None
        self._tail = b""  # the start of an event, put off in case it turns out plain
        self._data_start = Position(0, 1, 1)  # of the latest data line, in the source
        self._data_sent = self._sent = 0  # that place and the end, as offsets for the engine

    @property
    def name(self) -> str:
        """Of the event that is being read, as far as that is known."""
        return _text(self._event.name or b"message")

    @property
    def is_in_event(self) -> bool:
        return self._event.is_begun

    def frame(self, data: bytes) -> Pieces:
        data, self._tail = self._tail + data, b""
        at, sent = 0, self._sent
        may_be_plain = self._plain_events and len(data) <= self._most_held and SEPARATOR not in data
        while at < len(data):
            if may_be_plain and self._lines.at_line_start and not self._event.is_begun:
                if (run := self._plain_run(data, at)) is None:
                    may_be_plain = False
                elif run.end > at:
                    yield from self._take_run(run, data, at)
                    at = run.end
                    if self._whole and run.is_before_cut:
                        at, self._tail = len(data), data[at:]
            if at < len(data):
                lines, at = self._lines.read(data, at)
                for line in lines:
                    yield from self._take(line)
        if sent == self._sent:
            yield Piece(b"")  # so that work which gives nothing is still timed

    def finish(self, certain: bool) -> Pieces:
        yield from self.frame(b"")
        is_in_field = self._lines.is_in_field
        for line in self._lines.finish():
            yield from self._take(line)
        event = self._event
        # Without its line's end, a cut may have made it of longer data.
        is_sure = certain or event.data.endswith(b"\n") or not self._resumption.is_feed
        if event.data.removesuffix(b"\n") == DONE and is_sure:
            yield from self._end(event)
        elif event.starts and (self._whole or DONE.startswith(event.data.strip())):
            problem = "the last event is unfinished, as no blank line follows it"
            if len(event.starts) > 1:
                problem += "; is the blank line missing between its lines of data too?"
            raise Unreadable(problem, "an empty line", incomplete=True)
        elif event.is_marker:
            yield from self._end(event)
        elif event.starts and event.name == b"error":
            yield Piece(b"", complaint=_text(bytes(event.data.rstrip())))
        elif not event.starts and (event.name or event.is_numbered or is_in_field):
            problem = "the last event is cut before its data"
            raise Unreadable(problem, "a 'data:' line", incomplete=True)

    def locate(self, position: Position) -> Position:
        """Where in the source an engine's place in the latest piece is."""
        if self._whole:
            return self._lines.start
        if self._unchecked is not None:
            self._replay(self._unchecked, position.offset - self._unchecked.sent)
        return _moved(self._data_start, position.offset - self._data_sent, position)

    # Many at a time

    def _plain_run(self, data: bytes, at: int) -> _Run | None:
        """`None` if one of them is not JSON."""
        last_id, seen = self._resumption.last_id, self._resumption.names
        as_json = _json(last_id) if self._as_objects else None
        run = _Run(*self._plain_events(data, at, self._names, seen, last_id, as_json))
        is_bad = self._checks and run.ids and self._checker.count(run.data) != len(run.ids)
        return None if is_bad else run

    def _take_run(self, run: _Run, data: bytes, at: int) -> Iterator[Piece]:
        self._unchecked = _Unchecked(data, at, self._lines.start, run.data, self._sent)
        has_field = bool(run.ids or _FIELD.search(data[at : run.end]))
        self._lines.pass_over(run.end - at, run.lines, has_field)
        self._event.id = self._resumption.last_id = run.last_id
        self._sent += len(run.objects or run.data)
        yield Piece(run.objects or run.data, True, run.ids, run.numbered)
        self._unchecked = None

    def _replay(self, run: _Unchecked, offset: int) -> None:
        """Go line by line up to the event that has the place `offset` in the run's data."""
        before = run.data.rfind(SEPARATOR, 0, offset)
        self._data_sent = run.sent + (0 if before < 0 else before + len(SEPARATOR + b"\n"))
        earlier = run.data.count(SEPARATOR, 0, offset)
        lines, at = EventLines(len(run.source), run.start), run.at
        while earlier >= 0 and at < len(run.source):
            found, at = lines.read(run.source, at)
            for line in found:
                if line.field is Field.DATA and line.start is not None:
                    earlier, self._data_start = earlier - 1, line.start
                elif line.field in (Field.EVENT, Field.BLANK):
                    self._event.name = line.value

    # Line by line

    def _take(self, line: Line) -> Pieces:
        event = self._event
        if line.field is Field.STRAY:
            yield _stray(line.value)
            return
        event.is_begun = True
        if line.field is Field.DATA:
            yield from self._take_data(event, line)
        elif line.field is Field.EVENT:
            self._rename(event, line.value)
        elif line.field is Field.ID and b"\0" not in line.value:
            event.id, event.is_numbered = line.value, True
        elif line.field is Field.RETRY and line.value.isdigit():
            self._resumption.retry = min(float(line.value), _LONGEST_RETRY) / 1000
        elif line.field is Field.BLANK:
            self._resumption.last_id = event.id
            if event.starts:
                yield from self._end(event)
            self._event = _Event(event.id)

    def _rename(self, event: _Event, name: bytes) -> None:
        names = self._names
        hides = names is not None and event.name in names and name not in names
        if hides and event.name and event.starts and not self._as_objects:
            problem = "an event has a second name, so the blank line between two events is missing"
            raise Unreadable(problem, "an empty line")
        event.name = name

    def _take_data(self, event: _Event, line: Line) -> Iterator[Piece]:
        text = line.value + b"\n" * line.ends
        if line.start is not None:
            event.is_marker |= not event.starts and text.startswith(DONE)
            if self._whole or not event.starts:
                event.starts.append((len(event.data), line.start))
            self._data_start, self._data_sent = line.start, self._sent
        if self._whole:
            event.data += text
            if len(event.data) > self._most_held:
                raise event_too_long(self._most_held)
            return
        event.data += text[: _COMPLAINT_LENGTH - len(event.data)]
        # Only the end of the input leaves the start of [DONE], and `finish` says that it is cut.
        if not (event.is_marker or DONE.startswith(event.data)):
            self._sent += len(text)
            yield Piece(_without_separators(text), False, [event.id])

    def _end(self, event: _Event) -> Pieces:
        data, complaint = bytes(event.data.removesuffix(b"\n")), None
        if event.name == b"error" and not self._as_objects:
            complaint = _text(data[:_COMPLAINT_LENGTH])
        if self._names is not None and data != DONE:
            self._note_name(event.name)
        if self._names is not None and event.name not in self._names:
            yield Piece(b"", True, complaint=complaint)
        elif event.is_marker and not self._as_objects and (data == DONE or not self._skips):
            if is_like_content(data.removeprefix(DONE)) or complaint:
                yield _stray(b"data: " + data)
        elif self._whole:
            yield self._checked(event, data, complaint)
        else:
            yield Piece(b"", True, complaint=complaint)
        if data == DONE and self._stops:
            yield Boundary.DONE

    def _note_name(self, name: bytes) -> None:
        seen = self._resumption.names
        if len(seen) < _MOST_NAMES_SEEN or name in (self._names or ()):
            seen.add(name)

    def _checked(self, event: _Event, data: bytes, complaint: str | None) -> Piece | BadRecord:
        checked = _without_separators(data)
        count = self._checker.count(checked)
        bad = None if count is not None else self._bad_record(event, checked)._replace(text=data)
        if bad is not None and not (self._as_objects and _is_syntax(bad.trouble)):
            return bad
        if self._as_objects:
            rest = b'"data":%s\n' % data if count else b'"text":%s' % _json(data)
            name = _json(event.name or b"message")
            data = b'{"event":%s,"id":%s,%s}' % (name, _json(event.id), rest)
        return Piece(data, True, [event.id], bytes([event.is_numbered]), complaint)

    def _bad_record(self, event: _Event, data: bytes) -> BadRecord:
        bad = self._checker.diagnose(data)
        offset, start = max(each for each in event.starts if each[0] <= bad.position.offset)
        return bad._replace(position=_moved(start, bad.position.offset - offset, bad.position))


def _stray(line: bytes) -> Notice:
    return Notice("stray line", f"a line among the events is passed over: {_text(line[:200])!r}")


def _moved(start: Position, into: int, position: Position) -> Position:
    into = max(0, into)
    return Position(start.offset + into, start.line, start.column + min(into, position.column - 1))


def _is_syntax(trouble: Fault | Unreadable) -> bool:
    return not isinstance(trouble, Fault) or trouble.reason < Reason.MAX_DEPTH


def _without_separators(data: bytes) -> bytes:
    """To the engine, that byte would end the event. Its neighbour is no JSON either."""
    return data.replace(SEPARATOR, b"\x1f")


def _text(value: bytes) -> str:
    return value.decode(errors="replace")


def _json(value: bytes | None) -> bytes:
    return b"null" if value is None else json.dumps(_text(value), ensure_ascii=False).encode()
