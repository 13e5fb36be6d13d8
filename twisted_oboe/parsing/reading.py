"""One input on its way through an engine, a step at a time."""

from collections import deque
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from ..delivery.dispatch import Delivery, Dispatcher
from ..delivery.listeners import Listener, PatternListener
from ..engine.contract import Event, Fault, Phase, Position, Reason
from ..errors import JSONSyntaxError, OboeError, ReportedError
from ..input.faults import Unreadable, cut_short
from ..input.framing import BadRecord, Boundary, Member, Notice, Piece, Pieces
from ..input.intake import Description, Intake
from ..input.records import OpenValue
from ..options import DONE, ParseOptions
from ..patterns.compiler import Use
from ..patterns.program import Path
from .account import Account
from .lookout import Lookout, Sighting, looks_out
from .matching import Matching
from .warner import Warner

if TYPE_CHECKING:
    from .lines import LinesAhead, LinesRead

_LAST = Piece(b"", last=True)
_STOPPED = int(Event.STOPPED)  # An enum's member is slow to look up.
_NEW_LINE = Piece(b"\n")
_GROWING = frozenset((Use.PARTIAL, Use.TEXT))
_USE_OF = attrgetter("use")
_BEFORE_A_VALUE = (Reason.VALUE, Reason.FIRST_ELEMENT, Reason.ELEMENT)


class InputEnded(Exception):
    """No more is read. It carries an error of the input, to tell that from a callback's."""

    def __init__(self, error: BaseException | None = None) -> None:
        self.error = error


def before_the_end(options: ParseOptions) -> Unreadable:
    wanted = DONE if options.until == DONE else f"a match of {options.until!r}"
    problem = f"the input ends before {wanted}, which until= asks for"
    return Unreadable(problem, wanted, incomplete=True)


