"""Waiting, for coroutines that Twisted drives and for those that asyncio does.

Which of the two drives an `await` cannot be told beforehand: a task may have started a coroutine
of Twisted's. So what we yield suits both, and each takes it for one of its own.
"""

import asyncio
import inspect
import sys
import types
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Generator
from contextlib import suppress
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

T = TypeVar("T")

HOW_TO_INSTALL = "call twisted.internet.asyncioreactor.install() before any reactor is imported"


class Wait(Deferred[T]):
    """A Deferred that a task can await too, by asyncio's protocol for what is like a future."""

    def __init__(self, reactor: Any, canceller: Callable[[Any], None] | None = None) -> None:
        super().__init__(canceller)
        self._reactor = reactor
        self._future: asyncio.Future[T] | None = None

    def __await__(self) -> Generator[Any, Any, T]:
        if self.called and not self.paused:
            return (yield from super().__await__())
        self._asyncio_future_blocking = True
        sent: T = yield self
        return sent if self._future is None else self._future.result()

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    def add_done_callback(self, wake: Callable[[Any], object], *, context: Any = None) -> None:
        if hasattr(self._reactor, "run") and not shares_loop(self._reactor):
            problem = f"an asyncio task cannot wait for {type(self._reactor).__name__}"
            self.addErrback(lambda _: None).cancel()
            self._future = self.get_loop().create_future()
            self._future.set_exception(RuntimeError(f"{problem}; {HOW_TO_INSTALL}"))
        elif self._future is None:
            self._future = self.asFuture(self.get_loop())
        self._future.add_done_callback(wake, context=context)

    def cancel(self, msg: object = None) -> Any:
        is_cancelled = self._future and self._future.cancel(msg)
        super().cancel()
        return is_cancelled


def next_turn(reactor: Any) -> Wait[None]:
    turn: Wait[None] = Wait(reactor, lambda _: call.cancel())
    call = reactor.callLater(0, turn.callback, None)
    return turn


class LoopReactor:
    """As much of a reactor as local sources need, for a task where none is installed."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.callLater = loop.call_later
        self.seconds = loop.time
        self._loop = loop

    def callFromThread(self, function: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop is closed, and the stream with it.
            self._loop.call_soon_threadsafe(function, *arguments)


# One for each loop, so that its streams share their time. It keeps its loop, and so its id.
_LOOP_REACTORS: weakref.WeakValueDictionary[int, LoopReactor] = weakref.WeakValueDictionary()


def loop_as_reactor() -> LoopReactor | None:
    if "twisted.internet.reactor" in sys.modules or not is_in_task():
        return None
    loop = asyncio.get_running_loop()
    return _LOOP_REACTORS.setdefault(id(loop), LoopReactor(loop))


def is_in_task() -> bool:
    try:
        return asyncio.current_task() is not None
    except RuntimeError:
        return False


def shares_loop(reactor: object) -> bool:
    module = sys.modules.get("twisted.internet.asyncioreactor")
    return isinstance(reactor, (LoopReactor, getattr(module, "AsyncioSelectorReactor", ())))


def as_deferred(awaitable: Awaitable[Any], reactor: object = None) -> Deferred[Any]:
    """Twisted runs a coroutine, unless there is only a loop."""
    if isinstance(awaitable, Deferred):
        return awaitable
    if hasattr(awaitable, "add_done_callback"):
        return Deferred.fromFuture(awaitable)  # type: ignore[arg-type]
    coroutine = awaitable if inspect.iscoroutine(awaitable) else _awaiting(awaitable)
    if isinstance(reactor, LoopReactor):
        return Deferred.fromFuture(as_task(coroutine))
    return Deferred.fromCoroutine(coroutine)


def as_task(coroutine: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
    """A task in which Deferreds can be awaited as well."""
    task = asyncio.get_running_loop().create_task(_awaiting(_bridged(coroutine)))
    task.add_done_callback(lambda _: coroutine.close())  # It may be cancelled before it begins.
    return task


async def _awaiting(awaitable: Awaitable[T]) -> T:
    return await awaitable


@types.coroutine
def _bridged(coroutine: Coroutine[Any, Any, T]) -> Generator[Any, Any, T]:
    step: Callable[[Any], Any] = coroutine.send
    outcome = None
    while True:
        try:
            wanted = step(outcome)
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
        is_plain = isinstance(wanted, Deferred) and not isinstance(wanted, Wait)
        try:
            outcome = (yield from _copy_of(wanted).__await__()) if is_plain else (yield wanted)
            step = coroutine.send
        except BaseException as error:
            step, outcome = coroutine.throw, error


def _copy_of(deferred: Deferred[T]) -> Wait[T]:
    """The result stays in `deferred`, as its `__await__` looks for it there."""

    def pass_on(result: Any) -> Any:
        copy.callback(result)
        return None if isinstance(result, Failure) else result

    copy: Wait[T] = Wait(None, lambda _: deferred.cancel())
    deferred.addBoth(pass_on)
    return copy
