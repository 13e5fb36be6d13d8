"""Leaving a host alone while it asks for that, or is in trouble.

Faults of many pages in a row may mean a host in trouble, or a run of broken pages. To tell which,
we *probe*: ask for the head of a page that was good, or of any other. Probes use no attempts.
"""

import itertools
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from twisted.internet.defer import DeferredLock
from twisted.web.http_headers import Headers

from ...errors import CrawlError
from ...streaming.http.retries import asked_wait, backoff
from ..context import Context
from ..pages import Page
from ..waiting import log, settled

_MANY = 10
_SHORTEST_WAIT = 0.01
_POLL = 1.0

Probe = Callable[[Page], Awaitable[str | None]]  # gives the host's fault, if it still has one


@dataclass
class _Health:
    good: Page | None = None
    suspects: set[str] = field(default_factory=set)  # the pages that have failed since that one
    examining: DeferredLock = field(default_factory=DeferredLock)
    holds: int = 0  # that have ended
    is_given_up: bool = False  # until a page is good
    held_until: float = 0


class Hosts:
    def __init__(self, context: Context) -> None:
        self.holds: Counter[str] = Counter()  # by cause
        self._context = context
        self._health = {origin: _Health() for origin in context.origins.all}

    def is_open(self, origin: str) -> bool:
        return not self._health[origin].examining.locked

    def held(self) -> int:
        now = self._context.reactor.seconds()
        return sum(health.held_until > now for health in self._health.values())

    def generation(self, origin: str) -> int:
        return self._health[origin].holds

    def heed(self, origin: str, status: int, headers: Headers) -> Awaitable[None] | None:
        """Hold the origin if this response asks for it."""
        asked = asked_wait(status, headers, self._context.reactor.seconds())
        return self._hold(origin, *asked) if asked and asked[0] > 0 else None

    def note_good(self, page: Page) -> None:
        health = self._health[page.origin]
        health.good, health.is_given_up = page, False
        health.suspects.clear()

    async def excuses(self, page: Page, generation: int, is_last: bool, probe: Probe) -> bool:
        """Whether a page's fault was the host's. If so, this returns once the hold has ended.

        `generation` is from when the page was asked for. `is_last` means its last attempt.
        """
        context, health = self._context, self._health[page.origin]
        if context.extras is None or health.is_given_up:
            return health.holds != generation
        health.suspects.add(page.url)
        insists = is_last and context.options.patience is not None
        async with health.examining:
            if health.holds == generation and (insists or len(health.suspects) >= _MANY):
                await self._examine(health, page, probe)
        context.nudge()
        return health.holds != generation

    async def _examine(self, health: _Health, page: Page, probe: Probe) -> None:
        context, options, origin = self._context, self._context.options, page.origin
        began, waits = context.reactor.seconds(), 0
        for count in itertools.count():
            await self._await_end_of_hold(origin, began)
            witness = await self._witness(health, page, count)
            if (found := await probe(witness)) is None:
                break
            left = began + (options.patience or 0) - context.reactor.seconds()
            if options.patience is None and waits == options.retries:
                health.is_given_up = True
                break
            if options.patience is not None and left <= 0:
                raise _out_of_patience(origin, options.patience, found)
            waits += 1
            wait = backoff(max(options.backoff, _SHORTEST_WAIT), waits)
            await self._hold(
                origin, wait if options.patience is None else min(wait, left), "faults", found
            )
        health.suspects.clear()
        if waits:
            health.holds += 1
            outcome = (
                "is still in trouble; its pages get their attempts"
                if health.is_given_up
                else "is back"
            )
            log.info("{origin} {outcome}", origin=origin, outcome=outcome)

    async def _witness(self, health: _Health, page: Page, count: int) -> Page:
        assert self._context.extras is not None
        if health.good is not None and count % 2 == 0:
            return health.good
        sample: Page | None = await self._context.extras.sample(page.origin)
        return sample or page

    async def _await_end_of_hold(self, origin: str, began: float) -> None:
        """Asking again and again, since somebody may lift it."""
        context, patience = self._context, self._context.options.patience
        assert context.extras is not None
        while (left := await context.extras.held_for(origin)) > 0:
            if patience is not None and context.reactor.seconds() > began + patience + _POLL:
                raise _out_of_patience(origin, patience, f"it asks for {left:.0f} seconds more")
            await context.sleep(min(left, _POLL))
        self._health[origin].held_until = 0

    async def _hold(self, origin: str, seconds: float, cause: str, detail: str = "") -> None:
        health, until = self._health[origin], self._context.reactor.seconds() + seconds
        # The pages in flight all bring the same news.
        if health.held_until <= until - min(seconds, _POLL):
            self.holds[cause] += 1
            message = "{origin} is left alone for {seconds:.3g} seconds, until {end}: {why}"
            log.warn(
                message, origin=origin, seconds=seconds, end=_clock_time(until), why=detail or cause
            )
        health.held_until = max(health.held_until, until)
        await settled(self._context.frontier.hold(origin, seconds))


def _clock_time(moment: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(moment))


def _out_of_patience(origin: str, patience: float, fault: str) -> CrawlError:
    return CrawlError(
        f"{origin} is still in trouble after {patience:g} seconds (patience): {fault}"
    )
