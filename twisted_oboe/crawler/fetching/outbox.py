"""A page's links on their way to the frontier: soon, in batches, and one batch at a time."""

from collections.abc import Awaitable, Callable
from typing import Any

from twisted.internet.defer import Deferred

from ..pages import Page


class Outbox:
    def __init__(self, reactor: Any, store: Callable[[list[Page]], Awaitable[None]]) -> None:
        self._reactor = reactor
        self._store = store
        self._links: dict[str, Page] = {}
        self._call: Any = None
        self._storing = False
        self._waiters: list[Deferred[None]] = []
        self._error: Exception | None = None

    def __len__(self) -> int:
        return len(self._links)

    def add(self, page: Page) -> None:
        self._links[page.url] = page
        if self._call is None and not self._storing:
            self._call = self._reactor.callLater(0, self._begin)

    async def emptied(self) -> None:
        """Wait until all that was put is stored, or raise what kept any of it from that."""
        self._begin()
        if self._storing:
            self._waiters.append(Deferred())
            await self._waiters[-1]
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        self._links.clear()
        self._begin()
        del self._store  # It leads back here, and would leave each page to the garbage collector.

    def _begin(self) -> None:
        if self._call is not None and self._call.active():
            self._call.cancel()
        self._call = None
        if self._links and not self._storing:
            self._storing = True
            Deferred.fromCoroutine(self._store_all())

    async def _store_all(self) -> None:
        try:
            while self._links:
                links, self._links = list(self._links.values()), {}
                await self._store(links)
        except Exception as error:
            self._error = error
        self._storing = False
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            waiter.callback(None)
