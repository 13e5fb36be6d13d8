"""The way from a source's chunks to an engine: inflate, count, transcode, frame.

Each stage is a generator, so nothing is done before the engine has read what came earlier, and a
stage's error comes only after all the good input before it.
"""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from ..engine.contract import Fault, Position, Settings
from ..errors import OboeError
from ..options import Framing, ParseOptions
from ..patterns.program import Path
from .compression import Inflater, codings_in
from .encoding import Transcoder, as_utf8
from .faults import Surroundings, Unreadable, explain, too_much
from .framing import SEPARATOR, BadRecord, Piece, Resumption, guess_framing
from .records import RecordScreen

if TYPE_CHECKING:
    from .events import EventStream

STEP = 64 * 1024

Chunk = bytes | bytearray | memoryview | str
Pieces = Iterator[Piece | BadRecord]

_PLAIN_START = re.compile(rb"[{\[][^\0]|data:")
_CHARSET = re.compile(r""";\s*charset\s*=\s*["']?([^\s;"',]+)""")


class Description(NamedTuple):
    """What a source says of its bytes. Of its `names`, the most telling comes first."""

    content_type: str = ""
    content_encoding: str = ""
    names: tuple[str, ...] = ()


def as_chunk(chunk: object) -> bytes | str:
    """The chunk in a form that its maker cannot change while it waits to be read."""
    if isinstance(chunk, (bytes, str)):
        return chunk
    if isinstance(chunk, bytearray | memoryview):
        return bytes(chunk)
    if chunk is None:
        return b""
    raise TypeError(f"a chunk of JSON is bytes or str, not {type(chunk).__name__}")


def framing_of(options: ParseOptions, description: Description) -> Framing:
    if options.framing is not None:
        return options.framing
    if options.events is not None:
        return "sse"
    media_type = description.content_type.lower().partition(";")[0].strip()
    guessed = guess_framing(media_type, description.names) if any(description) else "single"
    return "multiple" if guessed == "single" and options.on_invalid is not None else guessed


