"""The one way in which a parse ended, and the `done` and `fail` calls that follow it."""

import enum
from collections.abc import Callable
from typing import Any

from .dispatch import Call, Dispatcher
from .listeners import Listener
from .on_demand import failure_of, is_deferred, is_failure, log


class Outcome(enum.Enum):
    DONE = "done"
    FAILED = "fail"
    ABORTED = "abort"


class Ending:
    """`result` is the root, or a Failure. Nothing that a listener does now can change it."""

    def __init__(
        self,
        outcome: Outcome,
        result: Any,
        dispatcher: Dispatcher,
        awaited: Callable[[object], object],
        on_quiet: Callable[[], None],
    ) -> None:
        self.outcome = outcome
        self.result = result
        self.heard = False  # whether any listener has been told
        self._current = dispatcher.current
        self._awaited = awaited
        self._on_quiet: Callable[[], None] | None = on_quiet
        self._running = 1  # `announce` counts as a call

    @property
    def quiet(self) -> bool:
        return self._running == 0

    def announce(self, listeners: list[Listener]) -> None:
        for listener in listeners:
            if listener.pattern is None:
                self.tell(listener)
        self._count_down()

    def tell(self, listener: Listener) -> None:
        if listener.event != self.outcome.value or not listener.active:
            return
        self.heard = True
        self._running += 1
        call = Call(listener)
        token = self._current.set(call)
        try:
            result = self._awaited(listener.callback(*(self.result,)[: listener.arity]))
        except Exception as error:
            result = failure_of(error)
        finally:
            self._current.reset(token)
        if is_deferred(result):
            result.addBoth(self._finished, call)
        else:
            self._finished(result, call)

    def _finished(self, result: object, call: Call) -> None:
        call.live = False
        # An errback may hand its failure back, as is the habit with Deferreds.
        if is_failure(result) and result is not self.result:
            log.failure("a {event} callback raised", result, event=self.outcome.value)
        self._count_down()

    def _count_down(self) -> None:
        self._running -= 1
        if not self._running and self._on_quiet is not None:
            on_quiet, self._on_quiet = self._on_quiet, None
            on_quiet()
