"""Work that other threads do, and whose results are taken in order."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ..engine import choice
from ..options import require_count

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

_Result = TypeVar("_Result")
_MOST_THREADS = 16  # by default, as one thread reads for all of them
_WORTH_A_THREAD = 32 * 1024


def thread_count(given: int | None) -> int:
    if given is not None:
        require_count("threads", given)
        return given
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


class Workers:
    """With a `count` of one, the caller does all the work itself."""

    def __init__(self, count: int) -> None:
        self.count = count if choice.ENGINE == "c" else 1
        self._pool: ThreadPoolExecutor | None = None

    def start(self, work: Callable[[], _Result]) -> "Future[_Result] | _Done[_Result]":
        if self.count == 1:
            return _Done(work())
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.count, "twisted-oboe")
        return self._pool.submit(work)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None


class _Done(Generic[_Result]):
    def __init__(self, value: _Result) -> None:
        self._value = value

    def done(self) -> bool:
        return True

    def result(self) -> _Result:
        return self._value


class InOrder(Generic[_Result]):
    """Only a few jobs are ever under way, so memory stays flat."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._jobs: deque[tuple[Any, bool]] = deque()
        self._big = 0

    def __bool__(self) -> bool:
        return bool(self._jobs)

    def start(self, work: Callable[[], _Result], size: int) -> None:
        is_big = size >= _WORTH_A_THREAD
        self._jobs.append((self._workers.start(work) if is_big else _Done(work()), is_big))
        self._big += is_big

    def results(self, of_all: bool = False) -> Iterator[_Result]:
        """Those that are ready. It waits while too many are not, or `of_all`."""
        jobs, most = self._jobs, self._workers.count + 1
        while jobs and (of_all or self._big > most or len(jobs) > 16 * most or jobs[0][0].done()):
            job, is_big = jobs.popleft()
            self._big -= is_big
            yield job.result()
