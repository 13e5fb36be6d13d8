"""How values are laid out in an input, and the reader of server-sent events."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..engine.contract import Position
from ..options import Framing
from .faults import Unreadable

_SEQUENCE_TYPES = re.compile(
    r"[/+](x-)?(ndjson|jsonl|json-?lines|json-seq|ldjson|stream\+json)$",
)
_SUFFIXES: dict[str, Framing] = {
    "jsonl": "multiple",
    "ndjson": "multiple",
    "ldjson": "multiple",
    "jsonlines": "multiple",
    "json-seq": "multiple",
    "jsonseq": "multiple",
    "sse": "sse",
}


def guess_framing(media_type: str, name: str) -> Framing:
    """By the Content-Type, else by the extension of the file or of the URL's path."""
    if media_type == "text/event-stream":
        return "sse"
    if _SEQUENCE_TYPES.search(media_type):
        return "multiple"
    _, dot, suffix = name.lower().removesuffix(".gz").rpartition(".")
    return _SUFFIXES.get(suffix, "single") if dot else "single"


class Piece(NamedTuple):
    """UTF-8 for an engine. After the `last`, a value must be whole."""

    data: bytes
    last: bool = False


class _Line(enum.Enum):
    UNKNOWN = "too little of it has come to tell"
    DATA = "data"
    OTHER = "a comment, or a field that is passed over"


_LINE_END = re.compile(rb"\r\n|\r|\n")
_DATA = re.compile(rb"data(?:: ?|\Z)")
_DONE = b"[DONE]"
_UNDECIDED = (b"data: " + _DONE, b"data:" + _DONE)


class EventStream:
    """Passes on each event's data as it comes, holding back a few bytes at most."""

    def __init__(self) -> None:
        self._line = _Line.UNKNOWN
        self._head = b""  # of a line that is UNKNOWN
        self._after_cr = False
        self._in_event = False
        self._saw_event_syntax = False
        self._saw_other_text = False
        self._read = 0
        self._sent = 0
        self._line_start = Position(0, 1, 1)
        self._data_start = Position(0, 1, 1)  # of the latest data line, in the source
        self._data_sent = 0  # the same place, as an offset for the engine

    def put(self, data: bytes) -> Iterator[Piece]:
        if not data:
            return
        start = 0
        if self._after_cr and data.startswith(b"\n"):
            start = 1
            self._line_start = self._line_start._replace(offset=self._read + 1)
        for end in _LINE_END.finditer(data, start):
            yield from self._take(data[start : end.start()], ends_line=True)
            start = end.end()
            self._line_start = Position(self._read + start, self._line_start.line + 1, 1)
        yield from self._take(data[start:], ends_line=False)
        self._after_cr = data.endswith(b"\r")
        self._read += len(data)

    def finish(self) -> Iterator[Piece]:
        if self._head.startswith(b"data"):
            yield from self._classify()
        if self._saw_other_text and not self._saw_event_syntax:
            raise Unreadable(
                'the input has no server-sent event, though framing is "sse"', "a 'data:' line"
            )

    def locate(self, position: Position) -> Position:
        """Where in the source a place in the latest data line is."""
        offset, line, column = self._data_start
        into = max(0, position.offset - self._data_sent)
        return Position(offset + into, line, column + min(into, position.column - 1))

    def _take(self, text: bytes, ends_line: bool) -> Iterator[Piece]:
        if self._line is _Line.UNKNOWN:
            self._head += text
            if ends_line or not any(whole.startswith(self._head) for whole in _UNDECIDED):
                yield from self._classify()
        elif self._line is _Line.DATA:
            yield self._send(text)
        if ends_line:
            if self._line is _Line.DATA:
                yield self._send(b"\n")
            self._line = _Line.UNKNOWN

    def _classify(self) -> Iterator[Piece]:
        line, self._head = self._head, b""
        self._line = _Line.OTHER
        field = _DATA.match(line)
        if field or line.startswith((b":", b"e", b"i", b"r")):
            self._saw_event_syntax = True
        elif line.startswith(b"<") and not self._saw_event_syntax:
            raise Unreadable("the input looks like HTML, not like server-sent events", "an event")
        elif line:
            self._saw_other_text = True
        if not line and self._in_event:
            self._in_event = False
            yield Piece(b"", last=True)
        elif field and (self._in_event or not line.startswith(_DONE, field.end())):
            offset, number, _ = self._line_start
            self._data_start = Position(offset + field.end(), number, field.end() + 1)
            self._data_sent = self._sent
            self._line, self._in_event = _Line.DATA, True
            yield self._send(line[field.end() :])

    def _send(self, data: bytes) -> Piece:
        self._sent += len(data)
        return Piece(data)
