"""One page's part in a chain: what its paginators watch, and which pages they lead to."""

import hashlib
from functools import partial
from typing import Any

from twisted.web.http_headers import Headers

from ...delivery.listeners import PatternListener
from ...errors import CrawlError
from ...patterns.compiler import Pattern, Use
from ...streaming.http.urls import redacted
from ..context import Context
from ..pages import Notes, Page
from ..paginators import Offset, PageNumber, Paginator, Seen
from ..plan import digest
from ..requests import PageRequest


class BrokenChain(CrawlError):
    """There may be more pages, and no way to them. Trying again would not help."""


class Watched:
    """The matches of one pattern."""

    def __init__(self, pattern: Pattern | None) -> None:
        self.count = 0
        self.last: Any = None
        self.holding: Any = None  # the first that is not false, null, zero or empty
        self.listeners = [] if pattern is None else [listener_for(pattern, self._see, 1)]

    def _see(self, node: object) -> None:
        self.count += 1
        self.last = node
        self.holding = self.holding or node


def listener_for(pattern: Pattern, callback: Any, arity: int) -> PatternListener:
    return PatternListener(Use.NODE, pattern, callback, arity=arity)


class Chain:
    def __init__(self, context: Context, page: Page, paginators: list[Paginator]) -> None:
        self._context = context
        self._page = page
        self._records = hashlib.blake2b(digest_size=8)
        self._has_records = False
        self._watches = [(p, Watched(self._pattern_of(p)), Watched(p.more)) for p in paginators]
        self.listeners = [x for _, *both in self._watches for each in both for x in each.listeners]

    def see(self, record: object) -> None:
        """A record, or what stands for a link."""
        self._has_records = True
        self._records.update(repr(record).encode() + b"\n")

    def next_pages(self, headers: Headers, latest: str | None, has_body: bool = True) -> list[Page]:
        """`latest` is the last value of the `since` field, as JSON."""
        page, notes = self._page, self._page.notes
        records = self._records.hexdigest() if self._has_records else None
        if records is not None and records == notes.records_before:
            raise BrokenChain(
                "it has the same records as the page before it; is the parameter right?"
            )
        carry = partial(
            Notes,
            notes.from_start,
            notes.chain or digest(page.url),
            notes.step + 1,
            records,
            latest,
        )
        pages = []
        for paginator, matches, more in self._watches:
            if has_body and self._has_records and not notes.step:
                self._warn_if_unmatched(paginator, matches, more)
            if has_body and paginator.more is not None and not more.holding:
                continue
            seen = Seen(
                PageRequest.of(page.url),
                self._context.rules.body,
                headers,
                matches.count,
                matches.last,
            )
            if (request := self._request_after(paginator, seen, bool(more.holding))) is not None:
                following = carry(may_be_missing=isinstance(paginator, PageNumber))
                pages.append(Page(request.identity, page.depth, notes=following))
        return pages

    async def check(self, following: Page) -> None:
        """A next page that is known already may be an earlier one of this chain."""
        assert self._context.extras is not None
        found = await self._context.extras.find(following)
        notes, known = following.notes, found[1].notes if found else Notes()
        is_earlier = known.chain == notes.chain and known.step < notes.step
        if self._has_records and (is_earlier or digest(following.url) == notes.chain):
            raise BrokenChain("its cursor is one that the chain has had before")

    def _warn_if_unmatched(self, paginator: Paginator, matches: Watched, more: Watched) -> None:
        """A mistyped pattern looks just like a chain of one page."""
        watched = matches if paginator.more is None else more
        if watched.listeners and not watched.count:
            pattern = repr(watched.listeners[0].pattern)
            message = "{pattern} matches nothing in {url}, so no page follows it; is it right?"
            self._context.warn_once(pattern, message, pattern=pattern, url=redacted(self._page.url))

    def _pattern_of(self, paginator: Paginator) -> Pattern | None:
        pattern: Pattern | None = getattr(paginator, "pattern", None)
        if pattern is None and isinstance(paginator, PageNumber | Offset):
            return next(iter(self._context.rules.emit), None)
        return pattern

    def _request_after(self, paginator: Paginator, seen: Seen, more: bool) -> PageRequest | None:
        try:
            request = paginator._next(seen)
        except ValueError as error:
            raise BrokenChain(str(error)) from None
        if request is None and more:
            raise BrokenChain("it says that there is more, but gives no way to it")
        if request is not None and Page(request.url).origin not in self._context.origins:
            raise BrokenChain(
                f"its next page is at {Page(request.url).origin}, which is not allowed"
            )
        return request
