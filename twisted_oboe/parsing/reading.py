"""One input on its way through an engine, a step at a time."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from ..delivery.direct import DirectCalls
from ..delivery.dispatch import Delivery, Dispatcher
from ..delivery.listeners import Listener, PatternListener
from ..delivery.matches import Matches
from ..delivery.on_demand import log
from ..delivery.roster import Roster
from ..engine.choice import make_engine
from ..engine.contract import Event, Fault, Phase, Position, Reason
from ..errors import JSONSyntaxError, OboeError
from ..input.faults import Unreadable, cut_short
from ..input.framing import BadRecord, Piece
from ..input.intake import Description, Intake, Pieces
from ..input.records import OpenValue
from ..patterns.compiler import Use
from ..patterns.program import Path

_LAST = Piece(b"", last=True)
_GROWING = frozenset((Use.PARTIAL, Use.TEXT))
_BEFORE_A_VALUE = (Reason.VALUE, Reason.FIRST_ELEMENT, Reason.ELEMENT)


class InputFailed(Exception):
    """Carries an error of the input, to tell it from one that a callback raised."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Reading:
    def __init__(
        self,
        intake: Intake,
        listeners: list[PatternListener],
        dispatcher: Dispatcher,
        on_invalid: Listener | None,
    ) -> None:
        self.fed = False  # whether the engine has input that it has not read
        self._growing = _any_growing(listeners)  # whether anyone may want unfinished nodes
        self.intake = intake
        self._dispatcher = dispatcher
        self._settings = intake.settings
        self._roster = Roster(listeners)
        self.engine = make_engine(self._roster.top, self._settings)
        self._matches = Matches(self.engine, self._settings, self._roster, dispatcher.editor)
        self.direct = DirectCalls(self.engine, self._roster, self._matches, dispatcher)
        self._chunks: deque[Pieces] = deque()
        self._on_invalid = on_invalid
        self._skipped = 0
        self._first_error: OboeError | None = None
        self._open_value = OpenValue() if self._settings.many else None
        self._event_ids: Sequence[bytes | None] = ()  # of the piece that the engine is reading
        self._values_before = 0  # that piece
        self._complaint: str | None = None
        self._calls_before = 0  # the current event

    @property
    def hungry(self) -> bool:
        return not (self.fed or self._chunks)

    @property
    def last_event_id(self) -> bytes | None:
        """As of the value that the engine is at, which may be one of many in its piece."""
        if ids := self._event_ids:
            return ids[max(0, min(self.engine.values - self._values_before, len(ids)) - 1)]
        return self.intake.resumption.last_id

    def listeners_changed(self, added: list[PatternListener]) -> None:
        self._matches.listeners_changed(added)
        self.direct.listeners_changed()
        self._growing |= _any_growing(added)

    def put(self, chunk: bytes | str) -> None:
        self._chunks.append(self.intake.pieces(chunk))

    def put_end(self, certain: bool) -> None:
        self._chunks.append(self._last_pieces(certain))

    def put_break(self, certain: bool) -> None:
        """A response has ended, and what it leaves unfinished does not count."""
        self._chunks.append(self._pieces_before_break(certain))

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
        if isinstance(piece, Piece):
            self._feed_piece(piece)
            return
        if piece is not None:
            self._skip(piece)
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
        if event < Event.STOPPED:
            self.fed, self._event_ids = False, ()
            if self._settings.indexed and event == Event.END:
                self._event_ended()
            if self._growing:
                dispatcher.submit(self._matches.growth.after_piece())
        elif event == Event.NODE:
            dispatcher.submit([self._matches.at_node(engine.state.actions)])
        elif event == Event.PATH:
            dispatcher.submit([self._matches.at_path(engine.state.announces)])

    def _feed_piece(self, piece: Piece) -> None:
        engine = self.engine
        if self._open_value is not None:
            self._open_value.fed(piece.data, engine.settled)
        else:
            self._event_ids, self._values_before = piece.event_ids, engine.values
        engine.feed(piece.data, piece.last)
        self.fed, self._complaint = True, piece.complaint

    def _event_ended(self) -> None:
        calls = self.engine.calls + self._dispatcher.jobs
        if self._complaint is not None and calls == self._calls_before:
            log.warn("an event named 'error' matched nothing: {text}", text=self._complaint)
        self._calls_before = calls

    def _skip(self, bad: BadRecord) -> None:
        error = self.intake.error_of(bad, self.engine.values)
        if self._on_invalid is None or not isinstance(error, JSONSyntaxError):
            raise InputFailed(error)
        self._first_error = self._first_error or error
        self._skipped += 1
        self.engine.skip()
        self._dispatcher.submit([Delivery([(self._on_invalid, (error, bad.text))])])

    def _pieces_before_break(self, certain: bool) -> Pieces:
        try:
            for piece in self.intake.last_pieces(certain):
                if isinstance(piece, BadRecord) and piece.is_cut:
                    break
                yield piece
        except Unreadable as trouble:
            if not trouble.incomplete:
                raise
        self.intake.begin(Description())
        yield Piece(b"\n")  # for a number that came last

    def _last_pieces(self, certain: bool) -> Pieces:
        yield from self.intake.last_pieces(certain)
        engine = self.engine
        if engine.phase == Phase.SCALAR and (self.intake.is_in_event or not certain):
            raise cut_short()
        yield _LAST
        if self._first_error is not None and self._skipped == engine.values:
            raise self._first_error
        if not (self._settings.indexed or engine.values):
            raise Unreadable("the input is empty", "a value", incomplete=True)

    def _error(self, trouble: Fault | Unreadable) -> OboeError:
        end = Position(*self.engine.end_position())
        breaks = self._open_value.line_breaks(self.engine.settled) if self._open_value else None
        begun = None if breaks is None else end.line - breaks
        return self.intake.error(trouble, end, self._path_of(trouble), begun)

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
    return not _GROWING.isdisjoint([listener.use for listener in listeners])
