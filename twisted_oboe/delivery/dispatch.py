"""The calling of callbacks, some of which take their time.

1. A listener has at most `concurrency` calls in flight. While one is at that cap, nothing is read.
2. A node is handed over only when every call for a node inside it has landed. Until then it waits
   in the queue, and later nodes may pass it.
3. Each listener is called in the order of the document.
4. The queue is bounded, and the head waits only for calls in flight, so it always moves on.
5. No result is put into the document while a `partial` callback is looking at it.
"""

from __future__ import annotations

import bisect
import contextvars
import weakref
from collections import deque
from collections.abc import Awaitable, Iterator, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any, Protocol

from .edits import Editor, Slot
from .listeners import DROP, Listener
from .on_demand import is_deferred, is_failure, log

if TYPE_CHECKING:
    from twisted.internet.defer import Deferred
    from twisted.python.failure import Failure

QUEUE_LENGTH = 256
_CALL = "twisted_oboe.call"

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
    """The calls that one event leads to. It has a `slot` if its node is whole.

    `deciding` is run when the node's turn has come, on behalf of the `deciders`, and may add jobs.
    It yields the deliveries for matches inside the node, `None` where it can be interrupted, and
    this delivery to wait for their results. With `barrier`, nothing is read until it is done.
    """

    deciding: Iterator[Delivery | None] | None = None
    deciders: Sequence[Listener] = ()
    barrier = False
    waits_for_inside = True
    open = 0  # calls that have begun and not landed
    unsettled = False  # whether the dispatcher lists it as such
    result: object = None
    rank = -1

    def __init__(self, jobs: list[Job], slot: Slot | None = None) -> None:
        self.jobs = deque(jobs)
        self.slot = slot

    def listeners(self) -> list[Listener]:
        return [*(listener for listener, _ in self.jobs), *self.deciders]