class Reading:
    account: Account | None
    first_byte = b""  # of JSON Lines
    _lookout: Lookout | None = None
    _first_error: OboeError | None = None  # of those that were skipped
    _skipped = _skipped_bytes = 0
    _values_before_member = 0
    _has_had_container = False
    _reported_id: bytes | None = None

    def __init__(
        self,
        options: ParseOptions,
        intake: Intake,
        listeners: list[PatternListener],
        dispatcher: Dispatcher,
        warner: Warner,
        on_invalid: Listener | None,
        ahead: "LinesAhead | None" = None,
    ) -> None:
        self._ahead = ahead
        self.fed = False  # whether the engine has input that it has not read
        self.intake = intake
        self._options = options
        self._dispatcher = dispatcher
        self._warner = warner
        self._on_invalid = on_invalid
        self.chunks: deque[Pieces] = deque()
        self._start(listeners)

    def _start(self, listeners: list[PatternListener]) -> None:
        self._settings = self.intake.settings
        self._growing = _any_growing(listeners)  # whether anyone may want unfinished nodes
        self.matching = Matching(self._settings, listeners, self._dispatcher)
        self.engine = self.matching.engine
        self.account = None
        if self.intake.description.is_response or self.intake.content.events:
            self.account = Account(self._options, self.intake, self.engine, self._warner)
            self.account.has_listeners = bool(listeners)
        self._open_value = OpenValue() if self._settings.many else None
        if looks_out(self._options):
            self._start_lookout()

    def _start_lookout(self) -> None:
        if self._lookout is not None:
            self._lookout.close()
        self._lookout = Lookout(self._options, self._settings, self.intake.resumption.is_feed)

    def listeners_changed(self, added: list[PatternListener]) -> None:
        self.matching.listeners_changed(added)
        if self.account is not None and added:
            self.account.has_listeners = True
        self._growing |= _any_growing(added)

    def enqueue(self, chunk: bytes | str | Member) -> None:
        is_free = not (self.fed or self.chunks or self._growing or self._lookout or self._ahead)
        if is_free and self.intake.lets_through(chunk):
            self._feed_piece(Piece(chunk))  # type: ignore[arg-type]
        else:
            self.chunks.append(self._behind_threads(self.intake.pieces(chunk)))

    def end_input(self, certain: bool) -> None:
        engine = self.engine
        is_free = not (self.fed or self.chunks or self._options.until or self._ahead)
        has_read_all = is_free and engine.offset == self.intake.plain_length and engine.values
        if not (has_read_all and not engine.phase and len(engine.containers()) == 1):
            self.chunks.append(self._last_pieces(certain))

    def fail_input(self) -> None:
        """No more comes, so the threads must give up what they have."""
        if self._ahead is not None:
            self.chunks.append(self._behind_threads(iter(()), is_last=True))

    def end_response(self, certain: bool) -> None:
        """A response has ended, and what it leaves unfinished does not count."""
        self.chunks.append(self._pieces_before_break(certain))

    def discard(self) -> None:
        self.fed = False
        self.chunks.clear()
        self.engine.stop()

    def abandon_response(self) -> None:
        """After a `ReportedError` in a feed: nothing counts that came behind it."""
        self.discard()
        if self.intake.content.events is not None:
            self.intake.resumption.last_id = self._reported_id
        self.intake.begin(Description())
        self._start_lookout()

    def close(self) -> None:
        self.discard()
        self.matching.registry.close()
        self.intake.close()
        if self._lookout is not None:
            self._lookout.close()
            self._lookout = None

    def root(self) -> Any:
        values = self.engine.containers()[0]
        if self._settings.indexed or values is None:
            return values
        return values[0] if values else None

    def feed(self) -> None:
        """Give the engine its next piece, or finish with the current chunk."""
        try:
            piece = next(self.chunks[0], None)
        except Unreadable as trouble:
            raise InputEnded(self._error(trouble)) from None
        except OboeError as error:
            raise InputEnded(self.intake.named(error)) from None
        if isinstance(piece, Piece):
            self._feed_piece(piece)
        elif piece is None:
            self.chunks.popleft()
            if self._growing:
                self._dispatcher.submit(self.matching.matches.growth.after_chunk())
        elif isinstance(piece, BadRecord):
            self._skip(piece)
        elif isinstance(piece, Notice):
            self._warner.tell(piece)
        else:
            self._cross(piece)

    def run(self, seconds: float) -> None:
        """Let the engine read up to its next event, and pass that on."""
        try:
            event = self.matching.run(seconds)
        except Fault as fault:
            raise InputEnded(self._error(fault)) from None
        if event < _STOPPED:
            self.fed = False
            if self.account is not None:
                self.account.piece_ended()
            if self._growing:
                self._dispatcher.submit(self.matching.matches.growth.after_piece())

    def _feed_piece(self, piece: Piece) -> None:
        if self._lookout is not None and (sighting := self._lookout.look(piece)) is not None:
            piece, self.chunks = sighting.piece, deque([self._ending(sighting)])
        if self._open_value is not None:
            self._open_value.fed(piece.data, self.engine.settled)
            self.first_byte = self.first_byte or piece.data.lstrip(b" \t\r\n\x1e")[:1]
            if self._on_invalid is not None and not self._has_had_container:
                self._has_had_container = b"{" in piece.data or b"[" in piece.data
        if self.account is not None:
            self.account.piece_begins(piece)
        self.engine.feed(piece.data, piece.last)
        self.fed = True

    def _behind_threads(self, pieces: Pieces, is_last: bool = False) -> Pieces:
        if self._ahead is None:
            return pieces
        return self._ahead.through(pieces, self._pass_over, is_last)

    def _pass_over(self, read: "LinesRead", start: bytes) -> bool:
        if self._open_value is None or self.intake.content.events is not None:
            return False
        if has_passed := self.engine.pass_over(read.length, read.lines, read.values):
            self._open_value.passed_over(read.length)
            self.first_byte = self.first_byte or start.lstrip()[:1]
        return has_passed

    def _ending(self, sighting: Sighting) -> Pieces:
        yield from ()
        trouble, self._reported_id = sighting.trouble, sighting.event_id
        if isinstance(trouble, ReportedError):
            raise trouble
        raise InputEnded(trouble and self._error(trouble))

    def _cross(self, boundary: Boundary) -> None:
        if boundary is Boundary.MEMBER_ENDS:
            self.chunks.appendleft(self._end_of_member())
        elif boundary is Boundary.MEMBER_BEGINS:
            if self.intake.settings != self._settings:  # No byte has been read yet.
                listeners = self.matching.registry.listeners
                self._start([each for each in listeners if each is not None and each.active])
            self.intake.origin = Position(*self.engine.end_position())
            self._values_before_member = self.engine.values
        elif self._options.until in (None, DONE):
            self._refuse_if_no_json()
            raise InputEnded
        else:
            raise InputEnded(self._error(before_the_end(self._options)))

    def _skip(self, bad: BadRecord) -> None:
        error = self.intake.error_of(bad, self.engine.values)
        if self._on_invalid is None or bad.why_fatal or not isinstance(error, JSONSyntaxError):
            raise InputEnded(error)
        self._first_error = self._first_error or error
        self._skipped += 1
        self._skipped_bytes += len(bad.text.strip(b"\0"))
        self.engine.skip()
        if self.account is not None:
            self.account.skipped()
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
        yield _NEW_LINE  # for a number that came last

    def _end_of_member(self) -> Pieces:
        yield _LAST
        member = self.intake.member
        is_empty = self.engine.values == self._values_before_member
        if is_empty and member is not None and member.is_document:
            raise _empty()
        yield _NEW_LINE

    def _last_pieces(self, certain: bool) -> Pieces:
        yield from self._behind_threads(self.intake.last_pieces(certain), is_last=True)
        engine = self.engine
        if engine.phase == Phase.SCALAR and (self.intake.is_in_event or not certain):
            raise cut_short()
        yield _LAST
        self._refuse_if_no_json()
        if not (self._settings.indexed or engine.values):
            raise _empty()
        if self._options.until is not None:
            raise before_the_end(self._options)

    def _refuse_if_no_json(self) -> None:
        """A line such as `2024` can stand in any text."""
        if self._first_error is None:
            return
        is_chance = self._settings.many and not self._has_had_container
        if self._skipped == self.engine.values or (
            is_chance and self._skipped_bytes > 256 + 20 * self.engine.offset
        ):
            raise InputEnded(self._first_error)

    def _error(self, trouble: Fault | Unreadable) -> OboeError:
        end = Position(*self.engine.end_position())
        breaks = self._open_value.line_breaks(self.engine.settled) if self._open_value else None
        begun = None if breaks is None else end.line - breaks
        depth = len(self.engine.containers()) - 1
        return self.intake.error(trouble, end, self._path_of(trouble), depth, begun)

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


def _empty() -> Unreadable:
    return Unreadable("the input is empty", "a value", incomplete=True)


def _any_growing(listeners: list[PatternListener]) -> bool:
    return not _GROWING.isdisjoint(map(_USE_OF, listeners))
