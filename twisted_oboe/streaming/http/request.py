"""The request, made through treq one hop at a time.

Redirects are followed here, as Twisted's own agent leaks their sockets, resolves each against the
first URL and forwards the caller's headers to strangers. gzip is kept from it too.
"""

import re
import time
from collections.abc import Mapping
from typing import Any

from treq.client import HTTPClient
from twisted.internet.defer import Deferred
from twisted.web.client import Agent
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IBodyProducer
from zope.interface import implementer

from ...errors import TransportError
from ..flow import Flow
from .pool import default_pool
from .response import discard
from .urls import credentials_in, normalized, origin_of, redacted, resolved

ACCEPT_ENCODING = "gzip, deflate"
MOST_REDIRECTS = 20
REDIRECTS = (301, 302, 303, 307, 308)
_HARMLESS = (b"accept", b"accept-encoding", b"accept-language", b"cache-control", b"user-agent")
_OF_THE_BODY = (b"content-type", b"content-length", b"content-encoding", b"content-language")
_TOKEN = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")


def request(flow: Flow, url: str, options: dict[str, Any]) -> Deferred[Any]:
    """Send the request. A mistake in the arguments raises, and any other fault is the result."""
    options = dict(options)
    method = options.pop("method", "GET")
    method = (method.decode("latin-1") if isinstance(method, bytes) else method).upper()
    if not _TOKEN.fullmatch(method):
        raise ValueError(f"{method!r} is not an HTTP method")
    auth = options.pop("auth", None) or credentials_in(url)
    url = normalized(url)
    agent, pool = options.pop("agent", None), options.pop("pool", None)
    if agent is None:
        agent = Agent(flow.reactor, pool=pool or default_pool(flow.reactor))
    hops = _Hops(flow, agent, url, as_headers(options.pop("headers", None)), auth)
    if not options.pop("cached", True):
        url += f"{'&' if '?' in url else '?'}_={time.time_ns() // 1_000_000}"
    if isinstance(options.get("data"), str):
        options["data"] = options["data"].encode()
    follow = options.pop("allow_redirects", True)
    first = hops.send(method, url, **options)
    return Deferred.fromCoroutine(hops.follow(method, first)) if follow else first


def as_headers(headers: Headers | Mapping[Any, Any] | None) -> Headers:
    """A copy, since treq adds to the one that it is given."""
    if isinstance(headers, Headers):
        return headers.copy()
    if not isinstance(headers, Mapping | None):
        raise TypeError(f"headers must be a dict or Headers, not {type(headers).__name__}")
    copy = Headers()
    for name, value in (headers or {}).items():
        # The message leaves the name out: a whole line, secret included, is the usual mistake.
        if not _TOKEN.fullmatch(name.decode("latin-1") if isinstance(name, bytes) else name):
            raise ValueError("a header's name has a character that HTTP does not allow there")
        values = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(each, str | bytes) for each in values):
            raise TypeError(f"the value of the header {name!r} must be str or bytes")
        copy.setRawHeaders(name, values)
    return copy


def for_strangers(headers: Headers) -> Headers:
    """Those of the caller's headers that may go to another origin."""
    return Headers({k: v for k, v in headers.getAllRawHeaders() if k.lower() in _HARMLESS})


class _Hops:
    def __init__(self, flow: Flow, agent: IAgent, url: str, headers: Headers, auth: Any) -> None:
        self._flow = flow
        self._url = url
        self._origin = origin_of(url)
        self._headers = headers
        self._auth = auth
        self._beneath = _BeneathTreq(agent, headers.getRawHeaders(b"accept-encoding"))
        self._client = HTTPClient(self._beneath)

    def send(self, method: str, url: str, **options: Any) -> Deferred[Any]:
        self._url = url
        at_home = origin_of(url) == self._origin
        sent: Deferred[Any] = self._client.request(
            method,
            url,
            headers=self._headers.copy() if at_home else for_strangers(self._headers),
            auth=self._auth if at_home else None,
            allow_redirects=False,
            unbuffered=True,
            reactor=self._flow.reactor,
            **options,
        )
        return sent.addCallback(self._beneath.restore)

    async def follow(self, method: str, first: Deferred[Any]) -> Any:
        response = await first
        for hops_left in range(MOST_REDIRECTS, -1, -1):
            location = response.headers.getRawHeaders(b"location")
            repeatable = method in ("GET", "HEAD") or response.code == 303
            if not (response.code in REDIRECTS and location and repeatable):
                return response
            discard(self._flow, response)
            url = resolved(self._url, location[0])
            if url is None:
                raise TransportError(f"{redacted(self._url)} redirects to what is no http(s) URL")
            if hops_left:
                method = "HEAD" if method == "HEAD" else "GET"
                for name in _OF_THE_BODY:
                    self._headers.removeHeader(name)
                self._flow.heard()
                response = await self.send(method, url)
        raise TransportError(f"more than {MOST_REDIRECTS} redirects, up to {redacted(self._url)}")


@implementer(IAgent)
class _BeneathTreq:
    """Hides Content-Encoding from treq, so that the body comes as it was sent."""

    def __init__(self, agent: IAgent, accept_encoding: Any) -> None:
        self._agent = agent
        self._accept_encoding = accept_encoding or [ACCEPT_ENCODING]
        self._hidden: Any = None

    def request(
        self,
        method: bytes,
        uri: bytes,
        headers: Headers | None = None,
        bodyProducer: IBodyProducer | None = None,
    ) -> Deferred[Any]:
        assert headers is not None
        headers.setRawHeaders(b"accept-encoding", self._accept_encoding)
        upload = None if bodyProducer is None else _Upload(bodyProducer)
        return self._agent.request(method, uri, headers, upload).addCallback(self._hide)

    def restore(self, response: Any) -> Any:
        if self._hidden:
            response.headers.setRawHeaders(b"content-encoding", self._hidden)
        return response

    def _hide(self, response: Any) -> Any:
        self._hidden = response.headers.getRawHeaders(b"content-encoding")
        response.headers.removeHeader(b"content-encoding")
        return response


@implementer(IBodyProducer)
class _Upload:
    """Fails when cancelled. Twisted's producers go silent, which leaves the socket open."""

    def __init__(self, producer: IBodyProducer) -> None:
        self.length = producer.length
        self._producer = producer

    def startProducing(self, consumer: Any) -> Deferred[None]:
        def relay(outcome: Any) -> None:
            if not finished.called:
                finished.callback(outcome)

        finished: Deferred[None] = Deferred(lambda _: self.stopProducing())
        self._producer.startProducing(consumer).addBoth(relay)
        return finished

    def pauseProducing(self) -> None:
        self._producer.pauseProducing()

    def resumeProducing(self) -> None:
        self._producer.resumeProducing()

    def stopProducing(self) -> None:
        self._producer.stopProducing()