_DECIDED = Delivery([])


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
        self.current: contextvars.ContextVar[Call] = contextvars.ContextVar(_CALL)
        self._host = host
        self.editor = Editor()
        self._max_weight = max_weight
        self._queue: deque[Delivery] = deque()
        self._flying: dict[Call, None] = {}
        self._unsettled: list[tuple[int, int]] = []  # `Slot.first` of the nodes that await a result
        self._saturated = 0
        self._looking = 0  # `partial` calls that have not landed
        self._postponed: list[Delivery] = []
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
        if len(queue) >= QUEUE_LENGTH or queue[-1].barrier:
            return True
        return sum(each.slot.span.weight for each in queue if each.slot) > self._max_weight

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
            if delivery.waits_for_inside and self._awaits_result_inside(delivery):
                break
            if delivery.deciding is not None:
                self._decide(delivery, delivery.deciding)
            elif not delivery.jobs:
                queue.popleft()
                self._settle(delivery)
            else:
                listener, arguments = delivery.jobs[0]
                if listener.active and listener.in_flight >= listener.concurrency:
                    break
                self._start(listener, arguments, delivery)
            if perf_counter() > deadline:
                return False
        return True

    def adopt(self, call: Call, result: object, delivery: Delivery) -> None:
        """Take over a call that an engine has made. `delivery` has those that it has not."""
        assert call.listener is not None
        if delivery.jobs and not self._closed:
            self.submit([delivery])
        self._begin(call, call.listener, delivery)
        self._returned(call, result)

    def close(self) -> None:
        """Discard what is queued, and cancel what is in flight."""
        if not self._closed:
            self._closed, self._host = True, weakref.proxy(self._host)
        for delivery in self._queue:
            delivery.deciding = None
        self._queue.clear()
        self._postponed.clear()
        flying, self._flying = self._flying, {}
        for call in flying:
            with log.failuresHandled("while cancelling a callback's Deferred"):
                call.pending.cancel()
        self.editor.clear()

    def _must_wait(self, delivery: Delivery) -> bool:
        slot = delivery.slot
        return (
            any(listener.queued for listener in delivery.listeners())
            or self._awaits_result_inside(delivery)
            or (slot is not None and any(q.slot and slot.contains(q.slot) for q in self._queue))
        )

    def _awaits_result_inside(self, delivery: Delivery) -> bool:
        slot, unsettled = delivery.slot, self._unsettled
        if slot is None or not unsettled:
            return False
        after = bisect.bisect_right(unsettled, slot.first)
        return after < len(unsettled) and unsettled[after] < slot.beyond

    def _decide(self, delivery: Delivery, deciding: Iterator[Delivery | None]) -> None:
        before = delivery.listeners()
        step = next(deciding, _DECIDED)
        delivery.waits_for_inside = step is delivery or step is _DECIDED
        if step is _DECIDED:
            delivery.deciding, delivery.deciders, delivery.barrier = None, (), False
            _count_queued(before, -1)
            _count_queued(delivery.listeners(), 1)
        elif step is not None and step is not delivery and not self._closed:
            _count_queued(step.listeners(), 1)
            self._queue.appendleft(step)

    def _begin(self, call: Call, listener: Listener, delivery: Delivery) -> None:
        call.delivery = delivery
        delivery.open += 1
        self._looking += listener.event == "partial"

    def _start(self, listener: Listener, arguments: tuple[Any, ...], delivery: Delivery) -> None:
        delivery.jobs.popleft()
        if not delivery.jobs:
            self._queue.popleft()
        listener.queued -= 1
        call = Call(listener)
        self._begin(call, listener, delivery)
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
        if is_failure(result):
            call.live = False
            result.raiseException()
        if result is not None and result is not DROP:
            token = self.current.set(call)
            try:
                result = self._host.awaited(result)
            finally:
                self.current.reset(token)
        if not is_deferred(result):
            self._land(call, result)
            return
        call.pending = result
        self._flying[call] = None
        self._list_as_unsettled(call.delivery)
        self._count_in_flight(call, 1)
        result.addBoth(self._arrived, call)
        if self._closed:
            self.close()

    def _arrived(self, outcome: object, call: Call) -> object:
        failed = is_failure(outcome)
        if self._closed:
            call.live = False
        else:
            del self._flying[call]
            self._count_in_flight(call, -1)
            if is_failure(outcome):
                call.live = False
                self._host.interrupt(outcome)
            else:
                self._returned(call, outcome)
                self._host.wake()
        # A result stays in its Deferred, which may have been returned by other calls too.
        return None if failed or isinstance(outcome, Awaitable) else outcome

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
        self._looking -= listener.event == "partial"
        if not delivery.jobs:
            self._settle(delivery)
        if self._postponed and not self._looking:
            postponed, self._postponed = self._postponed, []
            for each in postponed:
                self._settle(each)

    def _settle(self, delivery: Delivery) -> None:
        slot = delivery.slot
        if slot is None or delivery.open:
            return
        if self._looking and delivery.result is not None:
            self._list_as_unsettled(delivery)
            self._postponed.append(delivery)
            return
        if delivery.unsettled:
            del self._unsettled[bisect.bisect_left(self._unsettled, slot.first)]
        if freed := self.editor.settle(slot, delivery.result):
            self._host.release(freed, slot.span.end)

    def _list_as_unsettled(self, delivery: Delivery) -> None:
        if delivery.slot is not None and not delivery.unsettled:
            delivery.unsettled = True
            bisect.insort(self._unsettled, delivery.slot.first)


def callers_context() -> contextvars.Context:
    """A copy of the current one, less our calls, which a chain of streams would pile up."""
    context = contextvars.copy_context()
    if all(variable.name != _CALL for variable in context):
        return context
    fresh = contextvars.Context()
    for variable, value in context.items():
        if variable.name != _CALL:
            fresh.run(variable.set, value)
    return fresh


def _count_queued(listeners: list[Listener], change: int) -> None:
    for listener in listeners:
        listener.queued += change