class Intake:
    """Cuts its input into pieces of about `step` bytes.

    In a feed, as with `on_invalid`, a record is passed on only when all of it has been checked.
    """

    def __init__(
        self,
        options: ParseOptions,
        description: Description,
        step: int,
        resumption: Resumption | None = None,
        is_feed: bool = False,
    ) -> None:
        self.framing = framing_of(options, description)
        if is_feed and self.framing == "single":
            raise ValueError(
                "reconnect= is for several values, but the response's Content-Type does not say "
                'that it has them; pass framing="multiple" or framing="sse"'
            )
        self.settings = settings_of(options, self.framing)
        self.resumption = resumption or Resumption()
        self._options = options
        self._step = step
        self._whole = is_feed or options.on_invalid is not None
        self._room = options.bounds.max_bytes
        self.begin(description)

    def begin(self, description: Description) -> None:
        """Start on a new response, and forget what the last one left unfinished."""
        options, settings = self._options, self.settings
        charset = description.content_type and _CHARSET.search(description.content_type.lower())
        codings = codings_in(description.content_encoding) if description.content_encoding else []
        self._codings = codings
        self._inflater: Inflater | None = None
        self._charset = charset[1] if charset else None
        self._transcoder: Transcoder | None = None
        self._events: EventStream | None = None
        self._screen: RecordScreen | None = None
        if self.framing in ("sse", "events"):
            from . import events

            self._events = events.EventStream(
                settings,
                self.resumption,
                as_objects=self.framing == "events",
                names=options.events,
                whole=self._whole,
            )
        elif self._whole:
            self._screen = RecordScreen(settings, self._step)
        is_utf8 = options.encoding is None and self._charset in (None, "utf-8")
        # Plain input needs none of the stages but the count. `None` until its first bytes tell.
        may_be_plain = is_utf8 and not codings and options.encoding_errors == "strict"
        self._is_plain = None if may_be_plain else False

    @property
    def is_in_event(self) -> bool:
        return self._events is not None and self._events.is_in_event

    def pieces(self, chunk: bytes | str) -> Pieces:
        if self._is_plain is None:
            self._is_plain = isinstance(chunk, bytes) and _PLAIN_START.match(chunk) is not None
        if not self._is_plain:
            self._choose_transcoder(isinstance(chunk, str))
        framer = self._events or self._screen
        for start in range(0, len(chunk), self._step):
            part = chunk[start : start + self._step]
            if isinstance(part, str):
                yield from self._decode([as_utf8(part)])
            elif self._inflater is not None:
                yield from self._decode(self._inflater.put(part))
            elif framer is None and len(part) <= self._room:
                self._room -= len(part)
                yield Piece(part)
            else:
                yield from self._decode([part])

    def last_pieces(self, certain: bool = True) -> Pieces:
        """What the stages still hold. The caller then tells the engine that this was all."""
        if self._transcoder is not None and self._inflater is not None:
            yield from self._decode(filter(None, self._inflater.finish()))
            yield from self._frame(filter(None, self._transcoder.put(b"", final=True)))
        if self._events is not None:
            yield from self._events.finish()
        if self._screen is not None:
            yield from self._screen.finish(certain)

    def locate(self, position: Position) -> Position:
        """An engine's position, as a position in the source."""
        if self._events is not None:
            position = self._events.locate(position)
        return self._after_mark(position if self._screen is None else self._screen.position)

    def error(
        self, trouble: Fault | Unreadable, end: Position, path: Path, begun: int | None = None
    ) -> OboeError:
        """`end` is the engine's position after all that it was fed.

        `begun` is the line on which the top-level value began, if another could follow it.
        """
        if self._events is not None and isinstance(trouble, Fault) and trouble.found == SEPARATOR:
            trouble.found = b""  # We put it there, for the end of an event.
        position = self.locate(trouble.position if isinstance(trouble, Fault) else end)
        return explain(trouble, position, path, self._surroundings("input", begun))

    def error_of(self, bad: BadRecord, index: int) -> OboeError:
        surroundings = self._surroundings("record", None)
        return explain(
            bad.trouble, self._after_mark(bad.position), (index, *bad.path), surroundings
        )

    def _surroundings(self, unit: str, begun: int | None) -> Surroundings:
        event = None if self._events is None else self._events.name
        advise = self._options.on_invalid is None
        return Surroundings(self._options.limits, unit, event, begun, advise)

    def _after_mark(self, position: Position) -> Position:
        mark_length = self._transcoder.mark_length if self._transcoder else 0
        return position._replace(offset=position.offset + mark_length)

    def _choose_transcoder(self, is_text: bool) -> None:
        """Chunks of both types can be mixed as long as the bytes are UTF-8."""
        used, options = self._transcoder, self._options
        if used is not None and used.is_for_text == is_text:
            return
        encoding = "utf-8" if is_text else options.encoding
        wanted = Transcoder(encoding, self._charset, options.encoding_errors, is_text)
        if used is None:
            self._transcoder = wanted
            self._inflater = Inflater(self._codings, self._step, self.settings.max_held_bytes)
        elif not (used.may_be_utf8 and wanted.may_be_utf8):
            raise TypeError("str chunks cannot be mixed with bytes in an encoding other than UTF-8")

    def _decode(self, blocks: Iterable[bytes]) -> Pieces:
        transcoder = self._transcoder
        for block in blocks:
            allowed = block[: self._room] if len(block) > self._room else block
            self._room -= len(allowed)
            yield from self._frame([allowed] if transcoder is None else transcoder.put(allowed))
            if allowed is not block:
                problem = f"the input is longer than {self._options.limits.max_bytes} bytes"
                raise too_much("max_bytes", problem)

    def _frame(self, texts: Iterable[bytes]) -> Pieces:
        framer = self._events or self._screen
        for text in texts:
            if framer is None:
                yield Piece(text)
            else:
                yield from framer.put(text)


def settings_of(options: ParseOptions, framing: Framing) -> Settings:
    return Settings(
        bool(options.keep),
        framing == "multiple",
        framing != "single",
        bool(options.lenient),
        options.parse_float,
        options.parse_int,
        *options.bounds[:3],
    )
