"""A connection through an HTTP proxy, by CONNECT."""

import re
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from ...errors import TransportError
from ..transport_errors import lasting
from .headers import basic
from .options import Proxy
from .retries import may_pass
from .urls import Origin

_LONGEST_HEAD = 64 * 1024
_HEAD = re.compile(rb"HTTP/1\.[01] ([0-9]{3}).*?\n\r?\n", re.S)


@implementer(IStreamClientEndpoint)
class Tunnel:
    def __init__(self, to_proxy: Any, proxy: Proxy, target: Origin) -> None:
        self._to_proxy = to_proxy
        self._proxy = proxy
        self._target = target

    def connect(self, protocolFactory: Any) -> Deferred[Any]:
        factory = Factory.forProtocol(
            lambda: _Tunnelling(self._proxy, self._target, protocolFactory)
        )
        factory.noisy = False
        opened: Deferred[Any] = self._to_proxy.connect(factory)
        return opened.addCallback(lambda tunnelling: tunnelling.established)


class _Tunnelling(Protocol):
    transport: Any

    def __init__(self, proxy: Proxy, target: Origin, inner_factory: Any) -> None:
        self.established: Deferred[Any] = Deferred(lambda _: self.transport.abortConnection())
        self._proxy = proxy
        self._target = target
        self._inner_factory = inner_factory
        self._inner: Any = None
        self._head = b""

    def connectionMade(self) -> None:
        address = self._target.address.encode()
        lines = [b"CONNECT %s HTTP/1.1" % address, b"Host: " + address]
        if self._proxy.login is not None:
            lines.append(b"Proxy-Authorization: " + basic(self._proxy.login))
        self.transport.write(b"\r\n".join([*lines, b"", b""]))

    def dataReceived(self, data: bytes) -> None:
        if self._inner is not None:
            self._inner.dataReceived(data)
            return
        self._head += data
        head = _HEAD.match(self._head)
        if head is None:
            if len(self._head) > _LONGEST_HEAD:
                self._fail("gave no HTTP response")
        elif not head[1].startswith(b"2"):
            hint = "; it wants a user and a password" if head[1] == b"407" else ""
            self._fail(f"answered {head[1].decode()}", hint, not may_pass(int(head[1])))
        else:
            self._inner = self._inner_factory.buildProtocol(self.transport.getPeer())
            self._inner.makeConnection(self.transport)
            self.established.callback(self._inner)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._inner is not None:
            self._inner.connectionLost(reason)
        else:
            self._fail("closed the connection")

    def _fail(self, what: str, hint: str = "", is_lasting: bool = False) -> None:
        if not self.established.called:
            self.transport.abortConnection()
            problem = f"the proxy {self._proxy.origin} {what} when asked for {self._target}{hint}"
            self.established.errback(lasting(problem) if is_lasting else TransportError(problem))
