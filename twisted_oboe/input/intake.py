"""The way from a source's chunks to an engine: inflate, count, transcode, frame.

Each stage is a generator, so nothing is done before the engine has read what came earlier, and a
stage's error comes only after all the good input before it.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..engine.contract import Fault, Position, Settings
from ..errors import OboeError
from ..options import ParseOptions, bound
from ..patterns.program import Path
from .encoding import Transcoder, as_utf8
from .faults import Unreadable, explain, too_much
from .framing import EventStream, Piece, guess_framing
from .inflate import inflaters

STEP = 64 * 1024

Chunk = bytes | bytearray | memoryview | str

_CHARSET = re.compile(r""";\s*charset\s*=\s*["']?([^\s;"',]+)""")


class Description(NamedTuple):
    """What a source says of its bytes."""

    content_type: str = ""
    content_encoding: str = ""
    name: str = ""


def as_chunk(chunk: object) -> bytes | str:
    """The chunk in a form that its maker cannot change while it waits to be read."""
    if isinstance(chunk, bytes | str):
        return chunk
    if isinstance(chunk, bytearray | memoryview):
        return bytes(chunk)
    raise TypeError(f"a chunk of JSON is bytes or str, not {type(chunk).__name__}")


class Intake:
    """Cuts its input into pieces of about `step` bytes."""

    def __init__(self, options: ParseOptions, description: Description, step: int) -> None:
        content_type = description.content_type.lower()
        charset = _CHARSET.search(content_type)
        media_type = content_type.partition(";")[0].strip()
        self.framing = options.framing or guess_framing(media_type, description.name)
        self._options = options
        self._step = step
        self._inflaters = inflaters(description.content_encoding, step)
        self._of_bytes = Transcoder(options.encoding, charset[1] if charset else None)
        self._of_text = Transcoder("utf-8", None)
        self._events = EventStream() if self.framing == "sse" else None
        self._room = bound(options.limits.max_bytes)
        self._used: Transcoder | None = None

    def settings(self) -> Settings:
        options, limits = self._options, self._options.limits
        return Settings(
            keep=bool(options.keep),
            many=self.framing == "multiple",
            indexed=self.framing != "single",
            lenient=bool(options.lenient),
            parse_float=options.parse_float,
            parse_int=options.parse_int,
            max_depth=bound(limits.max_depth),
            max_number_length=bound(limits.max_number_length),
            max_held_bytes=bound(limits.max_held_bytes),
        )

    def pieces(self, chunk: bytes | str) -> Iterator[Piece]:
        for start in range(0, len(chunk), self._step):
            part = chunk[start : start + self._step]
            if isinstance(part, bytes):
                yield from self._decode(self._inflate(part, 0), self._of_bytes)
            else:
                yield from self._decode([as_utf8(part)], self._of_text)

    def last_pieces(self) -> Iterator[Piece]:
        """What the stages still hold. The caller then tells the engine that this was all."""
        for index, inflater in enumerate(self._inflaters):
            for block in inflater.finish():
                yield from self._decode(self._inflate(block, index + 1), self._of_bytes)
        if self._used is not None:
            yield from self._frame(self._used.put(b"", final=True))
        if self._events is not None:
            yield from self._events.finish()

    def locate(self, position: Position) -> Position:
        """An engine's position, as a position in the source."""
        if self._events is not None:
            position = self._events.locate(position)
        mark_length = self._used.mark_length if self._used else 0
        return position._replace(offset=position.offset + mark_length)

    def error(self, trouble: Fault | Unreadable, end: Position, path: Path) -> OboeError:
        """`end` is the engine's position after all that it was fed."""
        if isinstance(trouble, Unreadable):
            return trouble.at(self.locate(end), path)
        position = self.locate(trouble.position)
        limits = self._options.limits
        return explain(trouble, position, path, limits, in_event=self._events is not None)

    def _inflate(self, data: bytes, level: int) -> Iterator[bytes]:
        if level == len(self._inflaters):
            yield data
            return
        for block in self._inflaters[level].put(data):
            # An empty block is passed up too, so that work which gives nothing is still timed.
            yield from self._inflate(block, level + 1) if block else [b""]

    def _decode(self, blocks: Iterable[bytes], transcoder: Transcoder) -> Iterator[Piece]:
        if self._used is None:
            self._used = transcoder
        elif self._used is not transcoder:
            transcoder = self._switch(transcoder)
        for block in blocks:
            allowed = block[: self._room] if len(block) > self._room else block
            self._room -= len(allowed)
            yield from self._frame(transcoder.put(allowed))
            if allowed is not block:
                problem = f"the input is longer than {self._options.limits.max_bytes} bytes"
                raise too_much("max_bytes", problem)

    def _switch(self, wanted: Transcoder) -> Transcoder:
        """Chunks of both types can be mixed as long as the bytes are UTF-8."""
        assert self._used is not None
        if not (self._used.may_be_utf8 and wanted.may_be_utf8):
            raise TypeError("str chunks cannot be mixed with bytes in an encoding other than UTF-8")
        return self._used

    def _frame(self, texts: Iterable[bytes]) -> Iterator[Piece]:
        for text in texts:
            if self._events is not None:
                yield from self._events.put(text)
                yield Piece(b"")
            else:
                yield Piece(text)
