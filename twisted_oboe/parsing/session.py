"""One parse from start to end: its listeners, its input and its single ending.

Nothing happens except inside `work`, which the owner calls, so the owner decides when and for how
long. `work` is never entered twice: what a callback asks for takes effect once it has returned.
The ending breaks our reference cycles, so that a document need not wait for the garbage collector.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Generator
from contextlib import closing
from contextvars import Context
from time import perf_counter
from typing import TYPE_CHECKING, Any

from ..delivery.dispatch import Delivery, Dispatcher
from ..delivery.ending import Ending, Outcome
from ..delivery.listeners import Listener, PatternListener
from ..delivery.on_demand import failure_of, is_failure
from ..engine.contract import Position
from ..errors import OboeError, OboeWarning, ReportedError
from ..input.files import Chunks
from ..input.framing import Member, Notice, Resumption
from ..input.intake import STEP, Description, Intake, framing_of
from ..options import DONE, ParseOptions
from ..patterns.compiler import Use, compile_pattern
from .account import Account, unseen_names
from .lookout import looks_out
from .reading import InputEnded, Reading, before_the_end
from .warner import Warner

if TYPE_CHECKING:
    from twisted.python.failure import Failure

    from .lines import LinesAhead


class Progress(enum.Enum):
    HUNGRY = "all input is read, and more is wanted"
    BUSY = "there is more to do at once"
    BLOCKED = "it is paused, or waits for a callback"
    ENDED = "it is over"


_HUNGRY = Progress.HUNGRY  # An enum's member is slow to look up.
_UNDESCRIBED = Description()
_TOO_LATE = (
    "the listener for {!r} is added after the end, and gets nothing; "
    "add listeners before you await anything"
)


def _nothing() -> None:
    """Stands in where the owner has nothing to do."""


class Session:
    """`awaited` says what of a callback's result to wait for; see `dispatch.Host`.

    A feed's input comes from several responses, with a `end_response` after each.
    """

    context: Context | None = None  # for the calls of an ending, which anyone may bring about
    forgives: Callable[[ReportedError], bool] | None = None  # whether a feed goes on after it
    lines_ahead: LinesAhead | None = None  # for plain JSON Lines; until the first input

    def __init__(
        self,
        options: ParseOptions,
        awaited: Callable[[object], object],
        step: int = STEP,
        is_feed: bool = False,
    ) -> None:
        if options.error is not None:
            compile_pattern(options.error, Use.NODE)
        if options.until is not None and options.until != DONE:
            compile_pattern(options.until, Use.NODE)
        self.options = options
        self.description = _UNDESCRIBED  # may be replaced until the first input
        self.step = step  # likewise
        self.awaited: Callable[[object], object] = awaited
        self.wake: Callable[[], None] = _nothing  # called when `work` may get further
        self.paused = False
        self.working = False
        self.ending: Ending | None = None
        self.listeners: dict[Listener, None] = {}
        self.resumption = Resumption(is_feed)
        self.warner = Warner()
        self._dispatcher = Dispatcher(self, options.bounds.max_held_bytes)
        self._on_invalid = options.on_invalid and Listener("on_invalid", options.on_invalid)
        self._reading: Reading | None = None
        self._added: list[PatternListener] | None = None  # a list, even empty, means a change
        self._verdict: Outcome | Failure | None = None  # for when all input is dealt with

    # Listeners

    def add(self, listener: Listener) -> None:
        if self.ending is not None:
            self._in_context(self.ending.tell, listener)
            if isinstance(listener, PatternListener) and self.ending.outcome is not Outcome.ABORTED:
                self.warner.tell(Notice("ended", _TOO_LATE.format(listener.pattern)))
            return
        self.listeners[listener] = None
        if isinstance(listener, PatternListener):
            self._note_change([listener])

    def remove(self, listener: Listener) -> None:
        listener.active = False
        self.listeners.pop(listener, None)
        if isinstance(listener, PatternListener):
            self._note_change([])

    def forget(self) -> None:
        call = self._dispatcher.current.get(None)
        listener = None
        if call is not None and call.live:
            listener = call.listener
            if listener is None and self._reading is not None:
                listener = self._reading.matching.direct.calling()
        if listener is None:
            raise RuntimeError(
                "forget() works only inside a callback or its coroutine; "
                "elsewhere use remove_listener()"
            )
        self.remove(listener)

    def report_invalid_if(self, is_wanted: Callable[[], bool]) -> None:
        if (listener := self._on_invalid) is not None:
            tell = listener.callback
            listener.callback = lambda *arguments: tell(*arguments) if is_wanted() else None

    def announce(self, event: str, *arguments: object) -> None:
        """Queue the calls of an event that comes from outside the document."""
        listeners = [listener for listener in self.listeners if listener.event == event]
        if listeners:
            self._dispatcher.submit([Delivery([(each, arguments) for each in listeners])])

    def _note_change(self, added: list[PatternListener]) -> None:
        if self._reading is not None:
            self._added = (self._added or []) + added
            self._reading.engine.stop()

    # Input

    @property
    def accepting(self) -> bool:
        return self.ending is None and self._verdict is None

    @property
    def idle(self) -> bool:
        return self._dispatcher.idle

    @property
    def account(self) -> Account | None:
        return None if self._reading is None else self._reading.account

    @property
    def has_whole_value(self) -> bool:
        return self._reading is not None and self._reading.engine.settled > 0

    @property
    def has_indices(self) -> bool:
        """Whether paths begin with the index of their top-level value."""
        return self._reading is not None and self._reading.intake.settings.indexed

    @property
    def has_lines_of_objects(self) -> bool:
        return self._reading is not None and self._reading.first_byte == b"{"

    @property
    def line(self) -> int:
        """The source's line in which all that the engine was given ends."""
        reading = self._reading
        return (
            reading.intake.locate(Position(*reading.engine.end_position())).line if reading else 1
        )

    @property
    def last_event_id(self) -> bytes | None:
        return self.resumption.last_id if self.account is None else self.account.last_event_id

    def describe(self, description: Description) -> None:
        """A response's body begins."""
        self.description = description
        if self._reading is not None and self.accepting:
            try:
                self._reading.intake.begin(description)
            except OboeError as error:
                self.fail_input(failure_of(error))

    def rename(self, name: str) -> None:
        self.description = self.description._replace(names=(name, *self.description.names))

    def accept(self, chunk: bytes | str | Member) -> None:
        reading = self._reading
        if chunk and (reading is None or self.ending or self._verdict):
            reading = self._open()
        if chunk and reading is not None:
            reading.enqueue(chunk)

    def end_input(self, *, certain: bool = True) -> None:
        """Without `certain`, the input may have been cut here."""
        if (reading := self._open()) is not None:
            reading.end_input(certain)
            self._verdict = Outcome.DONE

    def end_response(self, certain: bool) -> None:
        if self._reading is not None and self.accepting:
            self._reading.end_response(certain)

    def end_without_content(self) -> None:
        if self.accepting and self.options.until is not None:
            self._verdict = failure_of(before_the_end(self.options).at(Position(0, 1, 1), ()))
        elif self.accepting:
            self._verdict = Outcome.DONE

    def fail_input(self, failure: Failure) -> None:
        """Fail, but only after the input so far is delivered."""
        if self.accepting:
            self._verdict = failure
            if self._reading is not None:
                self._reading.fail_input()

    def _open(self) -> Reading | None:
        if self._reading is None and self.accepting:
            ahead = self.lines_ahead if self.lines_ahead and self._has_plain_lines() else None
            step = self.step if ahead is None else ahead.step
            try:
                intake = Intake(self.options, self.description, step, self.resumption)
            except (OboeError, ValueError) as error:
                self.fail_input(failure_of(error))
                return None
            listeners = [each for each in self.listeners if isinstance(each, PatternListener)]
            self._reading = Reading(
                self.options,
                intake,
                listeners,
                self._dispatcher,
                self.warner,
                self._on_invalid,
                ahead,
            )
        return self._reading if self.accepting else None

    def _has_plain_lines(self) -> bool:
        options = self.options
        is_watched = options.on_invalid or looks_out(options) or self.description.is_response
        return not is_watched and framing_of(options, self.description) == "multiple"

    def root(self) -> Any:
        return None if self._reading is None else self._reading.root()

    # Control

    def pause(self) -> None:
        self.paused = True
        if self._reading is not None:
            self._reading.engine.stop()

    def release(self, weight: int, offset: int) -> None:
        if self._reading is not None:
            self._reading.engine.release(weight, offset)

    def abort(self, result: Failure | None = None) -> None:
        self._end(Outcome.ABORTED, result)

    def interrupt(self, failure: Failure) -> None:
        """Fail now, whatever is queued or in flight."""
        self._end(Outcome.FAILED, failure)

    def work(self, deadline: float = math.inf) -> Progress:
        """Go on until `deadline`, by `perf_counter`, or until one piece of input is read."""
        assert not self.working
        self.working = True
        try:
            return self._work(deadline)
        except BaseException as error:
            if self.ending is not None:
                raise  # The callback brought about an ending first, so this cannot be it.
            self.interrupt(failure_of(error))
            return Progress.ENDED
        finally:
            self.working = False

    def _work(self, deadline: float) -> Progress:
        dispatcher = self._dispatcher
        has_read = False
        while self.ending is None:
            if self.paused or not dispatcher.idle:
                in_time = dispatcher.advance(deadline)
                if self.ending is not None:
                    break
                if not in_time:
                    return Progress.BUSY
                if self.paused or dispatcher.blocked:
                    return Progress.BLOCKED
            reading = self._reading
            if reading is None or not (reading.fed or reading.chunks):
                return _HUNGRY if self._verdict is None else self._conclude()
            seconds = deadline - perf_counter()
            if has_read and (seconds < 0 or not reading.fed):
                return Progress.BUSY
            has_read = True
            self._read(reading, seconds)
        return Progress.ENDED

    def _read(self, reading: Reading, seconds: float) -> None:
        if self._added is not None:
            added, self._added = [each for each in self._added if each.active], None
            reading.listeners_changed(added)
        try:
            if not reading.fed:
                reading.feed()
            if reading.fed:
                reading.run(seconds)
        except InputEnded as ended:
            error = ended.error
            if isinstance(error, ReportedError) and self.forgives and self.forgives(error):
                reading.abandon_response()
            else:
                reading.discard()
                self._verdict = Outcome.DONE if error is None else failure_of(error)
        except OboeWarning as warning:  # It was made an error, so what came before still counts.
            reading.discard()
            self._verdict = failure_of(warning)

    def _conclude(self) -> Progress:
        if not self._dispatcher.idle:
            return Progress.BLOCKED
        if is_failure(self._verdict):
            self._end(Outcome.FAILED, self._verdict)
            return Progress.ENDED
        names = self.options.events
        if names and (notice := unseen_names(tuple(names), self.resumption.names)):
            self.warner.tell(notice)
        self._end(Outcome.DONE, None)
        return Progress.ENDED

    def _end(self, outcome: Outcome, failure: Failure | None) -> None:
        if self.ending is not None:
            return
        result = self.root() if failure is None else failure
        self.ending = Ending(outcome, result, self._dispatcher, self.awaited, self.wake)
        if self._reading is not None:
            self._reading.close()
        self._dispatcher.close()
        wake, self.wake = self.wake, _nothing
        wake()
        self._in_context(self.ending.announce, list(self.listeners))
        self.listeners.clear()
        self.forgives = self.lines_ahead = None

    def _in_context(self, function: Callable[[Any], None], argument: object) -> None:
        if self.context is None:
            function(argument)
        else:
            self.context.copy().run(function, argument)  # It may have been entered already.


def read_through(session: Session, chunks: Chunks) -> Generator[int, None, None]:
    """The blocking loop. Whenever matches may have come, it yields how much it has read."""
    received = 0
    with closing(chunks):
        while session.ending is None:
            session.paused = False
            progress = session.work()
            yield received
            if progress is not Progress.HUNGRY:
                continue
            try:
                chunk = next(chunks, None)
            except (OSError, OboeError) as error:
                session.fail_input(failure_of(error))
                continue
            if chunk is None:
                session.end_input()
            else:
                received += 0 if isinstance(chunk, Member) else len(chunk)
                session.accept(chunk)
    if is_failure(session.ending.result):
        session.ending.result.raiseException()
