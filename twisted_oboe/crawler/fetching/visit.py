"""One attempt at one page.

The page is settled in the frontier only after its records are flushed and its links stored. So a
crawler that dies at any moment loses nothing, and repeats only the pages that it had in flight.
"""

import inspect
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.logger import Logger
from twisted.python.failure import Failure
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent

from ...delivery.listeners import Listener, PatternListener
from ...errors import CrawlError, HTTPStatusError, OboeError
from ...patterns.compiler import Use
from ...streaming.entry import open_response
from ...streaming.flow import as_deferred
from ...streaming.http.request import MOST_REDIRECTS
from ...streaming.http.response import REDIRECTS
from ...streaming.http.urls import redacted, resolved
from ...streaming.options import StreamOptions
from ...streaming.stream import Stream
from ..pages import Page
from ..plan import CrawlOptions, Origins, Rules
from . import retries
from .links import Follow, link_of, next_links
from .outbox import Outbox

log = Logger(namespace="twisted_oboe.crawler")

_LINKS_AT_ONCE = 500
_LONGEST_URL = 8192
_LONGEST_REASON = 500


@dataclass
class Context:
    """What all the visits of a run share."""

    reactor: Any
    rules: Rules
    scope: Origins
    options: CrawlOptions
    frontier: Any
    sink: Any
    agent: IAgent
    stream_options: StreamOptions
    nudge: Callable[[], None]
    stats: Counter[str] = field(default_factory=Counter)

    async def store_links(self, links: list[Page]) -> None:
        if await settled(self.frontier.add(links)):
            self.nudge()


async def settled(result: Awaitable[Any] | object) -> Any:
    """A sink's or a frontier's result, which may have to be waited for."""
    return await as_deferred(result) if inspect.isawaitable(result) else result


class _Fatal(Exception):
    """Carries an error of the sink or the frontier through the stream."""


