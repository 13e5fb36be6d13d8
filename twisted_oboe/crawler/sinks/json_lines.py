"""The built-in sink: a file of JSON Lines that never keeps a torn line."""

import fcntl
import json
import os
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from ...errors import CrawlError
from ...interfaces import ISink
from ...json_lines import json_line
from ...streaming.options import reactor_or_default
from ..batches import BatchWorker

_BACKLOG = 1024 * 1024
_BLOCK = 64 * 1024
_LINE_START = b'{"url": '


class _Job(NamedTuple):
    lines: list[bytes]
    sync: bool = False
    close: bool = False


@implementer(ISink)
class JSONLinesSink:
    """Appends `{"url": ..., "path": [...], "value": ...}` lines. Processes may share the file."""

    def __init__(self, path: str | os.PathLike[str], *, reactor: Any = None) -> None:
        self._path = os.path.abspath(path)
        self._reactor = reactor
        self._lines: list[bytes] = []
        self._backlog = 0  # bytes that are not in the file yet
        self._call: Any = None
        self._failure: CrawlError | None = None
        self._descriptor: int | None = None
        self._regular = self._unsynced = False

    def open(self) -> Deferred[None]:
        self._reactor = reactor_or_default(self._reactor)
        self._worker = BatchWorker(self._reactor, self._work)
        self._failure = None
        return self._submit(sync=False)

    def write(self, url: str, path: tuple[str | int, ...], value: Any) -> Deferred[None] | None:
        try:
            line = json_line({"url": url, "path": path, "value": value})
        except RecursionError:
            raise ValueError("a record is nested too deeply to be written as JSON") from None
        self._lines.append(line)
        self._backlog += len(line)
        if self._backlog > _BACKLOG or self._failure is not None:
            return self._submit(sync=False)
        if self._call is None:
            # A failure is kept, and so reaches the next write or flush.
            self._call = self._reactor.callLater(0.05, self._submit_quietly)
        return None

    def flush(self) -> Deferred[None]:
        return self._submit(sync=True)

    def close(self) -> Deferred[None]:
        if self._descriptor is None:
            return succeed(None)
        return self._submit(sync=True, close=True)

    def _submit_quietly(self) -> None:
        self._submit(sync=False).addErrback(lambda _: None)

    def _submit(self, sync: bool, close: bool = False) -> Deferred[None]:
        def written(outcome: Any) -> None:
            self._backlog -= sum(map(len, lines))
            result.callback(outcome)

        if self._call is not None and self._call.active():
            self._call.cancel()
        lines, self._lines, self._call = self._lines, [], None
        result: Deferred[None] = Deferred()  # apart, as cancelling it must not undo the count
        self._worker.submit(_Job(lines, sync, close)).addBoth(written)
        return result

    # In the worker's thread

    def _work(self, jobs: list[_Job]) -> list[None]:
        try:
            # After a failure no flush may succeed, since lines before it are missing.
            if self._failure is None:
                self._store(
                    b"".join(b"".join(job.lines) for job in jobs), any(j.sync for j in jobs)
                )
        except OSError as error:
            self._failure = CrawlError(f"cannot write to {self._path}: {error.strerror}")
            self._failure.__cause__ = error
        if self._descriptor is not None and any(job.close for job in jobs):
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        return [None] * len(jobs)

    def _store(self, data: bytes, sync: bool) -> None:
        first = self._descriptor is None
        if self._descriptor is None:
            self._regular = not os.path.exists(self._path) or os.path.isfile(self._path)
            access = os.O_RDWR if self._regular else os.O_WRONLY
            self._descriptor = os.open(self._path, access | os.O_APPEND | os.O_CREAT, 0o666)
        if not self._regular:
            _write_all(self._descriptor, data)
            return
        if data or first:
            _append(self._descriptor, data)
            self._unsynced = True
        if sync and self._unsynced:
            os.fsync(self._descriptor)
            self._unsynced = False


def _append(descriptor: int, data: bytes) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        size = _mend_end(descriptor)
        try:
            _write_all(descriptor, data)
        except OSError:
            os.ftruncate(descriptor, size)
            raise
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def _write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def _mend_end(descriptor: int) -> int:
    """Make the file end with a whole line, and return its size.

    Only what a killed writer left is cut off; its page is not done, so it comes again.
    """
    size = start = os.fstat(descriptor).st_size
    if not size or os.pread(descriptor, 1, size - 1) == b"\n":
        return size
    while start:
        block = os.pread(descriptor, min(start, _BLOCK), max(0, start - _BLOCK))
        after = len(block) - block.rfind(b"\n") - 1
        start -= after
        if after < len(block):
            break
    head = os.pread(descriptor, len(_LINE_START), start)
    if _LINE_START.startswith(head) and not _is_json(os.pread(descriptor, size - start, start)):
        os.ftruncate(descriptor, start)
        return start
    return size + os.write(descriptor, b"\n")


def _is_json(text: bytes) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
