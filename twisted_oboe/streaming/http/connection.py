"""Our own HTTP/1.1 connections, and their pool.

This is the one module that uses private names of Twisted, which has no public hook for any of this.
CI tests it on the oldest Twisted that we state, and on the newest.
"""

import re
import socket
from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint
from twisted.internet.protocol import Factory
from twisted.internet.tcp import Connection
from twisted.python.failure import Failure
from twisted.web._newclient import HTTP11ClientProtocol, Request
from twisted.web.client import HTTPConnectionPool
from twisted.web.http_headers import Headers

from ...errors import TransportError
from ..receiver import read_in_large_pieces
from ..transport_errors import lasting
from .headers import TOKEN

_IDLE_CONNECTIONS_PER_HOST = 16
_LONGEST_HEAD = 1024 * 1024


def host_endpoint(reactor: Any, host: str, port: int) -> Any:
    """`host` is ASCII and checked. Twisted would refuse a name such as `my_service`."""
    endpoint = HostnameEndpoint(reactor, host, port)
    endpoint._badHostname = False
    return endpoint


class Outgoing(Request):
    """A request whose target goes out as it is given. `heard` is told of a head on its way."""

    def __init__(
        self,
        method: bytes,
        url: bytes,
        target: bytes,
        headers: Headers,
        body: Any,
        heard: Callable[[], None] | None,
    ) -> None:
        super().__init__(method, target, headers, body, persistent=True)
        self.heard = heard
        self._url = url

    @property
    def absoluteURI(self) -> bytes:
        return self._url


class _Valve:
    """What a response pauses in place of the transport.

    Twisted pauses at each head, and most bodies are then asked for at once. To spare the reactor
    both calls, a pause during a read waits for the end of that read.
    """

    def __init__(self, transport: Any) -> None:
        self.is_in_read = self.is_paused = False
        self._transport = transport

    def pauseProducing(self) -> None:
        self.is_paused = True
        if not self.is_in_read:
            self._transport.pauseProducing()

    def resumeProducing(self) -> None:
        self.is_paused = False
        self._transport.resumeProducing()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _Connection(HTTP11ClientProtocol):
    _parser: Any
    _currentRequest: Any
    _transportProxy: Any
    transport: Any

    def connectionMade(self) -> None:
        super().connectionMade()
        self._valve = _Valve(self.transport)

    def request(self, request: Any) -> Deferred[Any]:
        answered = super().request(request)
        self._head_length = 0
        self._head: list[bytes] = []
        if self._parser is not None:
            self._parser.MAX_LENGTH = 2 * _LONGEST_HEAD
            self._valve = self._transportProxy._producer = _Valve(self.transport)
        return answered

    def dataReceived(self, data: bytes) -> None:
        parser, request = self._parser, self._currentRequest
        in_head = parser is not None and parser.state in ("STATUS", "HEADER")
        if in_head:
            self._head.append(data)
        # Not sooner, as a large buffer is mapped anew for each read, which slows small responses.
        if len(data) >= Connection.bufferSize:
            read_in_large_pieces(self.transport)
        valve = self._valve
        valve.is_in_read = True
        super().dataReceived(data)
        valve.is_in_read = False
        # Once its response has ended, the connection is the pool's or the next request's.
        if valve.is_paused and parser is not None and parser is self._parser:
            valve.pauseProducing()
        if in_head and parser.state not in ("STATUS", "HEADER"):
            self._head = []
        if not in_head or parser is not self._parser:
            return
        if parser.state in ("STATUS", "HEADER"):
            self._head_length += len(data)
            if self._head_length > _LONGEST_HEAD:
                self._refuse(lasting("the response's headers are longer than 1 MiB"))
            elif request.heard is not None:
                request.heard()
        elif self._state == "TRANSMITTING" and parser.response.code >= 300:
            self._stop_upload()

    def _finishResponse(self, rest: bytes) -> None:
        parser, request = self._parser, self._currentRequest
        if parser is not None:
            # With 413, the end of the body may still be waiting in our buffer.
            unsent = self._state == "TRANSMITTING" or parser.response.code == 413
            request.persistent &= not unsent and _is_persistent(parser)
            if self._state == "TRANSMITTING":
                self._drop_producer(request)
        super()._finishResponse(rest)

    def _giveUp(self, reason: Any) -> None:
        if isinstance(reason.value, ValueError | KeyError | AttributeError):
            reason.value.__dict__["oboe_header"] = _malformed(b"".join(getattr(self, "_head", ())))
        # A polite close would wait to write what the server is not reading.
        if self._currentRequest is not None and self._currentRequest.bodyProducer is not None:
            self.transport.abortConnection()
        super()._giveUp(reason)

    def _refuse(self, error: TransportError) -> None:
        self.transport.abortConnection()
        if self._state == "WAITING":
            self._disconnectParser(Failure(error))

    def _stop_upload(self) -> None:
        """The server has said no, and Twisted would not tell us before all was sent."""
        request, response, answered = (
            self._currentRequest,
            self._responseDeferred,
            self._finishedRequest,
        )
        assert response is not None and answered is not None
        request.persistent, self._state = False, "WAITING"
        self._drop_producer(request)
        response.chainDeferred(answered)

    def _drop_producer(self, request: Any) -> None:
        self.transport.unregisterProducer()
        request.stopWriting()


