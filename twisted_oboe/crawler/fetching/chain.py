"""One page's part in a chain. It must lead on or show the chain's end, or else it breaks the chain.

So when no page of a round is queued or has failed, every chain has shown its end.
"""

import hashlib
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from twisted.web.http_headers import Headers

from ...delivery.listeners import PatternListener
from ...json_lines import json_text
from ...patterns.compiler import Pattern, Use
from ...patterns.program import Program
from ...streaming.http.urls import redacted
from ..config.options import digest
from ..config.paginators import Offset, PageNumber, Paginator, Seen
from ..config.rules import Rules
from ..context import Context
from ..pages import Notes, Page
from ..waiting import log
from .envelope import Envelope, Offer
from .faults import BrokenChain, NotReady, WrongPage
from .requests import PageRequest

_HASHED_RECORDS = 10  # and the last


class Watched:
    """The matches of one pattern."""

    def __init__(self, pattern: Pattern | Program | None) -> None:
        self.pattern = pattern
        self.count = 0
        self.last: Any = None
        self.holding: Any = None  # the first that is not false, null, zero or empty
        self.listeners = []
        if pattern is not None:
            self.listeners = [PatternListener(Use.NODE, pattern, self._see, arity=1, collects=True)]

    def _see(self, node: object) -> None:
        self.count += 1
        self.last = node
        self.holding = self.holding or node


class _Paging:
    """One paginator on one page."""

    def __init__(self, paginator: Paginator, emitted: Watched) -> None:
        self.paginator = paginator
        pattern = getattr(paginator, "pattern", None)
        self.counts = isinstance(paginator, PageNumber | Offset)
        self.matches = emitted if pattern is None and self.counts else Watched(pattern)
        self.more = Watched(paginator.more)

    def unmatched(self, headers: Headers) -> str | None:
        """What it looks for, if the page has no such place."""
        watched = self.matches if self.paginator.more is None else self.more
        if (header := getattr(self.paginator, "header", None)) and watched is self.matches:
            return None if headers.hasHeader(header) else f"the header {header}"
        return None if watched.count or watched.pattern is None else repr(watched.pattern)


