"""The connection pool that is used where the caller gives none."""

from typing import Any

from twisted.web.client import HTTPConnectionPool

_IDLE_CONNECTIONS_PER_HOST = 16

_default: list[tuple[Any, HTTPConnectionPool]] = []


class QuietPool(HTTPConnectionPool):
    """Does not log two lines for every connection."""

    def getConnection(self, key: Any, endpoint: Any) -> Any:
        return HTTPConnectionPool.getConnection(self, key, _QuietEndpoint(endpoint))


class _QuietEndpoint:
    def __init__(self, endpoint: Any) -> None:
        self._endpoint = endpoint

    def connect(self, factory: Any) -> Any:
        factory.noisy = False
        return self._endpoint.connect(factory)


def default_pool(reactor: Any) -> HTTPConnectionPool:
    if not _default or _default[0][0] is not reactor:
        pool = QuietPool(reactor)
        pool.maxPersistentPerHost = _IDLE_CONNECTIONS_PER_HOST
        _default[:] = [(reactor, pool)]
    return _default[0][1]
