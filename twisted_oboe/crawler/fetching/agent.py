"""The crawler's own agent."""

from typing import Any

from twisted.internet.endpoints import HostnameEndpoint, wrapClientTLS
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS, HTTPConnectionPool
from twisted.web.iweb import IAgent, IAgentEndpointFactory
from zope.interface import implementer


def crawling_agent(reactor: Any, pool: HTTPConnectionPool) -> IAgent:
    agent: IAgent = Agent.usingEndpointFactory(reactor, _Endpoints(reactor), pool)
    return agent


@implementer(IAgentEndpointFactory)
class _Endpoints:
    """One for each origin. `Agent` would make one for each request, TLS context and all."""

    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor
        self._known: dict[object, Any] = {}

    def endpointForURI(self, uri: Any) -> Any:
        key = (uri.scheme, uri.host, uri.port)
        if key not in self._known:
            endpoint: Any = HostnameEndpoint(self._reactor, uri.host.decode(), uri.port)
            if uri.scheme == b"https":
                tls = BrowserLikePolicyForHTTPS().creatorForNetloc(uri.host, uri.port)
                endpoint = wrapClientTLS(tls, endpoint)
            self._known[key] = endpoint
        return self._known[key]
