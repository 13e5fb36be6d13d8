"""One parse from start to end: its listeners, its input and its single ending.

Nothing happens except inside `work`, which the owner calls, so the owner decides when and for how
long. `work` is never entered twice: what a callback asks for takes effect once it has returned.
The ending breaks our reference cycles, so that a document need not wait for the garbage collector.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any

from ..delivery.dispatch import Delivery, Dispatcher
from ..delivery.ending import Ending, Outcome
from ..delivery.listeners import Listener, PatternListener
from ..delivery.on_demand import failure_of, is_failure
from ..errors import OboeError
from ..input.framing import Resumption
from ..input.intake import STEP, Description, Intake
from ..options import ParseOptions
from .reading import InputFailed, Reading

if TYPE_CHECKING:
    from twisted.python.failure import Failure


class Progress(enum.Enum):
    HUNGRY = "all input is read, and more is wanted"
    BUSY = "there is more to do at once"
    BLOCKED = "it is paused, or waits for a callback"
    ENDED = "it is over"


_UNDESCRIBED = Description()


def _nothing() -> None:
    """Stands in where the owner has nothing to do."""


class Session:
    """`awaited` says what of a callback's result to wait for; see `dispatch.Host`.

    A feed's input comes from several responses, with a `put_break` after each.
    """

    def __init__(
        self,
        options: ParseOptions,
        awaited: Callable[[object], object],
        step: int = STEP,
        is_feed: bool = False,
    ) -> None:
        self.options = options
        self.description = _UNDESCRIBED  # may be replaced until the first input
        self.step = step  # likewise
        self.awaited: Callable[[object], object] = awaited
        self.wake: Callable[[], None] = _nothing  # called when `work` may get further
        self.paused = False
        self.working = False
        self.ending: Ending | None = None
        self.listeners: dict[Listener, None] = {}
        self.resumption = Resumption()
        self._is_feed = is_feed
        self._dispatcher = Dispatcher(self, options.bounds.max_held_bytes)
        self._on_invalid = options.on_invalid and Listener("on_invalid", options.on_invalid)
        self._reading: Reading | None = None
        self._added: list[PatternListener] | None = None  # a list, even empty, means a change
        self._verdict: Outcome | Failure | None = None  # for when all input is dealt with

    # Listeners

    def add(self, listener: Listener) -> None:
        if self.ending is not None:
            self.ending.tell(listener)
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
                listener = self._reading.direct.calling()
        if listener is None:
            raise RuntimeError(
                "forget() works only inside a callback or its coroutine; "
                "elsewhere use remove_listener()"
            )
        self.remove(listener)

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
    def values(self) -> int:
        return 0 if self._reading is None else self._reading.engine.values

    @property
    def has_whole_value(self) -> bool:
        return self._reading is not None and self._reading.engine.settled > 0

    @property
    def has_indices(self) -> bool:
        """Whether paths begin with the index of their top-level value."""
        return self._reading is not None and self._reading.intake.settings.indexed

    @property
    def last_event_id(self) -> bytes | None:
        return None if self._reading is None else self._reading.last_event_id

    def describe(self, description: Description) -> None:
        """A response's body begins."""
        self.description = description
        if self._reading is not None and self.accepting:
            try:
                self._reading.intake.begin(description)
            except OboeError as error:
                self.put_failure(failure_of(error))

    def rename(self, name: str) -> None:
        self.description = Description(names=(name, *self.description.names))

    def put(self, chunk: bytes | str) -> None:
        if chunk and (reading := self._open()) is not None:
            reading.put(chunk)

    def put_end(self, *, certain: bool = True) -> None:
        """Without `certain`, the input may have been cut here."""
        if (reading := self._open()) is not None:
            reading.put_end(certain)
            self._verdict = Outcome.DONE

    def put_break(self, certain: bool) -> None:
        if self._reading is not None and self.accepting:
            self._reading.put_break(certain)

    def put_no_content(self) -> None:
        if self.accepting:
            self._verdict = Outcome.DONE

    def put_failure(self, failure: Failure) -> None:
        """Fail, but only after the input so far is delivered."""
        if self.accepting:
            self._verdict = failure

    def _open(self) -> Reading | None:
        if self._reading is None and self.accepting:
            try:
                intake = Intake(
                    self.options, self.description, self.step, self.resumption, self._is_feed
                )
            except (OboeError, ValueError) as error:
                self.put_failure(failure_of(error))
                return None
            listeners = [each for each in self.listeners if isinstance(each, PatternListener)]
            self._reading = Reading(intake, listeners, self._dispatcher, self._on_invalid)
        return self._reading if self.accepting else None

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
            if reading is None or reading.hungry:
                return self._conclude()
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
        except InputFailed as failed:
            reading.discard()
            self._verdict = failure_of(failed.error)

    def _conclude(self) -> Progress:
        if self._verdict is None:
            return Progress.HUNGRY
        if not self._dispatcher.idle:
            return Progress.BLOCKED
        if is_failure(self._verdict):
            self._end(Outcome.FAILED, self._verdict)
        else:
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
        self.ending.announce(list(self.listeners))
        self.listeners.clear()
