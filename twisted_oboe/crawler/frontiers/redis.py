"""The frontier that several crawlers share. `redis.lua` has its format and its operations."""

import json
import math
import os
import uuid
from collections.abc import Sequence
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from twisted.internet.endpoints import HostnameEndpoint
from twisted.internet.error import ConnectError, ConnectingCancelledError, DNSLookupError
from twisted.internet.protocol import Factory
from zope.interface import implementer

from ...errors import CrawlError
from ...interfaces import IFrontier
from ...streaming.options import reactor_or_default, seconds
from ..pages import FORMAT_VERSION, Batch, Counts, Order, Page, details_of, stored_page

_PATIENCE = 30  # seconds, for a connection or an answer
_SLICE = 1000
_POLL = 1.0


@implementer(IFrontier)
class RedisFrontier:
    """A crawl's state at `redis://[user:password@]host[:port][/db][?name=NAME]`. See `IFrontier`.

    Without a password in the URL, that in `REDISCLI_AUTH` is used. The pages of a crawler that has
    died are free again after `lease` seconds.
    """

    def __init__(self, url: str, *, lease: float = 30, reactor: Any = None) -> None:
        try:
            parts = urlsplit(url)
            self._address = (parts.hostname or "", parts.port or 6379)
            self._database = int(parts.path.removeprefix("/") or 0)
            query = parse_qs(parts.query)
            well_formed = parts.scheme == "redis" and parts.hostname and query.keys() <= {"name"}
        except ValueError:
            well_formed = False
        if not well_formed:
            raise ValueError(
                "a Redis state is redis://[user:password@]host[:port][/db][?name=NAME]"
            )
        self.lease = seconds("lease", lease) or 30
        self._name = query.get("name", ["oboe"])[0]
        self._user = [unquote(parts.username)] if parts.username else []
        self._password = unquote(parts.password or "") or os.environ.get("REDISCLI_AUTH")
        self._shown = "Redis at {}:{}".format(*self._address)
        self._reactor = reactor
        self._consumer = ""
        self._connection: Any = None

    async def open(self, *, crawling: bool = True) -> None:
        await self._connect()
        try:
            if self._password:
                await self._command("AUTH", *self._user, self._password)
            await self._command("SELECT", self._database)
            self._consumer = uuid.uuid4().hex
            self._script = resources.files(__package__).joinpath("redis.lua").read_text()
            self._digest = await self._command("SCRIPT", "LOAD", self._script)
            self._check_format(await self._call("open", {"crawling": crawling}))
        except BaseException:
            await self._disconnect()
            raise

    async def close(self) -> None:
        try:
            if self._connection is not None and self._connection.connected:
                await self._call("close")
        finally:
            await self._disconnect()

    async def add(self, pages: Sequence[Page]) -> int:
        added: int = await self._call("add", [(p.url, p.origin, details_of(p)) for p in pages])
        return added

    async def take(self, order: Order) -> Batch:
        argument = {
            "count": order.count,
            "shares": list(order.shares.items()),
            "interval": order.interval * 1000,
            "lease": math.ceil(self.lease * 1000),
        }
        if order.max_pages is not None:
            argument["max_pages"] = order.max_pages
        if order.revisit is not None:
            argument["revisit"] = order.revisit * 1000
        rows, wait = await self._call("take", argument)
        pages = [stored_page(url, details, tuple(ticket)) for url, details, *ticket in rows]
        return Batch(pages, None if wait < 0 else min(wait / 1000, _POLL))

    async def renew(self, pages: Sequence[Page]) -> None:
        await self._call("renew", [page.ticket for page in pages])

    async def finish(self, page: Page) -> None:
        await self._settle(page, "done", 0)

    async def fail(self, page: Page) -> None:
        await self._settle(page, "failed", 0)

    async def postpone(self, page: Page, delay: float) -> None:
        await self._settle(page, "later", delay)

    async def hold(self, origin: str, delay: float) -> None:
        await self._call("hold", {"origin": origin, "delay": delay * 1000})

    async def failures(self) -> list[Page]:
        found = {}
        for origin in await self._call("origins"):
            cursor = None
            while cursor != "0":
                argument = {"origin": origin, "cursor": cursor or "0", "count": _SLICE}
                cursor, rows = await self._call("failures", argument)
                found.update(rows)
        return [stored_page(*row) for row in found.items()]

    async def requeue_failures(self) -> int:
        total = 0
        for origin in await self._call("origins"):
            moved = _SLICE
            while moved == _SLICE:
                moved = await self._call("requeue", {"origin": origin, "count": _SLICE})
                total += moved
        return total

    async def counts(self) -> Counts:
        return Counts(*await self._call("counts"))

    async def _settle(self, page: Page, state: str, delay: float) -> None:
        place = {"url": page.url, "origin": page.origin, "ticket": page.ticket}
        change = {"state": state, "delay": delay * 1000, "details": details_of(page)}
        await self._call("settle", place | change)

    def _check_format(self, stored: str) -> None:
        where = f"{self._shown} under the name {self._name!r}"
        if stored == "missing":
            raise CrawlError(f"there is no crawl state in {where}")
        if not stored.isdigit():
            raise CrawlError(f"what is in {where} is not the state of a crawl; give another ?name=")
        if int(stored) > FORMAT_VERSION:
            raise CrawlError(
                f"the crawl in {where} has format {stored}, from a newer twisted-oboe; "
                f"this one reads up to {FORMAT_VERSION}, so upgrade it"
            )

    async def _connect(self) -> None:
        try:
            # It is optional, and importing it installs the reactor.
            import txredisapi
        except ImportError:
            raise CrawlError("a Redis state needs the extra: twisted-oboe[redis]") from None
        self._errors = txredisapi.RedisError
        reactor = reactor_or_default(self._reactor)
        protocol = txredisapi.RedisProtocol(replyTimeout=_PATIENCE, convertNumbers=False)
        factory = Factory.forProtocol(lambda: protocol)
        factory.noisy = False
        endpoint = HostnameEndpoint(reactor, *self._address, timeout=_PATIENCE)
        try:
            self._connection = await endpoint.connect(factory)
        except (ConnectError, ConnectingCancelledError, DNSLookupError, ValueError) as error:
            raise CrawlError(f"cannot connect to {self._shown}: {error}") from error
        protocol.transport.setTcpNoDelay(True)

    async def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and connection.connected:
            closed = connection.whenDisconnected()
            connection.transport.abortConnection()
            await closed

    async def _call(self, operation: str, argument: object = None) -> Any:
        rest = (0, self._name, FORMAT_VERSION, self._consumer, operation, json.dumps(argument))
        try:
            return await self._command("EVALSHA", self._digest, *rest)
        except CrawlError as error:
            if "NOSCRIPT" not in str(error):
                raise
        return await self._command("EVAL", self._script, *rest)

    async def _command(self, *arguments: object) -> Any:
        if self._connection is None:
            raise CrawlError(f"the connection to {self._shown} is closed")
        try:
            return await self._connection.execute_command(*arguments)
        except self._errors as error:
            if self._connection is None or not self._connection.connected:
                raise CrawlError(f"the connection to {self._shown} was lost") from error
            raise CrawlError(f"{self._shown} failed: {error}") from error
