"""The connection to Redis, over which `redis.lua` is called, and which may be made again."""

import json
import math
import os
import uuid
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from twisted.internet.defer import DeferredLock
from twisted.internet.endpoints import wrapClientTLS
from twisted.internet.error import ConnectError, ConnectingCancelledError, DNSLookupError
from twisted.internet.protocol import Factory
from twisted.internet.task import deferLater

from ...errors import CrawlError
from ...streaming.http.connection import host_endpoint
from ...streaming.http.retries import backoff
from ...streaming.http.tls import ClientTLS, context_for
from ...streaming.options import reactor_or_default
from ..pages import FORMAT_VERSION
from ..waiting import log

_ANSWER_SECONDS = 30
_PASSING_REPLIES = ("LOADING", "BUSY ", "TRYAGAIN", "MASTERDOWN")
_FORM = "a Redis state is redis[s]://[user:password@]host[:port][/db][?name=NAME]"


class _Passing(CrawlError):
    """A fault that may be over in a while."""


class RedisLink:
    def __init__(self, url: str, lease: float, reactor: Any) -> None:
        try:
            parts = urlsplit(url)
            self._address = (parts.hostname or "", parts.port or 6379)
            self._database = int(parts.path.removeprefix("/") or 0)
            query = parse_qs(parts.query)
        except ValueError:
            raise ValueError(_FORM) from None
        if parts.scheme not in ("redis", "rediss") or not parts.hostname or query.keys() - {"name"}:
            raise ValueError(_FORM)
        self.patience: float | None = None
        self.name = query.get("name", ["oboe"])[0]
        self.shown = "Redis at {}:{}".format(*self._address)
        self.format = FORMAT_VERSION  # that calls expect to find
        self.lease = math.ceil(lease * 1000)
        self._is_secure = parts.scheme == "rediss"
        self._user = [unquote(parts.username)] if parts.username else []
        self._password = unquote(parts.password or "") or os.environ.get("REDISCLI_AUTH")
        self._reactor = reactor
        self._consumer = ""
        self._connection: Any = None
        self._mending = DeferredLock()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and bool(self._connection.connected)

    async def open(self) -> None:
        self._reactor = reactor_or_default(self._reactor)
        self._script = resources.files(__package__).joinpath("redis.lua").read_text()
        self._consumer = ""
        try:
            await self._connect()
        except _Passing as fault:
            await self._outlast(fault, self._reactor.seconds())

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and connection.connected:
            closed = connection.whenDisconnected()
            connection.transport.abortConnection()
            await closed

    async def call(self, operation: str, argument: object = None) -> Any:
        """Every operation may be done twice, since its first answer may have been lost."""
        since = None
        while True:
            connection, asked = self._connection, self._reactor.seconds()
            try:
                return await self._evaluate(operation, argument)
            except _Passing as fault:
                since = since or asked
                async with self._mending:
                    if self._connection is connection or not self.is_connected:
                        await self._outlast(fault, since)

    async def _outlast(self, fault: _Passing, since: float) -> None:
        attempts = 0
        while self._reactor.seconds() - since < (self.patience or 0):
            attempts += 1
            if attempts == 1:
                log.warn("{fault}; waiting for it", fault=fault)
            await self.close()
            await deferLater(self._reactor, backoff(0.1, attempts, longest=2))
            try:
                await self._connect()
            except _Passing as latest:
                fault = latest
            else:
                log.info("{redis} is back", redis=self.shown)
                return
        raise CrawlError(str(fault)) from fault.__cause__

    async def _connect(self) -> None:
        await self._dial()
        try:
            if self._password:
                await self._command("AUTH", *self._user, self._password)
            await self._command("SELECT", self._database)
            self._digest = await self._command("SCRIPT", "LOAD", self._script)
            # Redis may have lost what our pages in flight have stored, so they are given up.
            if self._consumer:
                await self._evaluate("close", None)
        except BaseException:
            await self.close()
            raise
        self._consumer = f"{uuid.uuid4().hex}:{self.lease}"

    async def _dial(self) -> None:
        try:
            # It is optional, and importing it installs the reactor.
            import txredisapi
        except ImportError:
            raise CrawlError("a Redis state needs the extra: twisted-oboe[redis]") from None
        self._errors = txredisapi.RedisError
        patience = self.patience or math.inf
        seconds = max(1, min(_ANSWER_SECONDS, patience))
        protocol = txredisapi.RedisProtocol(replyTimeout=seconds, convertNumbers=False)
        factory = Factory.forProtocol(lambda: protocol)
        factory.noisy = False
        endpoint = host_endpoint(self._reactor, *self._address)
        if self._is_secure:
            endpoint = wrapClientTLS(ClientTLS(context_for(None, None), self._address[0]), endpoint)
        try:
            self._connection = await endpoint.connect(factory)
        except (ConnectError, ConnectingCancelledError, DNSLookupError, ValueError) as error:
            raise _Passing(f"cannot connect to {self.shown}: {error}") from error
        protocol.transport.setTcpNoDelay(True)

    async def _evaluate(self, operation: str, argument: object) -> Any:
        rest = (0, self.name, self.format, self._consumer, operation, json.dumps(argument))
        try:
            return await self._command("EVALSHA", self._digest, *rest)
        except CrawlError as error:
            if "NOSCRIPT" not in str(error):
                raise
        return await self._command("EVAL", self._script, *rest)

    async def _command(self, *arguments: object) -> Any:
        connection = self._connection
        if connection is None:
            raise _Passing(f"the connection to {self.shown} was lost, or is closed")
        try:
            return await connection.execute_command(*arguments)
        except self._errors as error:
            if not connection.connected:
                hint = "; is its certificate trusted?" * (self._is_secure and not self._consumer)
                raise _Passing(f"the connection to {self.shown} was lost{hint}") from error
            silent = type(error).__name__ == "TimeoutError"
            kind = _Passing if silent or str(error).startswith(_PASSING_REPLIES) else CrawlError
            raise kind(f"{self.shown} failed: {error}") from error
