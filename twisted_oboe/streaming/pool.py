"""The connection pool that is used where the caller gives none."""

from typing import Any

from twisted.internet.abstract import FileDescriptor
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.web.client import HTTPConnectionPool
from zope.interface import implementer

_IDLE_CONNECTIONS_PER_HOST = 16
_READ_SIZE = 512 * 1024

_default: list[tuple[Any, HTTPConnectionPool]] = []


class QuietPool(HTTPConnectionPool):
    """Does not log two lines for every connection, and reads in larger pieces."""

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
        return self._endpoint.connect(protocolFactory).addCallback(_read_more_at_once)


def _read_more_at_once(protocol: Any) -> Any:
    """Each read costs a turn of the reactor, and parsing 64 KiB takes little longer than that."""
    if isinstance(protocol.transport, FileDescriptor):
        protocol.transport.bufferSize = _READ_SIZE
    return protocol


def default_pool(reactor: Any) -> HTTPConnectionPool:
    if not _default or _default[0][0] is not reactor:
        _default[:] = [(reactor, QuietPool(reactor, _IDLE_CONNECTIONS_PER_HOST))]
    return _default[0][1]
