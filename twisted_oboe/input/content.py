"""One body, or one member of an archive, from its inflated bytes to an engine's pieces."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ..engine.contract import Position, Settings
from ..options import DONE, Framing, ParseOptions
from .encoding import Transcoder
from .framing import Notice, Piece, Pieces, Resumption
from .records import RecordScreen

if TYPE_CHECKING:
    from .events import EventStream
    from .wrappers import Unwrapper


class Content:
    """Transcodes, unwraps and frames. With `whole`, a value leaves only once it is checked."""

    events: "EventStream | None" = None
    _screen: RecordScreen | None = None
    _unwrapper: "Unwrapper | None" = None
    _transcoder: Transcoder | None = None  # None for plain UTF-8

    def __init__(
        self,
        options: ParseOptions,
        framing: Framing,
        settings: Settings,
        step: int,
        resumption: Resumption,
        whole: bool,
    ) -> None:
        self._options = options
        skips = options.on_invalid is not None
        if framing in ("sse", "events"):
            from .events import EventStream

            self.events = EventStream(
                settings,
                resumption,
                as_objects=framing == "events",
                names=options.events,
                whole=whole,
                skips=skips,
                stops=resumption.is_feed or options.until == DONE,
            )
        elif whole:
            self._screen = RecordScreen(settings, step, skips)
        if options.lenient and self.events is None:
            from .wrappers import Unwrapper

            self._unwrapper = Unwrapper(settings, skips)
        self._framer = self.events or self._screen
        self.is_bare = self._framer is None and self._unwrapper is None

    def choose_transcoder(self, charset: str | None, is_text: bool) -> None:
        """Chunks of both types can be mixed as long as the bytes are UTF-8."""
        used, options = self._transcoder, self._options
        if used is not None and used.is_for_text == is_text:
            return
        wanted = Transcoder(
            "utf-8" if is_text else options.encoding,
            charset if self.events is None else None,  # Events are UTF-8 by their standard.
            options.encoding_errors,
            is_text,
            has_damage=options.on_invalid is not None,
        )
        if used is None:
            self._transcoder = wanted
        elif not (used.may_be_utf8 and wanted.may_be_utf8):
            raise TypeError("str chunks cannot be mixed with bytes in an encoding other than UTF-8")

    def decode(self, block: bytes) -> Pieces:
        return self._frame(
            [block] if self._transcoder is None else self._transcoder.transcode(block)
        )

    def finish(self, certain: bool) -> Pieces:
        if self._transcoder is not None:
            yield from self._frame(filter(None, self._transcoder.transcode(b"", final=True)))
        if self._unwrapper is not None:
            yield from self._to_pieces(filter(None, self._unwrapper.unwrap(b"", final=True)))
        if self._framer is not None:
            yield from self._framer.finish(certain)

    def locate(self, position: Position) -> Position:
        """An engine's position, as a position in the source."""
        if self.events is not None:
            position = self.events.locate(position)
        return self.after_mark(position if self._screen is None else self._screen.position)

    def after_mark(self, position: Position) -> Position:
        mark_length = self._transcoder.mark_length if self._transcoder else 0
        return position._replace(offset=position.offset + mark_length)

    def _frame(self, texts: Iterable[bytes]) -> Pieces:
        unwrapper = self._unwrapper
        return self._to_pieces(texts if unwrapper is None else _through(unwrapper, texts))

    def _to_pieces(self, texts: Iterable[bytes | Notice]) -> Pieces:
        for text in texts:
            if isinstance(text, Notice):
                yield text
            elif self._framer is None:
                yield Piece(text)
            else:
                yield from self._framer.frame(text)


def _through(unwrapper: "Unwrapper", texts: Iterable[bytes]) -> Iterator[bytes | Notice]:
    for text in texts:
        yield from unwrapper.unwrap(text)
