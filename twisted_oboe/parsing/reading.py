"""One input on its way through an engine, a step at a time."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ..delivery.dispatch import Call, Delivery, Dispatcher
from ..delivery.edits import apply, last_key
from ..delivery.listeners import DROP, PatternListener
from ..delivery.matches import Matches
from ..engine.choice import make_engine
from ..engine.contract import Event, Fault, Phase, Position, Reason
from ..errors import OboeError
from ..input.faults import Unreadable
from ..input.framing import Piece
from ..input.intake import Intake
from ..patterns import matchers as moves
from ..patterns.automaton import Automaton, Shape
from ..patterns.program import Path

_BEFORE_A_VALUE = (Reason.VALUE, Reason.FIRST_ELEMENT, Reason.ELEMENT)


class InputFailed(Exception):
    """Carries an error of the input, to tell it from one that a callback raised."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Reading:
    def __init__(
        self,
        intake: Intake,
        automaton: Automaton,
        listeners: list[PatternListener],
        dispatcher: Dispatcher,
    ) -> None:
        self.fed = False  # whether the engine has input that it has not read
        self.growing = False  # whether anyone may want unfinished nodes
        self.automaton = automaton
        self._intake = intake
        self._dispatcher = dispatcher
        self._settings = intake.settings()
        top = automaton.state(Shape.TOP, moves.start(listeners))
        self.engine = make_engine(top, self._settings)
        self.matches = Matches(self.engine, self._settings, dispatcher.editor)
        self._chunks: deque[Iterator[Piece]] = deque()

    @property
    def hungry(self) -> bool:
        return not (self.fed or self._chunks)

    def put(self, chunk: bytes | str) -> None:
        self._chunks.append(self._intake.pieces(chunk))

    def put_end(self, certain: bool) -> None:
        self._chunks.append(self._last_pieces(certain))

    def discard(self) -> None:
        self.fed = False
        self._chunks.clear()
        self.engine.stop()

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
        if self.growing:
            self._dispatcher.submit(self.matches.growth.after_chunk())

    def run(self, seconds: float) -> None:
        """Let the engine read up to its next event, and pass that on."""
        engine, dispatcher = self.engine, self._dispatcher
        engine.direct = dispatcher.idle
        call = Call(None)
        token = dispatcher.current.set(call)
        try:
            event = engine.run(seconds)
        except Fault as fault:
            raise InputFailed(self._error(fault)) from None
        finally:
            call.live = False
            dispatcher.current.reset(token)
        if event == Event.RESULT:
            self._take_result(call)
        elif event == Event.NODE:
            dispatcher.submit([self.matches.at_node()])
        elif event == Event.PATH:
            dispatcher.submit([self.matches.at_path()])
        elif event != Event.STOPPED:
            self.fed = False
            if self.growing:
                dispatcher.submit(self.matches.growth.after_piece())

    def _take_result(self, call: Call) -> None:
        engine = self.engine
        container, path = engine.containers()[-1], engine.path()
        listener = engine.state.actions[0].query
        if engine.result is DROP and listener.counts(DROP):
            # Common enough to spare it the bookkeeping of a call that may take time.
            if container is not None and apply(
                container, last_key(container, path), engine.value, DROP
            ):
                engine.release(engine.weight, engine.offset)
            return
        call.listener, call.live = listener, True
        delivery = Delivery([], path, self.matches.slot(container, path))
        self._dispatcher.adopt(call, engine.result, delivery)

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
