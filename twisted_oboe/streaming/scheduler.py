"""The share of a reactor's time that all of its streams have together.

Work is done at once, in the call that made it possible, until `SLICE` seconds of that have added
up. Then it waits for the next turn, where those waiting share one more slice. So other work on
the reactor waits for about two slices at most, however many streams there are.
"""

import weakref
from time import perf_counter
from typing import Any, Protocol

from twisted.internet.task import Clock

SLICE = 0.004


class Worker(Protocol):
    def pump(self, deadline: float) -> None:
        """Do some work, and stop at about `deadline`, by `perf_counter`."""

    def postponed(self) -> None:
        """There is no time now. `pump` follows in a later turn."""


class Scheduler:
    def __init__(self, reactor: Any) -> None:
        # A test's Clock has no other work to be fair to, and may never be advanced.
        self.is_real = not isinstance(reactor, Clock)
        self._reactor = reactor
        self._waiting: dict[Worker, None] = {}
        self._call: Any = None
        self._spent = 0.0
        self._deadline: float | None = None  # of the work in progress

    def run(self, worker: Worker) -> None:
        """Let `worker` work now if there is time, and else soon."""
        start = perf_counter()
        outer = self._deadline if self.is_real else None
        deadline = start + self._slice() - self._spent if outer is None else outer
        if deadline <= start:
            self.enqueue(worker)
            worker.postponed()
            return
        self.discard(worker)
        try:
            self._pump(worker, deadline)
        finally:
            if outer is None and self.is_real:
                self._spent += perf_counter() - start

    def enqueue(self, worker: Worker) -> None:
        self._waiting[worker] = None
        if self._call is None:
            self._call = self._reactor.callLater(0, self._turn)

    def discard(self, worker: Worker) -> None:
        self._waiting.pop(worker, None)
        if self._call is not None and not self._waiting:
            self._call.cancel()
            self._call = None

    def _slice(self) -> float:
        # On a Clock, a busy machine must not decide how far a test's stream gets.
        return SLICE if self.is_real else 100 * SLICE

    def _pump(self, worker: Worker, deadline: float) -> None:
        outer, self._deadline = self._deadline, deadline
        try:
            worker.pump(deadline)
        finally:
            self._deadline = outer

    def _turn(self) -> None:
        self._call = None
        self._spent = 0.0
        deadline = perf_counter() + self._slice()
        try:
            for worker in list(self._waiting):
                if worker in self._waiting:
                    del self._waiting[worker]
                    self._pump(worker, deadline)
                if perf_counter() > deadline:
                    break
        finally:
            if self._waiting and self._call is None:
                self._call = self._reactor.callLater(0, self._turn)


# Streams keep their scheduler alive, and it keeps its reactor, so an id here is never stale.
_SCHEDULERS: weakref.WeakValueDictionary[int, Scheduler] = weakref.WeakValueDictionary()
_latest: list[Scheduler] = []  # so that time spent by one short stream counts against the next


def scheduler_of(reactor: Any) -> Scheduler:
    scheduler = _SCHEDULERS.get(id(reactor))
    if scheduler is None:
        scheduler = _SCHEDULERS[id(reactor)] = Scheduler(reactor)
        if scheduler.is_real:
            _latest[:] = [scheduler]
    return scheduler
