"""Sources on this machine: bytes, files, pipes and iterables."""

import asyncio
import os
import queue
import stat
import threading
from collections.abc import AsyncIterable, AsyncIterator
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ..delivery.on_demand import log
from ..input.files import Chunks, chunks_of, has_async_read, name_of, path_of
from ..input.framing import Member
from ..input.intake import STEP, as_chunk
from .awaiting import Wait, as_deferred, as_task, is_in_task, shares_loop
from .flow import Flow, Source

_Read = bytes | str | Member | Failure | None  # None is the end


def local_source(flow: Flow, source: object) -> Source:
    if has_async_read(source):
        if (name := name_of(source)) is not None:
            flow.session.rename(name)
        source = _reads(source)
    if isinstance(source, AsyncIterable):
        by_asyncio = shares_loop(flow.reactor) and is_in_task()
        return (_TaskSource if by_asyncio else _AsyncSource)(flow, source)
    chunks = chunks_of(source, flow.session.rename)
    threaded = _may_block(source) and hasattr(flow.reactor, "callFromThread")
    return _ThreadSource(flow, chunks) if threaded else _SyncSource(flow, chunks)


async def _reads(source: Any) -> AsyncIterator[object]:
    """By size, since its lines may be too long for it, or too short to be quick."""
    while chunk := await source.read(STEP):
        yield chunk


def _may_block(source: Any) -> bool:
    """Whether this is a pipe, a socket or a terminal, where a read waits for the other side."""
    try:
        mode = os.stat(path_of(source) or source.fileno()).st_mode
    except (AttributeError, OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stat.S_ISCHR(mode)


def _read(chunks: Chunks) -> _Read:
    try:
        return next(chunks, None)
    except Exception:
        return Failure()


async def _next(chunks: AsyncIterator[object]) -> _Read:
    try:
        return as_chunk(await anext(chunks))
    except StopAsyncIteration:
        return None


def _hand_over(flow: Flow, read: _Read) -> None:
    if read is None:
        flow.end_input()
    elif isinstance(read, Failure):
        flow.fail_input(read)
    else:
        flow.receive(read)


class _SyncSource(Source):
    def __init__(self, flow: Flow, chunks: Chunks) -> None:
        self._flow = flow
        self._chunks = chunks
        self._closed = False

    def more(self) -> None:
        _hand_over(self._flow, _read(self._chunks))
        if self._closed:
            self.close()

    def close(self) -> None:
        self._closed = True
        # The user's own generator may be what has aborted the stream.
        if not getattr(self._chunks, "gi_running", False):
            with log.failuresHandled("while closing a stream's source"):
                self._chunks.close()


class _ThreadSource(Source):
    """Has a daemon thread of its own, as a read that never returns would hang Twisted's pool."""

    def __init__(self, flow: Flow, chunks: Chunks) -> None:
        self._flow = flow
        self._chunks = chunks
        self._wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._reading = False
        threading.Thread(target=self._serve, name="twisted-oboe reader", daemon=True).start()

    def more(self) -> None:
        if not self._reading:
            self._reading = True
            self._wanted.put(True)

    def close(self) -> None:
        self._wanted.put(False)

    def _serve(self) -> None:
        while self._wanted.get():
            self._flow.reactor.callFromThread(self._arrived, _read(self._chunks))
        self._chunks.close()

    def _arrived(self, read: _Read) -> None:
        self._reading = False
        _hand_over(self._flow, read)


class _AsyncSource(Source):
    def __init__(self, flow: Flow, source: AsyncIterable[object]) -> None:
        self._flow = flow
        self._iterator = aiter(source)
        self._pending: Deferred[Any] | None = None
        self._reading = False
        self._closed = False

    def more(self) -> None:
        if not self._reading:
            self._reading = True
            self._pending = Deferred.fromCoroutine(_next(self._iterator))
            if self._closed:
                self._pending.cancel()
            self._pending.addBoth(self._arrived)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if not self._reading:
            self._close_iterator()
        elif self._pending is not None:
            self._pending.cancel()

    def _arrived(self, read: _Read) -> None:
        self._reading, self._pending = False, None
        if self._closed:
            self._close_iterator()
        else:
            _hand_over(self._flow, read)

    def _close_iterator(self) -> None:
        if (aclose := getattr(self._iterator, "aclose", None)) is not None:
            as_deferred(aclose()).addErrback(
                lambda failure: log.failure("while closing a stream's source", failure)
            )


class _TaskSource(Source):
    """Reads in one task from start to end, as timeouts and HTTP clients are bound to their task."""

    def __init__(self, flow: Flow, source: AsyncIterable[object]) -> None:
        self._flow = flow
        self._iterator = aiter(source)
        self._wanted = asyncio.Event()
        self._closed = self._is_waiting = False
        self._task = as_task(self._serve())
        flow.closing = self._finished

    def more(self) -> None:
        self._wanted.set()

    def close(self) -> None:
        if not self._closed and self._is_waiting:
            self._task.cancel()
        self._closed = True

    async def _serve(self) -> None:
        try:
            while not self._closed:
                self._is_waiting = True
                await self._wanted.wait()
                read = await _next(self._iterator)
                self._is_waiting = False
                self._wanted.clear()
                _hand_over(self._flow, read)
        except (Exception, asyncio.CancelledError):
            self._is_waiting = False
            self._flow.fail_input(Failure())
        if hasattr(self._iterator, "aclose"):
            with log.failuresHandled("while closing a stream's source"):
                await self._iterator.aclose()

    async def _finished(self) -> None:
        if not self._task.done():
            finished: Wait[object] = Wait(self._flow.reactor)
            self._task.add_done_callback(finished.callback)
            await finished
