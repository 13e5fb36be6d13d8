"""The agent for our own connections, and the way to each origin."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from twisted.internet import error
from twisted.internet.defer import Deferred, fail
from twisted.internet.endpoints import UNIXClientEndpoint, wrapClientTLS
from twisted.python.failure import Failure
from twisted.web.client import Agent, HTTPConnectionPool
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IAgentEndpointFactory, IBodyProducer
from zope.interface import implementer

from ..transport_errors import lasting, transport_failure
from .connection import Outgoing, Pool, host_endpoint
from .headers import basic
from .options import ConnectionOptions, Proxy, proxy_in_environment
from .tls import ClientTLS, context_for
from .tunnel import Tunnel
from .urls import Origin, origin_of, origin_text, redacted


class _Route(NamedTuple):
    origin: Origin
    key: object  # connections are pooled under this
    endpoint: Any
    proxy: Proxy | None


@implementer(IAgent)
class OwnAgent:
    """Takes normalized URLs. Only the `home` origins are shown the client certificate."""

    def __init__(
        self,
        reactor: Any,
        pool: Pool,
        options: ConnectionOptions,
        home: Collection[str],
        heard: Callable[[], None] | None = None,
    ) -> None:
        check_files(options)
        self._reactor = reactor
        self._pool = pool
        self._options = options
        self._home = home
        self._heard = heard
        self._routes: dict[str, _Route] = {}

    def request(
        self,
        method: bytes,
        uri: bytes,
        headers: Headers | None = None,
        bodyProducer: IBodyProducer | None = None,
    ) -> Deferred[Any]:
        """`headers` are added to."""
        origin, headers = origin_text(uri.decode()), headers or Headers()
        try:
            route = self._routes.get(origin) or self._routes.setdefault(origin, self._route(origin))
        except ValueError as problem:
            return fail(lasting(str(problem)))
        if not headers.hasHeader(b"host"):
            headers.setRawHeaders(b"host", [origin.partition("://")[2].encode()])
        target = uri[len(origin) :]
        if route.proxy is not None and route.origin.scheme == "http":
            target = uri
            if route.proxy.login is not None:
                headers.setRawHeaders(b"proxy-authorization", [basic(route.proxy.login)])
        outgoing = Outgoing(method, uri, target, headers, bodyProducer, self._heard)
        connecting: Deferred[Any] = self._pool.getConnection(route.key, route.endpoint)
        return connecting.addCallbacks(
            lambda connection: connection.request(outgoing),
            self._unreachable,
            errbackArgs=(route, uri),
        )

    def _route(self, text: str) -> _Route:
        options, origin = self._options, origin_of(text)
        assert origin is not None
        certificate = options.client_cert if text in self._home else None
        proxy = options.proxy_for(origin)
        endpoint = endpoint_for(self._reactor, origin, options, proxy, certificate)
        key = (origin, proxy, options.unix_socket, options.ca_file, certificate)
        return _Route(origin, key, endpoint, proxy)

    def _unreachable(self, failure: Failure, route: _Route, uri: bytes) -> Failure:
        if not failure.check(error.ConnectError, error.DNSLookupError):
            return failure
        peer, hint = redacted(uri.decode()), ""
        if route.proxy is not None:
            peer = f"the proxy {route.proxy.origin}"
        elif self._options.unix_socket is not None:
            peer = f"the socket {self._options.unix_socket}"
        elif proxy_in_environment(route.origin):
            hint = f'; {route.origin.scheme}_proxy is set, and is used only with proxy="env"'
        return transport_failure(failure, peer, self._reactor, hint=hint)


def check_files(options: ConnectionOptions) -> None:
    if options.ca_file or options.client_cert:
        context_for(options.ca_file, options.client_cert)


def endpoint_for(
    reactor: Any,
    origin: Origin,
    options: ConnectionOptions,
    proxy: Proxy | None = None,
    certificate: tuple[str, str] | None = None,
) -> Any:
    endpoint: Any
    if options.unix_socket is not None:
        endpoint = UNIXClientEndpoint(reactor, options.unix_socket)
    else:
        _, host, port = origin if proxy is None else proxy.origin
        endpoint = host_endpoint(reactor, host, port)
    if origin.scheme == "http":
        return endpoint
    endpoint = endpoint if proxy is None else Tunnel(endpoint, proxy, origin)
    return wrapClientTLS(
        ClientTLS(context_for(options.ca_file, certificate), origin.host), endpoint
    )


def agent_on(reactor: Any, pool: HTTPConnectionPool) -> IAgent:
    """For a caller's pool, whose connections are Twisted's own."""
    agent: IAgent = Agent.usingEndpointFactory(reactor, _Endpoints(reactor), pool)
    return agent


@implementer(IAgentEndpointFactory)
class _Endpoints:
    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor

    def endpointForURI(self, uri: Any) -> Any:
        origin = Origin(uri.scheme.decode(), uri.host.decode(), uri.port)
        return endpoint_for(self._reactor, origin, ConnectionOptions())