def _malformed(head: bytes) -> str | None:
    """The name of the header that Twisted may have refused. Its value may be a secret."""
    lines: list[str] = re.split(r"\r?\n\r?\n", head.decode("latin-1"))[0].split("\n")[1:]
    framing = None
    for number, line in enumerate(lines):
        name, colon, _ = line.rstrip("\r").partition(":")
        if name.lower() in ("content-length", "transfer-encoding"):
            framing = name if framing is None or name.lower() != "content-length" else framing
        elif not (colon and TOKEN.fullmatch(name)) and not (number and line[:1] in " \t"):
            return name.partition("=")[0][:40]
    return framing


def _is_persistent(parser: Any) -> bool:
    said = b",".join(parser.connHeaders.getRawHeaders(b"connection", ())).lower()
    return b"close" not in said and (
        parser.response.version >= (b"HTTP", 1, 1) or b"keep-alive" in said
    )


class _ConnectionFactory(Factory):
    noisy = False

    def __init__(self, on_quiescent: Any, description: str) -> None:
        self._on_quiescent = on_quiescent

    def buildProtocol(self, addr: object) -> _Connection:
        return _Connection(self._on_quiescent)


class Pool(HTTPConnectionPool):
    _factory: Any = _ConnectionFactory

    def __init__(self, reactor: Any, idle_per_host: int = _IDLE_CONNECTIONS_PER_HOST) -> None:
        HTTPConnectionPool.__init__(self, reactor)
        self.maxPersistentPerHost = idle_per_host

    def getConnection(self, key: Any, endpoint: Any) -> Any:
        idle: Any = self._connections.get(key)
        while idle and _has_news(idle[0].transport):
            connection = idle.pop(0)
            self._timeouts.pop(connection).cancel()
            connection.transport.abortConnection()
        return super().getConnection(key, endpoint)


def _has_news(transport: Any) -> bool:
    """On an idle connection that can only be its end, which the reactor has yet to read."""
    while transport is not None and not isinstance(transport, Connection):
        transport = getattr(transport, "transport", None)
    if transport is None or not transport.connected:
        return False
    try:
        transport.getHandle().recv(1, socket.MSG_PEEK)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


_default: list[tuple[Any, Pool]] = []


def default_pool(reactor: Any) -> Pool:
    if not _default or _default[0][0] is not reactor:
        _default[:] = [(reactor, Pool(reactor))]
    return _default[0][1]
