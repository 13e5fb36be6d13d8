"""The calling of callbacks, some of which take their time.

1. A listener has at most `concurrency` calls in flight. While one is at that cap, nothing is read.
2. A node is handed over only when every call for a node inside it has landed. Until then it waits
   in the queue, and later nodes may pass it.
3. Each listener is called in the order of the document.
4. The queue is bounded, and the head waits only for calls in flight, so it always moves on.
"""

import contextvars
import inspect
import weakref
from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import Any, Protocol

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ..patterns.program import Path
from .edits import Editor, Slot
from .listeners import DROP, Listener

QUEUE_LENGTH = 256

Job = tuple[Listener, tuple[Any, ...]]


class Host(Protocol):
    """Who the dispatcher works for."""

    paused: bool

    def awaited(self, result: object) -> object:
        """A Deferred for a callback's result if that is to be waited for, else the result."""

    def release(self, weight: int, offset: int) -> None: ...
    def interrupt(self, failure: Failure) -> None: ...
    def wake(self) -> None: ...


class Delivery:
    """The calls that one event leads to.

    `path` is given if the node is whole. `expand`, called when the node's turn has come, returns
    the deliveries for the matches inside it, and may add jobs. With `barrier`, nothing is read
    until then.
    """

    __slots__ = ("barrier", "deciders", "expand", "jobs", "open", "path", "rank", "result", "slot")

    def __init__(self, jobs: list[Job], path: Path | None = None, slot: Slot | None = None) -> None:
        self.jobs = deque(jobs)
        self.path = path
        self.slot = slot
        self.expand: Callable[[], list[Delivery]] | None = None
        self.deciders: list[Listener] = []
        self.barrier = False
        self.open = 0  # calls that have begun and not landed
        self.result: object = None
        self.rank = -1

    def listeners(self) -> list[Listener]:
        return [listener for listener, _ in self.jobs] + self.deciders

    def contains(self, other: "Delivery") -> bool:
        outer, inner = self.path, other.path
        if outer is None or inner is None:
            return False
        return len(inner) > len(outer) and inner[: len(outer)] == outer


class Call:
    """One call of a callback, from its start until its result has landed."""

    __slots__ = ("delivery", "listener", "live", "pending")

    delivery: Delivery
    pending: Deferred[Any]

    def __init__(self, listener: Listener | None) -> None:
        self.listener = listener  # None while it stands for whatever an engine calls directly
        self.live = True


