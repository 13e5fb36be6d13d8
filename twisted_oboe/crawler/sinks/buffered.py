"""What our sinks share: records gather for a moment, and are stored in another thread."""

from typing import Any, Generic, NamedTuple, TypeVar

from twisted.internet.defer import Deferred, succeed

from ...errors import CrawlError
from ...streaming.options import reactor_or_default
from ..batches import BatchWorker

_BACKLOG = 1024 * 1024
_GATHERING_SECONDS = 0.05

Record = TypeVar("Record")


class _Job(NamedTuple):
    records: list[Any]
    sync: bool = False
    close: bool = False


def too_deep() -> ValueError:
    return ValueError("a record is nested too deeply to be written as JSON")


class BufferedSink(Generic[Record]):
    """All of `ISink`, given `_encode`, and `_store` and `_let_go`, which run in the thread."""

    def __init__(self, shown: str, reactor: Any) -> None:
        self._shown = shown
        self._reactor = reactor
        self._records: list[Record] = []
        self._gathered = self._backlog = 0  # bytes: of those, and of all that are not stored yet
        self._call: Any = None
        self._failure: CrawlError | None = None
        self._is_open = False

    def open(self) -> Deferred[None]:
        self._reactor = reactor_or_default(self._reactor)
        self._worker = BatchWorker(self._reactor, self._work)
        self._failure = None
        return self._submit(sync=False)

    def write(self, url: str, path: tuple[str | int, ...], value: Any) -> Deferred[None] | None:
        try:
            record, size = self._encode(url, path, value)
        except RecursionError:
            raise too_deep() from None
        self._records.append(record)
        self._gathered += size
        self._backlog += size
        if self._backlog > _BACKLOG or self._failure is not None:
            return self._submit(sync=False)
        if self._call is None:
            # A failure is kept, and so reaches the next write or flush.
            self._call = self._reactor.callLater(_GATHERING_SECONDS, self._submit_quietly)
        return None

    def flush(self) -> Deferred[None]:
        return self._submit(sync=True)

    def close(self) -> Deferred[None]:
        return self._submit(sync=True, close=True) if self._is_open else succeed(None)

    def _encode(self, url: str, path: tuple[str | int, ...], value: Any) -> tuple[Record, int]:
        """The record, and about its size."""
        raise NotImplementedError

    def _store(self, records: list[Record], sync: bool) -> None:
        raise NotImplementedError

    def _let_go(self) -> None:
        raise NotImplementedError

    def _submit_quietly(self) -> None:
        self._submit(sync=False).addErrback(lambda _: None)

    def _submit(self, sync: bool, close: bool = False) -> Deferred[None]:
        def written(outcome: Any) -> None:
            self._backlog -= size
            result.callback(outcome)

        if self._call is not None and self._call.active():
            self._call.cancel()
        job, size = _Job(self._records, sync, close), self._gathered
        self._records, self._gathered, self._call = [], 0, None
        result: Deferred[None] = Deferred()  # apart, as cancelling it must not undo the count
        self._worker.submit(job).addBoth(written)
        return result

    def _work(self, jobs: list[_Job]) -> list[None]:
        try:
            # After a failure no flush may succeed, since records before it are missing.
            if self._failure is None:
                self._is_open = True
                self._store([r for job in jobs for r in job.records], any(j.sync for j in jobs))
        except CrawlError as error:
            self._failure = error
        except OSError as error:
            self._failure = CrawlError(f"cannot write to {self._shown}: {error.strerror}")
            self._failure.__cause__ = error
        if any(job.close for job in jobs):
            self._is_open = False
            self._let_go()
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        return [None] * len(jobs)
