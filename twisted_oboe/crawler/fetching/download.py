"""One request for one page, and what its response gives: records, links and next pages."""

import inspect
from collections.abc import Awaitable
from dataclasses import replace
from functools import partial
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.python.failure import Failure
from twisted.web.http_headers import Headers

from ...delivery.listeners import Listener
from ...errors import CrawlError, HTTPStatusError
from ...input.encoding import as_utf8
from ...json_lines import exact_loads, json_text
from ...streaming.awaiting import as_deferred
from ...streaming.entry import open_response
from ...streaming.http.upload import body_producer, framed
from ...streaming.http.urls import redacted, resolved
from ...streaming.stream import Stream
from ..context import Context
from ..pages import NO_NOTES, Notes, Page, Remembered
from ..requests import PageRequest
from ..since import HighMark
from .chain import Chain, Watched, listener_for
from .hosts import Hosts
from .links import Follow, link_of, next_links
from .outbox import Outbox

_LINKS_AT_ONCE = 500
_MOST_REMEMBERED = 10_000
_LONGEST_URL = 8192


class Fatal(Exception):
    """Carries an error of the sink or the frontier past what handles those of a page."""


class PageSaysError(CrawlError):
    """The `error` pattern holds."""


def send(
    context: Context, page: Page, listeners: list[Listener], conditional: bool = False
) -> Stream:
    # Straight through the agent: treq would add a third to the cost of a small page.
    url, method, body = page.url.partition("#")[0], b"GET", None
    headers = context.origins.headers_for(page, url, conditional)
    if context.rules.body is not None and page.notes.from_start and not page.notes.by_get:
        if not headers.hasHeader(b"content-type"):
            headers.setRawHeaders(b"content-type", [b"application/json"])
        data = as_utf8(json_text(PageRequest.of(page.url).body(context.rules.body)))
        method, body = b"POST", framed(body_producer(context.reactor, data), headers)
    response = context.agent.request(method, url.encode(), headers, body)
    return open_response((url, *reversed(page.via)), response, context.stream_options, listeners)


