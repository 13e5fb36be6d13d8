"""One request for one page, and what its response gives: records, links and next pages."""

from collections.abc import Awaitable
from dataclasses import replace
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred
from twisted.web.http_headers import Headers

from ...delivery.listeners import Listener, PatternListener
from ...errors import HTTPStatusError
from ...input.encoding import as_utf8
from ...json_lines import json_text
from ...patterns.compiler import Use
from ...streaming.entry import open_response
from ...streaming.http.retries import server_time
from ...streaming.http.upload import body_producer, framed
from ...streaming.http.urls import redacted, resolved
from ...streaming.stream import Stream
from ..context import Context
from ..pages import Page, Remembered
from ..rounds.chains import Contribution
from .chain import ChainPage, Watched
from .faults import BrokenChain, WrongPage, fatally
from .hosts import Hosts
from .links import Follow, link_of, next_links
from .outbox import Outbox
from .records import MOST_REMEMBERED, PageRecords
from .requests import PageRequest

_LINKS_AT_ONCE = 500
_LONGEST_URL = 8192


def send(
    context: Context, page: Page, listeners: list[Listener], conditional: bool = False
) -> Stream:
    # Straight through the agent: treq would add a third to the cost of a small page.
    url, method, body = page.url.partition("#")[0], b"GET", None
    rules = context.resources.get(page.notes.resource) or next(iter(context.resources.values()))
    headers = context.origins.headers_for(page, url, conditional)
    if rules.body is not None and page.notes.from_start and not page.notes.by_get:
        if not headers.hasHeader(b"content-type"):
            headers.setRawHeaders(b"content-type", [b"application/json"])
        data = as_utf8(json_text(PageRequest.of(page.url).body(rules.body)))
        method, body = b"POST", framed(body_producer(context.reactor, data), headers)
    response = context.agent.request(method, url.encode(), headers, body)
    options = context.stream_options[rules.name]
    return open_response((url, *reversed(page.via)), response, options, listeners)