class Visit:
    def __init__(self, context: Context, page: Page) -> None:
        self.page = page
        self.active = True  # whether it counts against the caps
        self._context = context
        self._links = Outbox(context.reactor, context.store_links)
        self._has_records = False

    async def run(self) -> None:
        """An error from here is the sink's or the frontier's, and ends the crawl."""
        context = self._context
        try:
            outcome = await self._fetch()
            if self._has_records:
                await settled(context.sink.flush())
            await self._links.emptied()
        except CancelledError:
            await settled(context.frontier.postpone(self.page, 0))
            return
        finally:
            self._links.close()
        if isinstance(outcome, Page):
            finished = context.frontier.finish(outcome)
            if inspect.isawaitable(finished):
                finished = as_deferred(finished)
                # The next page may be asked for now, since a frontier works in order.
                self.active = False
                context.nudge()
                await finished
            context.stats["done"] += 1
        else:
            await self._settle_fault(outcome)

    async def _fetch(self) -> Page | Exception:
        """The page as it is to be remembered, or what was wrong with it."""
        context, page = self._context, self.page
        if page.attempts or page.reason:
            page = replace(page, attempts=0, reason=None)
        stream = None
        try:
            stream = self._open()
            await stream
        except _Fatal as fatal:
            raise fatal.args[0] from fatal.args[0].__cause__
        except CancelledError:
            raise
        except HTTPStatusError as error:
            if error.status == 304 and (page.etag or page.last_modified):
                context.stats["unchanged"] += 1
                return page
            if error.status in REDIRECTS and error.headers.hasHeader(b"location"):
                return self._redirect(error.headers) or page
            return error
        except Exception as error:
            return error
        finally:
            context.stats["bytes"] += stream.bytes_received if stream else 0
        etag, modified = (_first(stream.header(), name) for name in (b"etag", b"last-modified"))
        if (etag, modified) == (page.etag, page.last_modified):
            return page
        return replace(page, etag=etag, last_modified=modified)

    def _open(self) -> Stream:
        # Straight through the agent: treq would add a third to the cost of a small page.
        context, page = self._context, self.page
        listeners = [Listener("start", self.started, arity=2)]
        for rule in context.rules.follow:
            listeners.append(
                PatternListener(Use.NODE, rule.pattern, partial(self.matched, rule), 1, 1)
            )
        listeners += (PatternListener(Use.NODE, p, self.record, 1, 2) for p in context.rules.emit)
        response = context.agent.request(b"GET", page.url.encode(), context.scope.headers_for(page))
        return open_response(page.url, response, context.stream_options, listeners)

    # Records

    def record(self, value: object, path: object) -> Deferred[None] | None:
        self._has_records = True
        try:
            result = self._context.sink.write(self.page.url, path, value)
        except Exception:
            self._write_failed(Failure())
        self._context.stats["records"] += 1
        if result is None or not inspect.isawaitable(result):
            return None
        return as_deferred(result).addCallbacks(lambda _: None, self._write_failed)

    def _write_failed(self, failure: Failure) -> None:
        if failure.check(ValueError):
            failure.raiseException()
        raise _Fatal(failure.value)

    # Links

    def started(self, status: int, headers: Headers) -> None:
        if 200 <= status < 300:
            for target in next_links(headers):
                self._found(target)

    def matched(self, rule: Follow, node: object) -> Awaitable[None] | None:
        link = link_of(rule, node)
        if link is not None:
            self._found(link)
        elif node is not None:
            self._skip("is not a string, or does not fit its template")
        return self._catch_up() if len(self._links) >= _LINKS_AT_ONCE else None

    def _found(self, link: str | bytes) -> None:
        context, depth = self._context, self.page.depth + 1
        if context.options.max_depth is not None and depth > context.options.max_depth:
            return
        url = resolved(self.page.url, link) if len(link) <= _LONGEST_URL else None
        if url is None:
            self._skip("is no http(s) URL, or is too long")
        elif (page := Page(url, depth)).origin not in context.scope.origins:
            self._skip("leads to an origin that is not allowed", f" ({page.origin})")
        else:
            self._links.put(page)

    def _skip(self, why: str, detail: str = "") -> None:
        stats = self._context.stats
        stats["skipped"] += 1
        stats[why] += 1
        if stats[why] == 1:
            message = "a link in {url} {why}; such links are skipped, and from now on only counted"
            log.warn(message, url=redacted(self.page.url), why=why + detail)

    def _redirect(self, headers: Headers) -> CrawlError | None:
        """Its target is a link like any other, so it is checked, paced and fetched once."""
        page = self.page
        url = resolved(page.url, headers.getRawHeaders(b"location", [])[0])
        via = (*page.via, page.url)
        if url is None:
            return CrawlError("it redirects to what is no http(s) URL")
        target = Page(url, page.depth, via=via)
        if target.origin not in self._context.scope.origins:
            return CrawlError(f"it redirects to {target.origin}, which is not allowed")
        if url in via or len(via) > MOST_REDIRECTS:
            return CrawlError("its redirects do not end")
        self._links.put(target)
        return None

    async def _catch_up(self) -> None:
        try:
            await self._links.emptied()
        except Exception as error:
            raise _Fatal(error) from None

    # Faults

    async def _settle_fault(self, error: Exception) -> None:
        context, options = self._context, self._context.options
        reason = str(error) if isinstance(error, OboeError) else f"{type(error).__name__}: {error}"
        page = replace(self.page, attempts=self.page.attempts + 1, reason=reason[:_LONGEST_REASON])
        delay = retries.backoff(options.backoff, page.attempts)
        if isinstance(error, HTTPStatusError):
            asked = retries.retry_after(error.headers, context.reactor.seconds())
            delay = max(delay, asked or 0)
            if error.status == 429 and asked:
                await settled(context.frontier.hold(page.origin, asked))
        if retries.is_transient(error) and page.attempts <= options.retries:
            await settled(context.frontier.postpone(page, delay))
            context.stats["retried"] += 1
        else:
            await settled(context.frontier.fail(replace(page, attempts=0)))
            context.stats["failed"] += 1
            log.warn("{url} failed: {reason}", url=redacted(page.url), reason=page.reason)


def _first(headers: Headers, name: bytes) -> str | None:
    values = headers.getRawHeaders(name)
    return values[0].decode("latin-1") if values else None
