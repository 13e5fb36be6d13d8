"""Blocking work, done in batches off the reactor's thread."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.python.failure import Failure

Job = TypeVar("Job")


class BatchWorker(Generic[Job]):
    """`work` gets all the jobs that have gathered, in order, and returns a result for each.

    One batch runs at a time. If `work` raises, all of its jobs fail.
    """

    def __init__(self, reactor: Any, work: Callable[[list[Job]], list[Any]]) -> None:
        self._reactor = reactor
        self._work = work
        self._waiting: list[tuple[Job, Deferred[Any]]] = []
        self._busy = False

    def submit(self, job: Job) -> Deferred[Any]:
        result: Deferred[Any] = Deferred()
        self._waiting.append((job, result))
        self._schedule()
        return result

    def _schedule(self) -> None:
        if self._waiting and not self._busy:
            self._busy = True
            self._reactor.callLater(0, self._start)

    def _start(self) -> None:
        batch, self._waiting = self._waiting, []
        jobs = [job for job, _ in batch]
        done = deferToThreadPool(self._reactor, self._reactor.getThreadPool(), self._work, jobs)
        done.addBoth(self._finish, [result for _, result in batch])

    def _finish(self, outcome: Any, results: list[Deferred[Any]]) -> None:
        self._busy = False
        for index, result in enumerate(results):
            result.callback(outcome if isinstance(outcome, Failure) else outcome[index])
        self._schedule()