class Download:
    """`matched` names the rules that have had a match."""

    def __init__(self, context: Context, hosts: Hosts, outbox: Outbox, page: Page) -> None:
        self.has_matches = self.is_unchanged = False
        self.next_pages: list[Page] = []
        self.matched: set[str] = set()
        self.rules = rules = context.resources[page.notes.resource]
        self.records = PageRecords(context, rules, page)
        self._context = context
        self._hosts = hosts
        self._outbox = outbox
        self._page = page
        self._request = PageRequest.of(page.url)
        notes = page.notes
        paginators = [p for p in rules.paginators if p._applies_to(page.url, notes.from_start)]
        self.chain = None
        if context.extras is not None and (paginators or notes.is_of_chain):
            self.chain = ChainPage(context, rules, page, paginators)
        reads_total = notes.owner and (rules.rows_shift or not notes.step)
        self._total = Watched(rules.resource.total if reads_total else None)
        self._token = Watched(rules.token if notes.owner else None)
        self._links: dict[str, None] | None = {} if context.options.in_rounds else None
        self._header_links: list[str] = []

    async def run(self) -> Page:
        """The page as it is to be stored. Any error but `Fatal` is the page's."""
        context, page = self._context, self._page
        remembered = Remembered.of(page.remembered) if page.remembered else None
        conditional = bool(page.etag or page.last_modified) and self._may_be_unchanged(remembered)
        stream = send(context, page, self._listeners(), conditional)
        try:
            await stream
        except HTTPStatusError as error:
            if not (error.status == 304 and conditional):
                raise
            return self._unchanged(error.headers, remembered)
        finally:
            context.stats["bytes"] += stream.bytes_received
        self.records.encode_waiting()
        context.stats["no match"] += not self.has_matches
        headers = stream.header()
        if self._token.last not in (None, ""):
            self.records.high, self.records.has_since = self._token.last, True
        if self.chain is not None:
            await self._judge(self.chain, headers)
        etag, modified = _first(headers, b"etag"), _first(headers, b"last-modified")
        kept = self._to_remember() if etag or modified else None
        if (etag, modified, kept) == (page.etag, page.last_modified, page.remembered):
            return page
        return replace(page, etag=etag, last_modified=modified, remembered=kept)

    def contribution(self, has_joined: bool) -> Contribution:
        """To the record of its chain."""
        is_cut = self.chain is not None and self.chain.is_cut
        total, records = _count_in(self._total.last), self.records
        # A row that is added later would make up for one that a deletion has made us miss.
        has_shrunk = bool(total and total < self._page.notes.total)
        return Contribution(records.high, total, records.counted, is_cut, has_joined, has_shrunk)

    def rules_matched(self) -> set[str]:
        more = {"since": self.records.has_since, "total": _count_in(self._total.last) is not None}
        more |= {f"field {n}": n not in self.records.unseen for n in self.rules.records.names}
        return self.matched | {name for name, has_matched in more.items() if has_matched}

    def _may_be_unchanged(self, remembered: Remembered | None) -> bool:
        context, rules = self._context, self.rules
        if remembered is None:  # Older formats stored nothing for a revisit.
            return context.options.revisit is not None and not context.rounds.epoch(rules)
        is_whole = context.options.revisit is not None or remembered.more.get("is_whole", False)
        return is_whole and remembered.rules == self._terms()

    def _terms(self) -> str:
        """A 304 must stand for all that these ask of a page."""
        output = self._context.outputs[self.rules.name]
        asked = f"{output.remembers_keys:d}{self.rules.resource.total is not None:d}"
        return self._context.rounds.terms(self.rules) + asked

    def _listeners(self) -> list[Listener]:
        rules, records = self.rules, self.rules.records
        listeners: list[Listener] = [Listener("start", self._started, arity=2)]
        for number, rule in enumerate(rules.follow):
            follow = partial(self._matched, f"follow {number}", rule)
            listeners.append(PatternListener(Use.NODE, rule.pattern, follow, arity=1))
        for number, pattern in enumerate(rules.emit):
            take = partial(self._record, f"emit {number}", not number)
            listeners.append(PatternListener(records.use, pattern, take, arity=2, row=records.row))
        listeners += (*self._total.listeners, *self._token.listeners)
        return [*listeners, *(self.chain.listeners() if self.chain else ())]

    def _started(self, status: int, headers: Headers) -> Awaitable[None] | None:
        context, chain = self._context, self.chain
        context.origins.take_cookies(self._request.url, headers)
        if self.rules.since is not None:
            self.records.now = server_time(headers, context.reactor.seconds())
            self.records.began = self._page.notes.began or self.records.now
        if chain is not None:
            chain.began = self.records.began
            chain.check_status(status)
        if not (chain and chain.has_paginator) and (200 <= status < 300 or status == 304):
            for link in next_links(headers):
                self._found_in_header(link.decode("latin-1"))
        holding = self._hosts.heed(self._page.origin, status, headers)
        return None if holding is None else fatally(holding)

    async def _judge(self, chain: ChainPage, headers: Headers) -> None:
        try:
            self.next_pages = chain.next_pages(headers, self._latest(), self._total_to_pass_on())
        except BrokenChain as trouble:
            chain.trouble = trouble
        leads_on = bool(self.next_pages or chain.links or chain.is_cut)
        await fatally(chain.check_body(leads_on, self.has_matches), WrongPage)
        if chain.trouble is not None:
            raise chain.trouble
        if self.has_matches and not leads_on:
            chain.check_last(headers)

    def _total_to_pass_on(self) -> int:
        return _count_in(self._total.last) or self._page.notes.total

    def _latest(self) -> str | None:
        return None if self.records.latest is None else json_text(self.records.latest)

    # What a 304 stands for

    def _unchanged(self, headers: Headers, remembered: Remembered | None) -> Page:
        self._context.stats["unchanged"] += 1
        self.has_matches = self.is_unchanged = True
        chain, page = self.chain, self._page
        if chain is not None:
            self.next_pages = chain.next_pages(headers, self._latest(), 0, has_body=False)
        if remembered is None or not remembered.more.get("is_whole"):
            return page
        more = remembered.more
        self.records.stand_for(more.get("keys", []), more.get("counted", []), more.get("high"))
        self._total.last = more.get("total")
        if chain is not None and not self.next_pages:
            for old in remembered.following:
                kept = ("records_before", "may_be_missing", "is_promised", "total")
                notes = chain.notes_for_next(**{name: getattr(old.notes, name) for name in kept})
                self.next_pages.append(Page(old.url, page.depth, notes=notes))
        for link in () if self._header_links else more.get("header_links", ()):
            self._found_in_header(link)
        self._links = dict.fromkeys(remembered.links)
        for link in remembered.links:
            self._found(link)
        if chain is not None and chain.trouble is not None:
            raise chain.trouble
        return replace(page, remembered=self._to_remember())

    def _to_remember(self) -> str:
        records, links = self.records, list(self._links or ())
        longest = max(map(len, (links, records.keys, records.counted)))
        if self._links is None or longest > MOST_REMEMBERED:
            return Remembered(self._terms(), [], [], {}).text()
        more = {
            "keys": records.keys,
            "counted": records.counted,
            "header_links": self._header_links,
        }
        kept: dict[str, Any] = {name: value for name, value in more.items() if value}
        kept |= {"is_whole": True, "high": records.high, "total": _count_in(self._total.last)}
        return Remembered(self._terms(), links, self.next_pages, kept).text()

    # Records and links

    def _record(self, rule: str, is_first: bool, node: Any, path: Any) -> Deferred[None] | None:
        self.has_matches = True
        self.matched.add(rule)
        if (chain := self.chain) is not None:
            chain.emitted.count += is_first
            chain.see(node)
        return self.records.take(node, path)

    def _matched(self, name: str, rule: Follow, node: object) -> Awaitable[None] | None:
        self.matched.add(name)
        self.has_matches |= node is not None
        if (link := link_of(rule, node)) is not None:
            if self._links is not None and len(self._links) <= MOST_REMEMBERED:
                self._links[link] = None
            is_next = self._found(link)
            if self.chain is not None:
                self.chain.note_followed(node)
                if not is_next:
                    self.chain.see(link)
        elif node is not None:
            self._skip("is not a string, or does not fit its template")
        return fatally(self._outbox.emptied()) if len(self._outbox) >= _LINKS_AT_ONCE else None

    def _found_in_header(self, link: str) -> None:
        self._header_links.append(link)
        self._found(link.encode("latin-1"), is_in_header=True)

    def _found(self, link: str | bytes, is_in_header: bool = False) -> bool:
        """Whether it is a next page."""
        context, page, chain = self._context, self._page, self.chain
        url = resolved(self._request.url, link) if len(link) <= _LONGEST_URL else None
        if chain is not None and not (is_in_header or (url and chain.takes(url))):
            chain = None
        notes = page.notes.for_link()
        if chain is not None:
            notes = chain.notes_for_next(by_rule=is_in_header)
        elif is_in_header and context.extras is not None:  # A linked page begins a chain.
            notes = notes._replace(step=1)
        if context.options.max_depth is not None and page.depth >= context.options.max_depth:
            if chain is not None and url != self._request.url:
                chain.note_cut()
        elif url is None:
            self._skip("is no http(s) URL, or is too long")
            if chain is not None:
                chain.trouble = BrokenChain("its next page has no http(s) URL, or too long a one")
        elif (origin := Page(url).origin) not in context.origins:
            self._skip("leads to an origin that is not allowed", f" ({origin})")
            if chain is not None:
                chain.refuse(origin)
        else:
            self._outbox.add(Page(self._request.leading_to(url), page.depth + 1, notes=notes))
            if chain is not None and url != self._request.url:
                chain.links[url] = None
        return chain is not None

    def _skip(self, why: str, detail: str = "") -> None:
        self._context.stats["skipped"] += 1
        message = "a link in {url} {why}; such links are skipped, and from now on only counted"
        self._context.warn_once(why, message, url=redacted(self._request.url), why=why + detail)


def _count_in(value: object) -> int | None:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 20:
        return int(value)
    return value if type(value) is int else None


def _first(headers: Headers, name: bytes) -> str | None:
    values = headers.getRawHeaders(name)
    return values[0].decode("latin-1") if values else None