class Dispatcher:
    def __init__(self, host: Host, max_weight: int) -> None:
        # A coroutine inherits this, and so knows which call it belongs to.
        self.current: contextvars.ContextVar[Call] = contextvars.ContextVar("call")
        self.editor = Editor()
        self._host = host
        self._max_weight = max_weight
        self._queue: deque[Delivery] = deque()
        self._flying: dict[Call, None] = {}
        self._saturated = 0
        self._closed = False

    @property
    def idle(self) -> bool:
        return not (self._queue or self._flying)

    @property
    def blocked(self) -> bool:
        """Whether reading must wait for a call to land."""
        queue = self._queue
        if self._saturated or not queue:
            return self._saturated > 0
        weight = sum(delivery.slot.weight for delivery in queue if delivery.slot is not None)
        return len(queue) >= QUEUE_LENGTH or queue[-1].barrier or weight > self._max_weight

    def submit(self, deliveries: list[Delivery]) -> None:
        waits = not self.idle and any(map(self._must_wait, deliveries))
        for delivery in deliveries:
            _count_queued(delivery.listeners(), 1)
        if waits:
            self._queue.extend(deliveries)
        else:
            self._queue.extendleft(reversed(deliveries))

    def advance(self, deadline: float) -> bool:
        """Make the calls that are due. False if the time ran out first."""
        queue = self._queue
        while queue and not self._host.paused:
            delivery = queue[0]
            if self._flying and self._has_calls_inside(delivery):
                break
            if delivery.expand is not None:
                self._expand(delivery)
                continue
            if not delivery.jobs:
                queue.popleft()
                self._settle(delivery)
                continue
            listener, arguments = delivery.jobs[0]
            if listener.active and listener.in_flight >= listener.concurrency:
                break
            self._start(listener, arguments, delivery)
            if perf_counter() > deadline:
                return False
        return True

    def adopt(self, call: Call, result: object, delivery: Delivery) -> None:
        """Take over a call that an engine has made."""
        call.delivery = delivery
        delivery.open = 1
        self._returned(call, result)

    def close(self) -> None:
        """Discard what is queued, and cancel what is in flight."""
        if not self._closed:
            self._closed, self._host = True, weakref.proxy(self._host)
        self._queue.clear()
        flying, self._flying = self._flying, {}
        for call in flying:
            call.pending.cancel()
        self.editor.clear()

    def _must_wait(self, delivery: Delivery) -> bool:
        return (
            any(listener.queued for listener in delivery.listeners())
            or self._has_calls_inside(delivery)
            or any(map(delivery.contains, self._queue))
        )

    def _has_calls_inside(self, delivery: Delivery) -> bool:
        return any(delivery.contains(call.delivery) for call in self._flying)

    def _expand(self, delivery: Delivery) -> None:
        assert delivery.expand is not None
        _count_queued(delivery.listeners(), -1)
        expand, delivery.expand = delivery.expand, None
        delivery.deciders, delivery.barrier = [], False
        inner = expand()
        for each in (*inner, delivery):
            _count_queued(each.listeners(), 1)
        if not self._closed:
            self._queue.extendleft(reversed(inner))

    def _start(self, listener: Listener, arguments: tuple[Any, ...], delivery: Delivery) -> None:
        delivery.jobs.popleft()
        if not delivery.jobs:
            self._queue.popleft()
        listener.queued -= 1
        delivery.open += 1
        call = Call(listener)
        call.delivery = delivery
        if not listener.active:
            self._land(call, None)
            return
        token = self.current.set(call)
        try:
            result = listener.callback(*arguments[: listener.arity])
        except BaseException:
            call.live = False
            raise
        finally:
            self.current.reset(token)
        self._returned(call, result)

    def _returned(self, call: Call, result: object) -> None:
        if result is not None and result is not DROP:
            token = self.current.set(call)
            try:
                result = self._host.awaited(result)
            finally:
                self.current.reset(token)
        if not isinstance(result, Deferred):
            self._land(call, result)
            return
        call.pending = result
        self._flying[call] = None
        self._count_in_flight(call, 1)
        result.addBoth(self._arrived, call)
        if self._closed:
            self.close()

    def _arrived(self, outcome: object, call: Call) -> object:
        failed = isinstance(outcome, Failure)
        if self._closed:
            call.live = False
        else:
            del self._flying[call]
            self._count_in_flight(call, -1)
            if isinstance(outcome, Failure):
                call.live = False
                self._host.interrupt(outcome)
            else:
                self._returned(call, outcome)
                self._host.wake()
        # A result stays in its Deferred, which may have been returned by other calls too.
        return None if failed or inspect.isawaitable(outcome) else outcome

    def _count_in_flight(self, call: Call, change: int) -> None:
        listener = call.listener
        assert listener is not None
        self._saturated -= listener.in_flight >= listener.concurrency
        listener.in_flight += change
        self._saturated += listener.in_flight >= listener.concurrency

    def _land(self, call: Call, result: object) -> None:
        listener, delivery = call.listener, call.delivery
        assert listener is not None
        call.live = False
        delivery.open -= 1
        if listener.counts(result) and listener.order >= delivery.rank:
            delivery.result, delivery.rank = result, listener.order
        if not delivery.jobs:
            self._settle(delivery)

    def _settle(self, delivery: Delivery) -> None:
        slot = delivery.slot
        if slot is None or delivery.open:
            return
        if freed := self.editor.settle(slot, delivery.result):
            self._host.release(freed, slot.end)
            for waiting in self._queue:
                if waiting.slot is not None and waiting.contains(delivery):
                    waiting.slot.weight -= freed


def _count_queued(listeners: list[Listener], change: int) -> None:
    for listener in listeners:
        listener.queued += change
