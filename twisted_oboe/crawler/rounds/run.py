"""One run of a crawl: take pages while there is room, and wind down in good order."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, DeferredList
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from ..context import Context
from ..fetching.hosts import Hosts
from ..fetching.visit import Visit
from ..pages import Counts, Order, Page
from ..waiting import settled
from .report import report, steps_left, verdict_on
from .schedule import Schedule

_CLOSING_PATIENCE = 30


class Run:
    def __init__(self, context: Context) -> None:
        self.context = context
        context.nudge = self.nudge
        self.hosts = Hosts(context)
        self.is_complete = False  # as of the latest report
        self._schedule = Schedule(context, self)
        self.visits: dict[Deferred[None], Visit] = {}
        self._failure: Failure | None = None
        self._nudged = False
        self._sleep: Deferred[None] | None = None
        self._loops: list[LoopingCall] = []

    def nudge(self) -> None:
        """There may be room for a page, or a page for the room."""
        self._nudged = True
        sleep, self._sleep = self._sleep, None
        if sleep is not None:
            sleep.callback(None)

    def stop(self) -> None:
        self.context.is_stopping = True
        self.context.be_patient(None)
        self.nudge()

    async def crawl(self) -> Counts:
        context, counts = self.context, Counts()
        if not context.is_stopping:
            context.be_patient(context.options.patience)
        await context.origins.open()
        await settled(context.frontier.open())
        try:
            for sink in context.sinks:
                await settled(sink.open())
            self._every(context.options.progress, self.report)
            if context.frontier.lease is not None:
                self._every(context.frontier.lease / 3, self._renew)
            await self._schedule.run()
        except Exception:
            self._fail(Failure())
        await self._drain()
        for loop in self._loops:
            if loop.running:
                loop.stop()
        for sink in context.sinks:
            await self._last_step(sink.close)
        if self._failure is None:
            counts = await self._last_step(lambda: self.report(final=True))
        await self._last_step(context.frontier.close)
        if self._failure is not None:
            self._failure.raiseException()
        return counts

    async def is_idle(self) -> bool:
        """Pages that `max_pages` or `allow` now keep out would otherwise keep it open for ever."""
        batch = await settled(
            self.context.frontier.take(
                self._order(1, dict.fromkeys(self.context.origins.all, 1), 0)
            )
        )
        for page in batch.pages:
            await self._put_back(page)
        return not batch.pages and batch.wait is None

    def _order(self, count: int, shares: dict[str, int], interval: float) -> Order:
        options = self.context.options
        return Order(count, shares, interval, options.max_pages, options.revisit)

    async def take_pages(self) -> bool:
        """True once nothing is left, and False if it was stopped."""
        context, options = self.context, self.context.options
        origins = deque(context.origins.all)
        while not self.context.is_stopping:
            self._nudged = False
            busy = Counter(visit.page.origin for visit in self.visits.values() if visit.active)
            free = list(filter(self.hosts.is_open, origins))
            shares = {each: n for each in free if (n := options.per_host - busy[each]) > 0}
            # Visits that wait for a host in trouble leave their room to other hosts.
            room, wait = options.concurrency - sum(busy[each] for each in free), None
            if room > 0 and shares:
                origins.rotate(-1)
                order = self._order(room, shares, options.interval)
                batch = await settled(context.frontier.take(order))
                if batch.pages and context.extras is not None and context.extras.is_shared:
                    await context.rounds.reload()  # They may be of a round that is new to us.
                for page in batch.pages:
                    self._begin(page)
                wait = batch.wait
                if wait is None and not (busy or batch.pages or options.revisit):
                    return True
            if not self._nudged:
                await self.rest(1 if wait is None else wait)
        return False

    async def rest(self, seconds: float) -> None:
        call = self.context.reactor.callLater(seconds, self.nudge)
        self._sleep = Deferred()
        await self._sleep
        if call.active():
            call.cancel()

    def _begin(self, page: Page) -> None:
        def ended(_: object) -> None:
            del self.visits[running]
            if visit.active or self.context.is_stopping or not self.visits:
                self.nudge()

        visit = Visit(self.context, self.hosts, page)
        running = Deferred.fromCoroutine(
            self._put_back(page) if self.context.is_stopping else visit.run()
        )
        self.visits[running] = visit
        # One that is cancelled while it settles keeps its lease, which closing ends.
        running.addErrback(lambda failure: failure.trap(CancelledError))
        running.addErrback(self._fail).addCallback(ended)

    async def _put_back(self, page: Page) -> None:
        await settled(self.context.frontier.postpone(page, 0))

    def _fail(self, failure: Failure) -> None:
        self._failure = self._failure or failure
        self.stop()

    async def _drain(self) -> None:
        reactor = self.context.reactor
        deadline = reactor.seconds() + self.context.options.grace
        while self._has_work_in_flight() and self._failure is None and reactor.seconds() < deadline:
            await self.rest(max(0, deadline - reactor.seconds()))
        visits = list(self.visits)
        for visit in visits:
            visit.cancel()
        await self._last_step(lambda: DeferredList(visits))

    def _has_work_in_flight(self) -> bool:
        return any(self.hosts.is_open(visit.page.origin) for visit in self.visits.values())

    async def _last_step(self, step: Callable[[], object]) -> Any:
        """Neither its failure nor its silence may keep the later steps from being taken."""

        async def take() -> Any:
            return await settled(step())

        result = Deferred.fromCoroutine(take()).addTimeout(_CLOSING_PATIENCE, self.context.reactor)
        return await result.addErrback(self._fail)

    def _every(self, seconds: float, step: Callable[[], Any]) -> None:
        loop = LoopingCall(lambda: Deferred.fromCoroutine(step()))
        loop.clock = self.context.reactor
        loop.start(seconds, now=False).addErrback(self._fail)
        self._loops.append(loop)

    async def _renew(self) -> None:
        await settled(self.context.frontier.renew([each.page for each in self.visits.values()]))

    async def report(self, final: bool = False) -> Counts:
        counts: Counts = await settled(self.context.frontier.counts())
        schedule = self._schedule
        steps = steps_left(self.context, counts, schedule.is_settled, schedule.troubles)
        self.is_complete = not steps
        report(self.context, counts, len(self.visits), verdict_on(steps) if final else "")
        return replace(counts, failed=counts.failed + len(schedule.troubles))
