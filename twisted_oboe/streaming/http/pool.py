"""The connection pool that is used where the caller gives none."""

from typing import Any

from twisted.internet.abstract import FileDescriptor
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.web.client import HTTPConnectionPool
from zope.interface import implementer

from ...errors import TransportError

_IDLE_CONNECTIONS_PER_HOST = 16
_READ_SIZE = 512 * 1024
_LONGEST_HEAD = 1024 * 1024

_default: list[tuple[Any, HTTPConnectionPool]] = []


class QuietPool(HTTPConnectionPool):
    """Does not log every connection, reads in larger pieces, and bounds the headers."""

    def __init__(self, reactor: Any, idle_per_host: int) -> None:
        HTTPConnectionPool.__init__(self, reactor)
        self.maxPersistentPerHost = idle_per_host

    def getConnection(self, key: Any, endpoint: Any) -> Any:
        return HTTPConnectionPool.getConnection(self, key, _QuietEndpoint(endpoint))


@implementer(IStreamClientEndpoint)
class _QuietEndpoint:
    def __init__(self, endpoint: Any) -> None:
        self._endpoint = endpoint

    def connect(self, protocolFactory: Any) -> Any:
        protocolFactory.noisy = False
        return self._endpoint.connect(protocolFactory).addCallback(_prepare)


def _prepare(protocol: Any) -> Any:
    # Each read costs a turn of the reactor, and parsing 64 KiB takes little longer than that.
    if isinstance(protocol.transport, FileDescriptor):
        protocol.transport.bufferSize = _READ_SIZE
    guard = _HeadGuard(protocol)
    protocol.request, protocol.dataReceived = guard.request, guard.dataReceived
    return protocol


class _HeadGuard:
    """Twisted's client gathers a response's headers without bound."""

    def __init__(self, protocol: Any) -> None:
        self._request = protocol.request
        self._receive = protocol.dataReceived
        self._pending: Any = None  # the Deferred of a response whose headers have not ended
        self._length = 0

    def request(self, request: object) -> Any:
        self._length = 0
        self._pending = pending = self._request(request)
        return pending.addBoth(self._answered)

    def dataReceived(self, data: bytes) -> None:
        pending = self._pending
        self._receive(data)
        if pending is not None and pending is self._pending:
            self._length += len(data)
            if self._length > _LONGEST_HEAD:
                pending.cancel()

    def _answered(self, outcome: object) -> object:
        self._pending = None
        if self._length > _LONGEST_HEAD:
            raise TransportError("the response's headers are longer than 1 MiB")
        return outcome


def default_pool(reactor: Any) -> HTTPConnectionPool:
    if not _default or _default[0][0] is not reactor:
        _default[:] = [(reactor, QuietPool(reactor, _IDLE_CONNECTIONS_PER_HOST))]
    return _default[0][1]
