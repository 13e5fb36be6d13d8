"""`error=` and `until=`, looked for by an engine of their own that reads each piece first.

So no listener's result changes what they see, and the piece can be cut at the very byte: what is
delivered before the ending does not depend on the chunking, or on how long callbacks take.
"""

import math
from typing import Any, NamedTuple

from ..delivery.dispatch import Dispatcher
from ..delivery.listeners import PatternListener
from ..engine.contract import Event, Fault, Settings
from ..errors import ReportedError
from ..input.framing import Piece
from ..json_lines import quoted_start
from ..options import DONE, ParseOptions
from ..patterns.compiler import Use
from .matching import Matching


class Sighting(NamedTuple):
    """The input ends after `piece`: well, or with `trouble`."""

    piece: Piece
    trouble: ReportedError | Fault | None
    event_id: bytes | None = None  # of the value that has the error


def looks_out(options: ParseOptions) -> bool:
    return options.error is not None or options.until not in (None, DONE)


class Lookout:
    """It is its dispatcher's `Host`. If values come `whole`, one with an error is cut off whole."""

    paused = False

    def __init__(self, options: ParseOptions, settings: Settings, whole: bool) -> None:
        self._whole = whole
        self._fed = self._value_start = 0
        self._is_last_value = False
        self._cut: tuple[int, int, ReportedError | None] | None = None  # offset and value count
        listeners = []
        if options.error is not None:
            listeners.append(
                PatternListener(Use.NODE, options.error, self._see_error, arity=1, collects=True)
            )
        if options.until is not None and options.until != DONE:
            listeners.append(
                PatternListener(Use.NODE, options.until, self._see_end, arity=1, collects=True)
            )
        listeners.append(
            PatternListener(Use.GLIMPSE, "!", self._value_ended, arity=0, collects=True)
        )
        self._dispatcher = Dispatcher(self, settings.max_held_bytes)
        plain = settings._replace(keep=False, parse_float=None, parse_int=None)
        self._matching = Matching(plain, listeners, self._dispatcher)

    def look(self, piece: Piece) -> Sighting | None:
        engine, start = self._matching.engine, self._fed
        values = engine.values
        self._fed += len(piece.data)
        engine.feed(piece.data, piece.last)
        try:
            event: int = Event.STOPPED
            while self._cut is None and event >= Event.STOPPED:
                event = self._matching.run(math.inf)
                self._dispatcher.advance(math.inf)
        except Fault as fault:
            return Sighting(piece, fault)
        if self._cut is None:
            return None
        offset, count, error = self._cut
        ids = piece.event_ids[: max(1, count - values)]
        end, is_between = max(0, offset - start), error is None or self._whole
        # A number is whole only when something follows it.
        delimiter = b"\n" * (is_between or piece.data[end : end + 1] in (b"]", b"}"))
        cut = Piece(piece.data[:end] + delimiter, is_between, ids, piece.numbered)
        return Sighting(cut, error, ids[-1] if ids else None)

    def close(self) -> None:
        self._dispatcher.close()
        self._matching.registry.close()
        del self._matching

    def _see_error(self, node: Any) -> None:
        if node:
            error = ReportedError(f"the input reports an error: {quoted_start(node)}", node)
            self._end_at(
                self._value_start if self._whole else self._matching.engine.offset - 1, error
            )

    def _see_end(self, node: Any) -> None:
        self._is_last_value |= bool(node)

    def _value_ended(self) -> None:
        self._value_start = self._matching.engine.settled
        if self._is_last_value:
            self._end_at(self._value_start, None)

    def _end_at(self, offset: int, error: ReportedError | None) -> None:
        engine = self._matching.engine
        self._cut = self._cut or (offset, engine.values, error)
        engine.stop()

    def awaited(self, result: object) -> object:
        return result

    def release(self, weight: int, offset: int) -> None:
        """Its callbacks change nothing."""

    def interrupt(self, failure: object) -> None:
        """Nor do they take time."""

    def wake(self) -> None:
        """Likewise."""
