"""One input on its way through an engine, a step at a time."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ..delivery.direct import DirectCalls
from ..delivery.dispatch import Dispatcher
from ..delivery.listeners import PatternListener
from ..delivery.matches import Matches
from ..delivery.roster import Roster
from ..engine.choice import make_engine
from ..engine.contract import Event, Fault, Phase, Position, Reason
from ..errors import OboeError
from ..input.faults import Unreadable
from ..input.framing import Piece
from ..input.intake import Intake
from ..patterns.compiler import Use
from ..patterns.program import Path

_BEFORE_A_VALUE = (Reason.VALUE, Reason.FIRST_ELEMENT, Reason.ELEMENT)


class InputFailed(Exception):
    """Carries an error of the input, to tell it from one that a callback raised."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Reading:
    def __init__(
        self, intake: Intake, listeners: list[PatternListener], dispatcher: Dispatcher
    ) -> None:
        self.fed = False  # whether the engine has input that it has not read
        self._growing = _any_growing(listeners)  # whether anyone may want unfinished nodes
        self._intake = intake
        self._dispatcher = dispatcher
        self._settings = intake.settings()
        self._roster = Roster(listeners)
        self.engine = make_engine(self._roster.top, self._settings)
        self._matches = Matches(self.engine, self._settings, self._roster, dispatcher.editor)
        self.direct = DirectCalls(self.engine, self._roster, self._matches, dispatcher)
        self._chunks: deque[Iterator[Piece]] = deque()

    @property
    def hungry(self) -> bool:
        return not (self.fed or self._chunks)

    def listeners_changed(self, added: list[PatternListener]) -> None:
        self._matches.listeners_changed(added)
        self.direct.listeners_changed()
        self._growing |= _any_growing(added)

    def put(self, chunk: bytes | str) -> None:
        self._chunks.append(self._intake.pieces(chunk))

    def put_end(self, certain: bool) -> None:
        self._chunks.append(self._last_pieces(certain))

    def discard(self) -> None:
        self.fed = False
        self._chunks.clear()
        self.engine.stop()

    def close(self) -> None:
        self.discard()
        self._roster.close()

    def root(self) -> Any:
        values = self.engine.containers()[0]
        if self._settings.indexed or values is None:
            return values
        return values[0] if values else None

    def feed(self) -> None:
        """Give the engine its next piece, or finish with the current chunk."""
        try:
            piece = next(self._chunks[0], None)
        except Unreadable as trouble:
            raise InputFailed(self._error(trouble)) from None
        except OboeError as error:
            raise InputFailed(error) from None
        if piece is not None:
            self.engine.feed(*piece)
            self.fed = True
            return
        self._chunks.popleft()
        if self._growing:
            self._dispatcher.submit(self._matches.growth.after_chunk())

    def run(self, seconds: float) -> None:
        """Let the engine read up to its next event, and pass that on."""
        engine, dispatcher = self.engine, self._dispatcher
        try:
            event = self.direct.run(seconds)
        except Fault as fault:
            raise InputFailed(self._error(fault)) from None
        if event == Event.NODE:
            dispatcher.submit([self._matches.at_node(engine.state.actions)])
        elif event == Event.PATH:
            dispatcher.submit([self._matches.at_path(engine.state.announces)])
        elif event != Event.STOPPED:
            self.fed = False
            if self._growing:
                dispatcher.submit(self._matches.growth.after_piece())

    def _last_pieces(self, certain: bool) -> Iterator[Piece]:
        yield from self._intake.last_pieces()
        engine = self.engine
        if not certain and engine.phase == Phase.SCALAR:
            raise Unreadable(
                "the connection closed, and the last value may be cut short",
                "the rest of the value, or a line end",
                incomplete=True,
            )
        yield Piece(b"", last=True)
        if not self._settings.indexed and engine.frames()[0][1] == -1:
            raise Unreadable("the input is empty", "a value", incomplete=True)

    def _error(self, trouble: Fault | Unreadable) -> OboeError:
        end = Position(*self.engine.end_position())
        return self._intake.error(trouble, end, self._path_of(trouble))

    def _path_of(self, trouble: Fault | Unreadable) -> Path:
        """The engine's path, and the index of an element that should have begun."""
        engine = self.engine
        path, frames = engine.path(), engine.frames()
        index = frames[-1][1]
        if (
            isinstance(trouble, Fault)
            and trouble.reason in _BEFORE_A_VALUE
            and engine.phase == Phase.BETWEEN
            and isinstance(index, int)
            and (self._settings.indexed or len(frames) > 1)
        ):
            return (*path, index + 1)
        return path


def _any_growing(listeners: list[PatternListener]) -> bool:
    return any(listener.use in (Use.PARTIAL, Use.TEXT) for listener in listeners)