class ChainPage:
    """`emitted` counts the matches of the first `emit`. `links` are the next pages by link."""

    def __init__(
        self, context: Context, rules: Rules, page: Page, paginators: list[Paginator]
    ) -> None:
        self._context = context
        self._rules = rules
        self._page = page
        self._url = urlsplit(page.url)
        self._records = hashlib.blake2b(digest_size=8)
        self._count = 0
        self._last: object = None
        self.emitted = Watched(None)
        self.began = page.notes.began
        self.links: dict[str, None] = {}
        self._followed: list[object] = []  # the first matches of `follow`, and the last
        self.is_cut = False
        self.trouble: BrokenChain | None = None
        self._pagings = [_Paging(each, self.emitted) for each in paginators]
        self._envelope = Envelope(rules.envelope) if page.notes.is_of_chain else None

    @property
    def has_paginator(self) -> bool:
        return bool(self._pagings)

    def listeners(self) -> Iterator[PatternListener]:
        for paging in self._pagings:
            yield from (*paging.matches.listeners, *paging.more.listeners)
        yield from self._envelope.listeners() if self._envelope else ()

    def check_status(self, status: int) -> None:
        notes = self._page.notes
        if notes.step and status == 202:
            raise NotReady("it is a next page, and was answered with 202 Accepted")
        if status in (204, 205) and notes.is_promised:
            raise WrongPage(f"the page before it has said that there is more, but it is a {status}")

    def see(self, record: object) -> None:
        """A record, or what stands for a link."""
        self._count += 1
        self._last = record
        if self._count <= _HASHED_RECORDS and self._pagings:
            self._records.update(repr(record).encode() + b"\n")

    # Leading on

    def takes(self, url: str) -> bool:
        """Whether a followed link is a next page. Behind a proxy, it may name another host."""
        link = urlsplit(url)
        is_near = link.hostname == self._url.hostname or bool(link.query)
        return self._page.notes.is_of_chain and link.path == self._url.path and is_near

    def note_followed(self, node: object) -> None:
        self._followed[_HASHED_RECORDS:] = [node]

    def notes_for_next(self, by_rule: bool = True, **more: Any) -> Notes:
        """A followed link is a plain GET, and has no page numbers."""
        page, notes = self._page, self._page.notes
        return notes.for_link()._replace(
            from_start=notes.from_start and by_rule,
            chain=notes.chain or digest(page.url),
            step=notes.step + 1,
            owner=notes.owner,
            asked=notes.asked,
            began=self.began,
            **more,
        )

    def refuse(self, origin: str) -> None:
        self.trouble = self.trouble or _not_allowed(origin)

    def next_pages(
        self, headers: Headers, latest: str | None, total: int, has_body: bool = True
    ) -> list[Page]:
        """Those by a paginator. `latest` is the last value of the `since` field, as JSON."""
        page = self._page
        self._records.update(repr((self._count, self._last) if self._pagings else ()).encode())
        records = self._records.hexdigest() if self._count and self._pagings else None
        if records is not None and records == page.notes.records_before:
            raise BrokenChain(
                "it has the same records as the page before it; is the parameter right?"
            )
        pages = []
        for paging in self._pagings:
            if has_body and paging.paginator.more is not None and not paging.more.holding:
                continue
            if (request := self._request_after(paging, headers)) is not None:
                is_promised = bool(paging.more.holding)
                notes = self.notes_for_next(
                    records_before=records,
                    latest=latest,
                    total=total * paging.counts,
                    is_promised=is_promised,
                    may_be_missing=isinstance(paging.paginator, PageNumber),
                )
                pages.append(Page(request.identity, page.depth, notes=notes))
        return pages

    def _request_after(self, paging: _Paging, headers: Headers) -> PageRequest | None:
        matches = paging.matches
        request = PageRequest.of(self._page.url)
        try:
            following = paging.paginator._next(
                Seen(request, self._rules.body, headers, matches.count, matches.last)
            )
        except ValueError as error:
            raise BrokenChain(str(error)) from None
        if following is None and paging.more.holding:
            raise BrokenChain("it says that there is more, but gives no way to it")
        if following is not None and Page(following.url).origin not in self._context.origins:
            raise _not_allowed(Page(following.url).origin)
        return following

    async def joins_another(self, following: Page) -> bool:
        """Of a next page that is known already. It must not be an earlier one of this chain."""
        is_earlier, is_other = await place_in_chain(self._context, following)
        if is_earlier and self._count:
            raise BrokenChain("its cursor is one that the chain has had before")
        return is_other

    # Showing an end

    async def check_body(self, leads_on: bool, has_matches: bool) -> None:
        if self._envelope is None:
            return
        envelope, shapes = self._envelope, self._context.shapes
        is_doubtful = not (has_matches or leads_on)
        known = await shapes.of(self._rules, afresh=is_doubtful)
        if envelope.has_object_for_array(known, has_matches):
            raise WrongPage("it has an object where other pages had the array of records")
        if has_matches:
            await shapes.add(self._rules, envelope.shape)
        elif is_doubtful and (doubt := envelope.doubt_about_emptiness(known)):
            error = WrongPage(f"nothing in it matches, and it has {doubt}; is emit right?")
            error.is_premature = not known
            raise error

    def check_last(self, headers: Headers) -> None:
        """For a page with records that leads nowhere."""
        url = redacted(self._page.url)
        unmatched = [each.unmatched(headers) for each in self._pagings]
        if any(each.more.count for each in self._pagings):
            return  # It has said that there is no more.
        offers = self._envelope.offers(headers) if self._envelope else iter(())
        offer = next((each for each in offers if not self._is_read(each)), None)
        if offer is not None:
            problem = f"offers a way on that no rule reads, in {offer.name}; use {offer.cure}"
            if self._pagings and all(unmatched):
                raise BrokenChain(f"it lacks {unmatched[0]}, but {problem}")
            self._context.warn_once(
                f"{self._rules.name} {offer.name}", "{url} {problem}", url=url, problem=problem
            )
        for paging, what in zip(self._pagings, unmatched, strict=True):
            # A mistyped pattern looks just like a chain of one page.
            if what and not self._page.notes.step and not getattr(paging.paginator, "header", None):
                message = "{pattern} matches nothing in {url}, so no page follows it; is it right?"
                self._context.warn_once(what, message, pattern=what, url=url)

    def _is_read(self, offer: Offer) -> bool:
        """Or is only what the request itself has said."""
        said = [value for _, value in parse_qsl(self._url.query)]
        said += PageRequest.of(self._page.url).values.values()
        read = [*self._followed, *(each.matches.last for each in self._pagings)]
        text = offer.value if isinstance(offer.value, str) else json_text(offer.value)
        is_link = offer.name.startswith("the header Link") and not self._pagings
        return is_link or (offer.value is not True and (offer.value in said + read or text in said))

    def note_cut(self) -> None:
        if not self.is_cut:
            self.is_cut = True
            log.info("max_depth cuts the chain at {url}", url=redacted(self._page.url))


async def place_in_chain(context: Context, following: Page) -> tuple[bool, bool]:
    """Whether its URL is that of an earlier page of its chain, and whether of another chain's."""
    assert context.extras is not None
    found = await context.extras.find(following)
    notes, known = following.notes, found[1].notes if found else None
    if digest(following.url) == notes.chain or known is None:
        return known is not None or digest(following.url) == notes.chain, False
    return known.chain == notes.chain and known.step < notes.step, known.chain != notes.chain


def _not_allowed(origin: str) -> BrokenChain:
    return BrokenChain(
        f"its next page is at {origin}, which is not allowed; start there, or pass --allow {origin}"
    )
