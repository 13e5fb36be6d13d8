"""One run of a crawl: take pages while there is room, and wind down in good order."""

from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, DeferredList
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from .fetching.visit import Context, Visit, log, settled
from .pages import Counts, Order, Page

_CLOSING_PATIENCE = 30


class Run:
    context: Context

    def __init__(self) -> None:
        self.visits: dict[Deferred[None], Visit] = {}
        self._stopping = False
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
        self._stopping = True
        self.nudge()

    async def crawl(self) -> Counts:
        context, counts = self.context, Counts()
        await settled(context.frontier.open())
        try:
            await settled(context.sink.open())
            if not await settled(context.frontier.add(context.scope.start)):
                log.info("going on with a stored crawl; to start afresh, use another state")
            self._every(context.options.progress, self._report)
            if context.frontier.lease is not None:
                self._every(context.frontier.lease / 3, self._renew)
            await self._take_pages()
        except Exception:
            self._fail(Failure())
        await self._drain()
        for loop in self._loops:
            if loop.running:
                loop.stop()
        await self._last_step(context.sink.close)
        if self._failure is None:
            counts = await self._last_step(self._report)
        await self._last_step(context.frontier.close)
        if self._failure is not None:
            self._failure.raiseException()
        return counts

    async def _take_pages(self) -> None:
        context, options = self.context, self.context.options
        origins = deque(context.scope.origins)
        interval = 1 / options.rate if options.rate else 0
        while not self._stopping:
            self._nudged = False
            busy = Counter(visit.page.origin for visit in self.visits.values() if visit.active)
            shares = {each: n for each in origins if (n := options.per_host - busy[each]) > 0}
            room, wait = options.concurrency - busy.total(), None
            if room > 0 and shares:
                origins.rotate(-1)
                order = Order(room, shares, interval, options.max_pages, options.revisit)
                batch = await settled(context.frontier.take(order))
                for page in batch.pages:
                    self._begin(page)
                wait = batch.wait
                if wait is None and not (busy or batch.pages or options.revisit):
                    return
            if not self._nudged:
                await self._rest(1 if wait is None else wait)

    async def _rest(self, seconds: float) -> None:
        call = self.context.reactor.callLater(seconds, self.nudge)
        self._sleep = Deferred()
        await self._sleep
        if call.active():
            call.cancel()

    def _begin(self, page: Page) -> None:
        def ended(_: object) -> None:
            del self.visits[running]
            if visit.active or not self.visits:
                self.nudge()

        visit = Visit(self.context, page)
        running = Deferred.fromCoroutine(self._put_back(page) if self._stopping else visit.run())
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
        while self.visits and self._failure is None and reactor.seconds() < deadline:
            await self._rest(max(0, deadline - reactor.seconds()))
        visits = list(self.visits)
        for visit in visits:
            visit.cancel()
        await self._last_step(lambda: DeferredList(visits))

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

    async def _report(self) -> Counts:
        stats = self.context.stats
        counts: Counts = await settled(self.context.frontier.counts())
        log.info(
            "pages: {done} done, {queued} queued, {failed} failed, {active} in flight; this run: "
            "{fetched} pages, {records} records, {retried} retries, {skipped} links skipped",
            done=counts.done,
            queued=counts.queued,
            failed=counts.failed,
            active=len(self.visits),
            fetched=stats["done"],
            **{name: stats[name] for name in ("records", "retried", "skipped")},
        )
        return counts
