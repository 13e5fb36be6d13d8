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
_DATA_IN_MID_LINE = re.compile(rb'data:[ {\["]')
_LIKE_DATA = re.compile(rb'^\s*[\[\]{}<"]|[{\[]\s*["{]|^\s*data\s*:', re.I)
_LIKE_AN_ERROR = re.compile(
    rb"^HTTP/|error|exception|traceback|fatal|fail|invalid|unauthorized|forbidden", re.I
)
_ANOTHER_FIELD = re.compile(rb" ?[\w-]+(?::|\Z)")
TELLING_LENGTH = 200


class Field(enum.Enum):
    DATA = b"data"
    EVENT = b"event"
    ID = b"id"
    RETRY = b"retry"
    BLANK = "the empty line that ends an event"
    OTHER = "a comment, or a field that is passed over"
    STRAY = "the start of such a line, if it looks like JSON, HTML or an error"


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
        self._saw_field = self._saw_comment = False
        self._other: bytes | None = None  # the first line that is neither

    @property
    def at_line_start(self) -> bool:
        return self._field is None and not (self._head or self._after_cr)

    def pass_over(self, length: int, lines: int, has_field: bool) -> None:
        """Whole events have been read by other means."""
        self._read += length
        self.start = Position(self._read, self.start.line + lines, 1)
        self._saw_field |= has_field
        self._saw_comment |= not has_field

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

    @property
    def is_in_field(self) -> bool:
        """Whether a line is unfinished that is, or could have become, one of an event's."""
        return self._field in (Field.EVENT, Field.ID) or (self._field is None and bool(self._head))

    def finish(self) -> list[Line]:
        """What there is of a last line that did not end, if it is data or stray."""
        is_cut = self._field is None and bool(self._head)
        lines: list[Line] = []
        if is_cut and self._head.startswith(b"data:"):
            lines += self._classify(False)
        elif self._field not in (None, Field.DATA):
            lines += (line for line in self._whole_line() if line.field is Field.STRAY)
        other = self._other or (bytes(self._head) if is_cut else None)
        is_harmless = self._saw_comment and _ANOTHER_FIELD.match(other or b"") and not is_cut
        if other and not self._saw_field and (not is_harmless or _LIKE_AN_ERROR.search(other)):
            raise Unreadable(
                "the input has no server-sent event, though its framing says so; "
                f"it has {other.decode(errors='replace')!r}",
                "a 'data:' line",
                incomplete=is_cut,
            )
        return lines

    def _take(self, text: bytes, ends: bool) -> Iterator[Line]:
        if self._field is Field.DATA:
            yield Line(Field.DATA, text, None, ends)
            return
        self._head += text
        if self._field is None and (ends or not self._is_undecided()):
            yield from self._classify(ends)
        if self._field is Field.OTHER:
            del self._head[TELLING_LENGTH:]
        elif len(self._head) > self._most_held:
            raise event_too_long(self._most_held)
        if ends and self._field not in (Field.DATA, Field.BLANK):
            yield from self._whole_line()

    def _whole_line(self) -> Iterator[Line]:
        assert self._field is not None
        value, self._head = bytes(self._head), bytearray()
        if self._field is not Field.OTHER:
            if _DATA_IN_MID_LINE.search(value):
                raise Unreadable(
                    f"a line of {self._field.value.decode()!r} has 'data:' in it; "
                    "the line breaks of these events are gone",
                    "a line break",
                )
            yield Line(self._field, value)
        elif value.startswith(b":"):
            self._saw_comment = True
            if re.search(rb'[^\s:]data: ?[{\["]', value):
                yield Line(Field.STRAY, value)
        else:
            self._other = self._other or value
            if is_like_content(value):
                yield Line(Field.STRAY, value)

    def _is_undecided(self) -> bool:
        return any(whole.startswith(self._head) for whole in _UNDECIDED)

    def _classify(self, ends: bool) -> Iterator[Line]:
        line = bytes(self._head)
        found = _FIELD.match(line)
        self._field = Field(found[1]) if found else Field.OTHER if line else Field.BLANK
        self._saw_field |= bool(found)
        if line.startswith(b"<") and not (self._saw_field or self._saw_comment):
            raise Unreadable("the input looks like HTML, not like server-sent events", "an event")
        if not line:
            yield Line(Field.BLANK)
        elif found and self._field is Field.DATA:
            self._head.clear()
            start = Position(self.start.offset + found.end(), self.start.line, found.end() + 1)
            yield Line(Field.DATA, line[found.end() :], start, ends)
        elif found:
            del self._head[: found.end()]


def is_like_content(text: bytes) -> bool:
    return any(each.search(text, 0, TELLING_LENGTH) for each in (_LIKE_DATA, _LIKE_AN_ERROR))


def _line_end(data: bytes, at: int) -> re.Match[bytes] | None:
    """`find` is many times as fast as a pattern's search."""
    feed = data.find(b"\n", at)
    first = data.find(b"\r", at, len(data) if feed < 0 else feed)
    first = feed if first < 0 else first
    return None if first < 0 else _LINE_END.match(data, first)


def event_too_long(most: int) -> Exception:
    return too_much("max_held_bytes", f"an event is longer than {most} bytes")
