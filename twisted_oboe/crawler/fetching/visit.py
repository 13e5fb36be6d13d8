"""One attempt at one page.

The page is settled in the frontier only after its records are flushed and its links stored. So a
crawler that dies at any moment loses nothing, and repeats only the pages that it had in flight.
"""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from twisted.internet.defer import CancelledError
from twisted.web.http_headers import Headers

from ...delivery.listeners import Listener
from ...errors import CrawlError, HTTPStatusError
from ...streaming.awaiting import as_deferred
from ...streaming.http import retries
from ...streaming.http.urls import redacted
from ..context import Context
from ..pages import Page
from ..rounds.chains import contribute
from ..rounds.shapes import UNCHANGED
from ..waiting import log, settled
from . import faults, redirects
from .chain import place_in_chain
from .download import Download, send
from .faults import BrokenChain, Fatal, WrongPage
from .hosts import Hosts
from .outbox import Outbox
from .redirects import Plan

_Result = TypeVar("_Result")


class Visit:
    def __init__(self, context: Context, hosts: Hosts, page: Page) -> None:
        self.page = page
        self.active = True  # whether it counts against the caps
        self._context = context
        self._hosts = hosts
        self._generation = hosts.generation(page.origin)
        self._links = Outbox(context.reactor, self._store_links)
        self._downloads: list[Download] = []
        self._borrowed: list[str] = []
        self._reached: Page | None = None  # a redirect's target, fetched for this page's sake

    async def run(self) -> None:
        """An error from here is the sink's or the frontier's, and ends the crawl."""
        if self.page.notes.resource not in self._context.resources:  # It is configured no more.
            await self._finish(self.page)
            return
        try:
            outcome = await self._secure(await self._fetch())
            if isinstance(outcome, Exception):
                await self._settle_fault(outcome)
                return
        except CancelledError:
            await settled(self._context.frontier.postpone(self.page, 0))
            return
        finally:
            self._links.close()
            self._context.borrowed.difference_update(self._borrowed)
        await (self._defer() if outcome is None else self._finish(outcome))

    # Fetching

    async def _fetch(self) -> Page | Exception | None:
        """The page as it is to be stored, what was wrong with it, or `None` to come back later."""
        context, page = self._context, self._marked(self.page)
        if page.attempts or page.reason or page.notes.deferrals:
            notes = page.notes._replace(cause=None, deferrals=0)
            page = replace(page, attempts=0, reason=None, notes=notes)
        current = page
        while True:
            outcome = await self._authorized(current, self._download)
            if isinstance(outcome, Page):
                if current is page:
                    return outcome
                self._reached = outcome if self._downloads[-1].has_matches else None
                return page
            notes = current.notes
            if faults.status_of(outcome) == 404 and notes.may_be_missing and not notes.is_promised:
                if notes.step:
                    log.info("a 404 ends the pages of {url}", url=redacted(page.url))
                return page
            try:
                target = redirects.target_of(context, current, outcome)
            except CrawlError as error:
                return error
            if target is None:
                return outcome
            if (
                context.extras is not None
                and notes.step
                and (await place_in_chain(context, target))[0]
            ):
                return WrongPage("it redirects to an earlier page of its chain")
            is_permanent = current is page and faults.status_of(outcome) not in redirects.TEMPORARY
            if is_permanent or context.extras is None:
                self._links.add(target)
                return page
            if (plan := await redirects.plan_for(context, self.page, target)) is not Plan.FETCH:
                return page if plan is Plan.DONE else None
            self._borrowed.append(target.url)
            await redirects.await_turn(context, target)
            current = target

    def _marked(self, page: Page) -> Page:
        """A start URL that was first stored as a link, or by format 1, has no such note."""
        rules = self._context.resources.get("")
        if page.notes.from_start or rules is None or page.url not in rules.start_urls:
            return page
        return replace(page, notes=page.notes._replace(from_start=True))

    def _download(self, page: Page) -> Awaitable[Page]:
        self._downloads.append(Download(self._context, self._hosts, self._links, page))
        return self._downloads[-1].run()

    async def _authorized(
        self, page: Page, request: Callable[[Page], Awaitable[_Result]]
    ) -> _Result | Exception:
        """Its result or its fault. The first 401 leads to fresh headers, if there can be any."""
        origins, may_refresh = self._context.origins, True
        while True:
            generation = origins.generation
            try:
                return await request(page)
            except Fatal as fatal:
                raise fatal.args[0] from fatal.args[0].__cause__
            except CancelledError:
                raise
            except Exception as error:
                if not (
                    faults.status_of(error) == 401
                    and may_refresh
                    and origins.can_refresh(page.origin)
                ):
                    return error
            may_refresh = False
            await origins.refresh(generation)

    async def _probe(self, page: Page) -> str | None:
        outcome = await self._authorized(self._marked(page), self._ask_for_head)
        if not isinstance(outcome, Exception):
            return None
        try:
            target = redirects.target_of(self._context, page, outcome)
        except CrawlError:
            return None
        if target is not None:
            return await self._probe(target)
        return faults.reason_of(outcome) if faults.may_be_the_hosts(outcome) else None

    async def _ask_for_head(self, page: Page) -> None:
        def started(status: int, headers: Headers) -> object:
            if status < 300:
                stream.abort()
            return self._hosts.heed(page.origin, status, headers)

        stream = send(self._context, page, [Listener("start", started, arity=2)])
        await stream

    # Storing

    async def _store_links(self, links: list[Page]) -> None:
        if await settled(self._context.frontier.add(links)):
            self._context.nudge()

    async def _secure(self, outcome: Page | Exception | None) -> Page | Exception | None:
        """Make safe all that the page has given."""
        context, download, has_joined = self._context, self._downloads[-1], False
        try:
            for following in download.next_pages if isinstance(outcome, Page) else ():
                added = context.frontier.add([following])
                context.nudge()  # A frontier works in order, so one turn can add and take it.
                if not await settled(added) and download.chain is not None:
                    has_joined |= await download.chain.joins_another(following)
        except BrokenChain as error:
            outcome = error
        await download.records.store(is_sound=isinstance(outcome, Page | BrokenChain))
        await self._links.emptied()
        if context.extras is not None and isinstance(outcome, Page | BrokenChain):
            matched = {UNCHANGED} if download.is_unchanged else download.rules_matched()
            await context.shapes.note_matches(download.rules, matched)
        if isinstance(outcome, Page) and outcome.notes.owner is not None:
            await contribute(context, download.rules, outcome, download.contribution(has_joined))
        if self._reached is not None and context.extras is not None and isinstance(outcome, Page):
            await context.extras.remember(self._reached)
        return outcome

    async def _finish(self, page: Page) -> None:
        context = self._context
        self._hosts.note_good(page)
        finished = context.frontier.finish(page)
        if inspect.isawaitable(finished):
            finished = as_deferred(finished)
            # The next page may be asked for now, since a frontier works in order.
            self.active = False
            context.nudge()
            await finished
        context.stats["done"] += 1

    async def _defer(self) -> None:
        notes = self.page.notes._replace(deferrals=self.page.notes.deferrals + 1)
        delay = retries.backoff(self._context.options.backoff, notes.deferrals)
        await settled(self._context.frontier.postpone(replace(self.page, notes=notes), delay))

    async def _settle_fault(self, error: Exception) -> None:
        context, options, status = self._context, self._context.options, faults.status_of(error)
        reason, attempts = faults.reason_of(error), self.page.attempts + 1
        of_host = faults.may_be_the_hosts(error)
        retried = faults.deserves_retry(error) or (
            status == 401 and context.origins.can_refresh(self.page.origin)
        )
        allowed = 1 + options.retries if retried else 1
        if of_host:
            if await self._hosts.excuses(
                self.page, self._generation, attempts >= allowed, self._probe
            ):
                await settled(context.frontier.postpone(replace(self.page, reason=reason), 0))
                context.stats["retried"] += 1
                return
            # The host may have come back just before it was probed.
            allowed += options.patience is not None
        if attempts < allowed:
            delay = retries.backoff(options.backoff, attempts)
            if isinstance(error, HTTPStatusError):
                delay = max(
                    delay, retries.retry_after(error.headers, context.reactor.seconds()) or 0
                )
            await settled(
                context.frontier.postpone(
                    replace(self.page, attempts=attempts, reason=reason), delay
                )
            )
            context.stats["retried"] += 1
            return
        notes = self.page.notes._replace(cause=faults.cause_of(error, retried))
        context.stats["premature"] += notes.cause == "premature"
        await settled(
            context.frontier.fail(replace(self.page, attempts=0, reason=reason, notes=notes))
        )
        context.stats["failed"] += 1
        log.warn("{url} failed: {reason}", url=redacted(self.page.url), reason=reason)
