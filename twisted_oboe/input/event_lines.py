"""The lines of server-sent events, told apart as they come, by the WHATWG standard."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..engine.contract import Position
from .faults import Unreadable, too_much

DONE = b"[DONE]"

_FIRST = Position(0, 1, 1)
_LINE_END = re.compile(rb"\r\n|\r|\n")
_FIELD = re.compile(rb"(data|event|id|retry)(?:: ?|\Z)")
_UNDECIDED = (b"data: " + DONE, b"data:" + DONE, b"event: ", b"id: ", b"retry: ")


class Field(enum.Enum):
    DATA = b"data"
    EVENT = b"event"
    ID = b"id"
    RETRY = b"retry"
    BLANK = "the empty line that ends an event"
    OTHER = "a comment, or a field that is passed over"


class Line(NamedTuple):
    """A field's whole value; of data, what has come of it. Only its first part has a `start`."""

    field: Field
    value: bytes = b""
    start: Position | None = None
    ends: bool = True


class EventLines:
    def __init__(self, most_held: int, start: Position = _FIRST) -> None:
        self.start = start  # of the current line
        self._read = start.offset
        self._most_held = most_held
        self._field: Field | None = None  # None until enough of the line has come to tell
        self._head = bytearray()
        self._after_cr = False
        self._saw_event_syntax = self._saw_other_text = False

    @property
    def at_line_start(self) -> bool:
        return self._field is None and not (self._head or self._after_cr)

    def pass_over(self, length: int, lines: int) -> None:
        """Whole events have been read by other means."""
        self._read += length
        self.start = Position(self._read, self.start.line + lines, 1)
        self._saw_event_syntax = True

    def read(self, data: bytes, at: int) -> tuple[list[Line], int]:
        """Take `data` from `at` up to the end of a line, and say where that is."""
        if self._after_cr:
            self._after_cr = False
            if data.startswith(b"\n", at):
                self._read += 1
                self.start = self.start._replace(offset=self._read)
                return [], at + 1
        end = _line_end(data, at)
        stop, beyond = (len(data), len(data)) if end is None else end.span()
        lines = list(self._take(data[at:stop], end is not None))
        self._read += beyond - at
        if end is not None:
            self._field, self._after_cr = None, beyond == len(data) and end[0] == b"\r"
            self.start = Position(self._read, self.start.line + 1, 1)
        return lines, beyond

    def finish(self) -> list[Line]:
        """What there is of a last line that did not end, if it is data."""
        is_cut = self._field is None and bool(self._head)  # It could have become a field.
        lines = list(self._classify(False)) if is_cut else []
        if self._saw_other_text and not self._saw_event_syntax:
            raise Unreadable(
                "the input has no server-sent event, though its framing says so",
                "a 'data:' line",
                incomplete=is_cut,
            )
        return lines

    def _take(self, text: bytes, ends: bool) -> Iterator[Line]:
        if self._field is Field.DATA:
            yield Line(Field.DATA, text, None, ends)
        elif self._field is not Field.OTHER:
            self._head += text
            if self._field is None and (ends or not self._is_undecided()):
                yield from self._classify(ends)
            if len(self._head) > self._most_held:
                raise event_too_long(self._most_held)
            if ends and self._field in (Field.EVENT, Field.ID, Field.RETRY):
                value, self._head = bytes(self._head), bytearray()
                yield Line(self._field, value)

    def _is_undecided(self) -> bool:
        return any(whole.startswith(self._head) for whole in _UNDECIDED)

    def _classify(self, ends: bool) -> Iterator[Line]:
        line, self._head = bytes(self._head), bytearray()
        found = _FIELD.match(line)
        self._field = Field(found[1]) if found else Field.OTHER
        if found or line.startswith(b":"):
            self._saw_event_syntax = True
        elif line.startswith(b"<") and not self._saw_event_syntax:
            raise Unreadable("the input looks like HTML, not like server-sent events", "an event")
        self._saw_other_text |= bool(line)
        if not line:
            yield Line(Field.BLANK)
        elif found and self._field is Field.DATA:
            start = Position(self.start.offset + found.end(), self.start.line, found.end() + 1)
            yield Line(Field.DATA, line[found.end() :], start, ends)
        elif found:
            self._head += line[found.end() :]


def _line_end(data: bytes, at: int) -> re.Match[bytes] | None:
    """`find` is many times as fast as a pattern's search."""
    feed = data.find(b"\n", at)
    first = data.find(b"\r", at, len(data) if feed < 0 else feed)
    first = feed if first < 0 else first
    return None if first < 0 else _LINE_END.match(data, first)


def event_too_long(most: int) -> Exception:
    return too_much("max_held_bytes", f"an event is longer than {most} bytes")