class Download:
    def __init__(self, context: Context, hosts: Hosts, outbox: Outbox, page: Page) -> None:
        self.has_records = self.has_matches = False
        self.next_pages: list[Page] = []
        self._context = context
        self._hosts = hosts
        self._outbox = outbox
        self._page = page
        self._url = page.url.partition("#")[0]
        rules, notes = context.rules, page.notes
        paginators = [p for p in rules.paginators if p._applies_to(page.url, notes.from_start)]
        self.chain = Chain(context, page, paginators) if paginators else None
        self.mark = HighMark(rules.since, exact_loads(notes.latest)) if rules.since else None
        self._error = Watched(rules.error)
        self._links: dict[str, None] | None = {} if context.options.in_rounds else None
        self._linked_next: list[Page] = []

    async def run(self) -> Page:
        """The page as it is to be stored. Any error but `Fatal` is the page's."""
        context, page = self._context, self._page
        remembered = Remembered.of(page.remembered) if page.remembered else None
        is_current = bool(remembered and remembered.rules == context.fingerprint)
        conditional = bool(page.etag or page.last_modified) and (is_current or self._links is None)
        stream = send(context, page, self._listeners(), conditional)
        try:
            await stream
        except HTTPStatusError as error:
            if not (error.status == 304 and conditional):
                raise
            return self._unchanged(error.headers, remembered)
        finally:
            context.stats["bytes"] += stream.bytes_received
        if self._error.holding:
            raise PageSaysError(f"it reports an error: {json_text(self._error.holding)}")
        context.stats["no match"] += not self.has_matches
        headers = stream.header()
        self._find_next_pages(headers, True)
        etag, modified = _first(headers, b"etag"), _first(headers, b"last-modified")
        kept = self._to_remember() if etag or modified else None
        if (etag, modified, kept) == (page.etag, page.last_modified, page.remembered):
            return page
        return replace(page, etag=etag, last_modified=modified, remembered=kept)

    def _listeners(self) -> list[Listener]:
        rules = self._context.rules
        return [
            Listener("start", self._started, arity=2),
            *(listener_for(rule.pattern, partial(self._matched, rule), 1) for rule in rules.follow),
            *(listener_for(pattern, self._record, 2) for pattern in rules.emit),
            *self._error.listeners,
            *(self.chain.listeners if self.chain else ()),
        ]

    def _started(self, status: int, headers: Headers) -> Awaitable[None] | None:
        self._context.origins.take_cookies(self._url, headers)
        if self.chain is None and (200 <= status < 300 or status == 304):
            notes = Notes(from_start=self._page.notes.from_start)
            self._linked_next += filter(None, (self._found(x, notes) for x in next_links(headers)))
        holding = self._hosts.heed(self._page.origin, status, headers)
        return None if holding is None else _fatally(holding)

    def _unchanged(self, headers: Headers, remembered: Remembered | None) -> Page:
        self._context.stats["unchanged"] += 1
        self.has_matches = True
        self._find_next_pages(headers, False)
        if remembered is None or self._links is None:
            return self._page
        if not (self.next_pages or self._linked_next):
            self.next_pages = [
                replace(p, depth=p.depth + self._page.depth) for p in remembered.following
            ]
        self._links = dict.fromkeys(remembered.links)
        for link in remembered.links:
            self._found(link)
        return replace(self._page, remembered=self._to_remember())

    def _find_next_pages(self, headers: Headers, has_body: bool) -> None:
        if self.chain is not None:
            latest = json_text(self.mark.latest) if self.mark else None
            self.next_pages = self.chain.next_pages(headers, latest, has_body)

    def _to_remember(self) -> str | None:
        if self._links is None or len(self._links) > _MOST_REMEMBERED:
            return None
        following = (*self.next_pages, *self._linked_next)
        relative = [replace(page, depth=page.depth - self._page.depth) for page in following]
        return Remembered(self._context.fingerprint, list(self._links), relative).text()

    # Records

    def _record(self, value: object, path: object) -> Deferred[None] | None:
        self.has_records = self.has_matches = True
        if self.chain is not None:
            self.chain.see(value)
        if self.mark is not None:
            self.mark.see(value)
        try:
            result = self._context.sink.write(self._url, path, value)
        except Exception:
            self._write_failed(Failure())
        self._context.stats["records"] += 1
        if result is None or not inspect.isawaitable(result):
            return None
        return as_deferred(result).addCallbacks(lambda _: None, self._write_failed)

    def _write_failed(self, failure: Failure) -> None:
        if failure.check(ValueError):
            failure.raiseException()
        raise Fatal(failure.value)

    # Links

    def _matched(self, rule: Follow, node: object) -> Awaitable[None] | None:
        self.has_matches = True
        if (link := link_of(rule, node)) is not None:
            if self.chain is not None:
                self.chain.see(link)
            if self._links is not None and len(self._links) <= _MOST_REMEMBERED:
                self._links[link] = None
            self._found(link)
        elif node is not None:
            self._skip("is not a string, or does not fit its template")
        return _fatally(self._outbox.emptied()) if len(self._outbox) >= _LINKS_AT_ONCE else None

    def _found(self, link: str | bytes, notes: Notes = NO_NOTES) -> Page | None:
        context, depth = self._context, self._page.depth + 1
        if context.options.max_depth is not None and depth > context.options.max_depth:
            return None
        url = resolved(self._url, link) if len(link) <= _LONGEST_URL else None
        if url is None:
            self._skip("is no http(s) URL, or is too long")
        elif (page := Page(url, depth, notes=notes)).origin not in context.origins:
            self._skip("leads to an origin that is not allowed", f" ({page.origin})")
        else:
            self._outbox.put(page)
            return page
        return None

    def _skip(self, why: str, detail: str = "") -> None:
        self._context.stats["skipped"] += 1
        message = "a link in {url} {why}; such links are skipped, and from now on only counted"
        self._context.warn_once(why, message, url=redacted(self._url), why=why + detail)


async def _fatally(step: Awaitable[Any]) -> None:
    try:
        await step
    except CancelledError:
        raise
    except Exception as error:
        raise Fatal(error) from None


def _first(headers: Headers, name: bytes) -> str | None:
    values = headers.getRawHeaders(name)
    return values[0].decode("latin-1") if values else None
