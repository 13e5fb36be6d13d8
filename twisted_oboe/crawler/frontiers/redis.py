"""The frontier that several crawlers share. `redis.lua` has its format and its operations."""

from collections.abc import Sequence
from typing import Any

from zope.interface import implementer

from ...errors import CrawlError
from ...input.encoding import storable
from ...interfaces import IFrontier
from ...streaming.options import seconds
from ..pages import FORMAT_VERSION, Batch, Counts, Order, Page, details_of, stored_page
from .extras import SLICE, IFrontierExtras, Standing, all_failures, requeue_all
from .redis_link import RedisLink

_POLL = 1.0


@implementer(IFrontier)
class RedisFrontier:
    """A crawl's state at `redis://[user:password@]host[:port][/db][?name=NAME]`. See `IFrontier`.

    `rediss://` is the same over TLS. Without a password in the URL, that in `REDISCLI_AUTH` is
    used. The pages of a crawler that has died are free again after `lease` seconds.
    """

    def __init__(self, url: str, *, lease: float = 30, reactor: Any = None) -> None:
        self.lease = seconds("lease", lease) or 30
        self._link = RedisLink(url, self.lease, reactor)
        self._extras = _Extras(self._link)

    async def open(self, *, crawling: bool = True) -> None:
        self._link.format = FORMAT_VERSION
        await self._link.open()
        try:
            stored = await self._link.call("open", {"crawling": crawling})
            self._link.format = self._checked_format(stored)
        except BaseException:
            await self._link.close()
            raise

    async def close(self) -> None:
        try:
            if self._link.is_connected:
                await self._link.call("close")
        finally:
            await self._link.close()

    async def add(self, pages: Sequence[Page]) -> int:
        return int(await self._link.call("add", _rows(pages)))

    async def take(self, order: Order) -> Batch:
        argument = {
            "count": order.count,
            "shares": list(order.shares.items()),
            "interval": order.interval * 1000,
        }
        if order.max_pages is not None:
            argument["max_pages"] = order.max_pages
        if order.revisit is not None:
            argument["revisit"] = order.revisit * 1000
        rows, wait = await self._link.call("take", argument)
        pages = [stored_page(url, details, tuple(ticket)) for url, details, *ticket in rows]
        return Batch(pages, None if wait < 0 else min(wait / 1000, _POLL))

    async def renew(self, pages: Sequence[Page]) -> None:
        await self._link.call("renew", [page.ticket for page in pages])

    async def finish(self, page: Page) -> None:
        await self._settle(page, "done", 0)

    async def fail(self, page: Page) -> None:
        await self._settle(page, "failed", 0)

    async def postpone(self, page: Page, delay: float) -> None:
        await self._settle(page, "later", delay)

    async def hold(self, origin: str, delay: float) -> None:
        await self._link.call("hold", {"origin": origin, "delay": delay * 1000})

    async def failures(self) -> list[Page]:
        return await all_failures(self._extras)

    async def requeue_failures(self) -> int:
        return await requeue_all(self._extras)

    async def counts(self) -> Counts:
        return Counts(*await self._link.call("counts"))

    async def _settle(self, page: Page, state: str, delay: float) -> None:
        place = {"url": page.url, "origin": page.origin, "ticket": page.ticket}
        change = {"state": state, "delay": delay * 1000, "details": details_of(page)}
        await self._link.call("settle", place | change)

    def _checked_format(self, stored: str) -> int:
        where = f"{self._link.shown} under the name {self._link.name!r}"
        if stored == "missing":
            raise CrawlError(f"there is no crawl state in {where}")
        if stored == "in use":
            raise CrawlError(
                f"the crawl in {where} is in use by an older twisted-oboe; "
                f"stop that, or if it has died, try again in {self.lease:g} seconds"
            )
        if not stored.isdigit():
            raise CrawlError(f"what is in {where} is not the state of a crawl; give another ?name=")
        if int(stored) > FORMAT_VERSION:
            raise CrawlError(
                f"the crawl in {where} has format {stored}, from a newer twisted-oboe; "
                f"this one reads up to {FORMAT_VERSION}, so upgrade it"
            )
        return int(stored)


@implementer(IFrontierExtras)
class _Extras:
    is_shared = True

    def __init__(self, link: RedisLink) -> None:
        self._link = link

    @property
    def patience(self) -> float | None:
        return self._link.patience

    @patience.setter
    def patience(self, seconds: float | None) -> None:
        self._link.patience = seconds

    async def read(self, name: str) -> str:
        return str(await self._link.call("read", name))

    async def swap(self, name: str, old: str, new: str, begins_round: bool = False) -> bool:
        return bool(await self._link.call("swap", [name, old, storable(new), begins_round]))

    async def text_slice(self, prefix: str, cursor: Any) -> tuple[list[tuple[str, str]], Any]:
        scan, flat = await self._link.call("texts", [prefix, cursor or "0", SLICE])
        return list(zip(flat[::2], flat[1::2], strict=True)), None if scan == "0" else scan

    async def add_keys(self, chain: str, keys: Sequence[str]) -> int:
        return int(await self._link.call("add_keys", [chain, keys]))

    async def queued_slice(self, cursor: Any) -> tuple[list[Page], Any]:
        scan, rows = await self._link.call("queued", [cursor or "0", SLICE])
        return [stored_page(*row) for row in rows], None if scan == "0" else scan

    async def forget_stale(self, name: str, expected: str) -> bool:
        return bool(await self._link.call("forget_stale", [name, expected, SLICE]))

    async def find(self, page: Page) -> tuple[Standing, Page] | None:
        found = await self._link.call("find", [page.url, page.origin])
        return (Standing(found[0]), stored_page(page.url, found[1])) if found else None

    async def remember(self, page: Page) -> None:
        await self._link.call("remember", _rows([page])[0])

    async def sample(self, origin: str) -> Page | None:
        found = await self._link.call("sample", origin)
        return stored_page(*found) if found else None

    async def held_for(self, origin: str) -> float:
        return int(await self._link.call("held_for", origin)) / 1000

    async def failed_slice(self, cursor: Any) -> tuple[list[Page], Any]:
        origins, scan = cursor or (await self._link.call("origins"), "0")
        if not origins:
            return [], None
        scan, rows = await self._link.call("failures", [origins[0], scan, SLICE])
        return [stored_page(*row) for row in rows], (origins[scan == "0" :], scan)

    async def requeue(self, pages: Sequence[Page]) -> int:
        return int(await self._link.call("requeue", [(page.url, page.origin) for page in pages]))

    async def lift_holds(self) -> None:
        await self._link.call("lift_holds")


def _rows(pages: Sequence[Page]) -> list[tuple[str, str, str]]:
    return [(page.url, page.origin, details_of(page)) for page in pages]
