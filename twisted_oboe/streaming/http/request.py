"""The request, made through treq one hop at a time.

Redirects are followed here, as Twisted's own agent leaks their sockets, resolves each against the
first URL and forwards the caller's headers to strangers.
"""

import time
from functools import partial
from typing import Any

from treq.client import HTTPClient
from twisted.internet.defer import Deferred
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent, IBodyProducer
from zope.interface import implementer

from ..flow import Flow
from ..transport_errors import lasting
from .agent import OwnAgent, agent_on
from .connection import default_pool
from .cookies import Cookies
from .headers import TOKEN, for_strangers, home_headers
from .options import take_connection_options
from .response import MOST_REDIRECTS, REDIRECTS, discard
from .upload import body_producer, framed, is_in_memory
from .urls import credentials_in, normalized, origin_text, redacted, resolved

OF_THE_BODY = (
    b"content-type",
    b"content-length",
    b"content-encoding",
    b"content-language",
    b"transfer-encoding",
)
_STAND_IN = "http://host.invalid"
_HIDDEN = (b"content-encoding", b"set-cookie", b"set-cookie2")


class Visit:
    """What outlasts a request, for a feed's next."""

    def __init__(self, url: str, cookies: Any) -> None:
        self.home = origin_text(normalized(url))  # the one origin that sees the caller's secrets
        self.login = credentials_in(url)
        self.cookies = Cookies(self.home, cookies)
        self.target: str | None = None  # where a 303 has sent a request that was no GET


def request(
    flow: Flow, url: str, options: dict[str, Any], visit: Visit | None = None
) -> Deferred[Any]:
    """Send the request. A mistake in the arguments raises, and any other fault is the result."""
    options = dict(options)
    cookies = options.pop("cookies", None)
    visit = visit or Visit(url, cookies)
    method = options.pop("method", "GET")
    method = (method.decode("latin-1") if isinstance(method, bytes) else method).upper()
    if not TOKEN.fullmatch(method):
        raise ValueError(f"{method!r} is not an HTTP method")
    headers = home_headers(options.pop("headers", None), options.pop("auth", None), visit.login)
    url = normalized(url)
    agent = _take_agent(flow, visit.home, options)
    hops = _Hops(flow, visit, headers, _BeneathTreq(agent, visit.cookies))
    if not options.pop("cached", True):
        url += f"{'&' if '?' in url else '?'}_={time.time_ns() // 1_000_000}"
    follow = options.pop("allow_redirects", True)
    first = hops.send(method, url, **options)
    body: dict[str, Any] = {name: options[name] for name in ("json", "data") if name in options}
    return Deferred.fromCoroutine(hops.follow(method, body, first)) if follow else first


def _take_agent(flow: Flow, home: str, options: dict[str, Any]) -> Any:
    agent, pool = options.pop("agent", None), options.pop("pool", None)
    connection = take_connection_options(options, agent is not None or pool is not None)
    if agent is not None:
        return agent
    if pool is not None:
        return agent_on(flow.reactor, pool)
    return OwnAgent(flow.reactor, default_pool(flow.reactor), connection, [home], flow.heard)


class _Hops:
    def __init__(self, flow: Flow, visit: Visit, headers: Headers, beneath: "_BeneathTreq") -> None:
        self._flow = flow
        self._visit = visit
        self._url = self._home = visit.home
        self._headers = headers
        self._beneath = beneath
        self._client = HTTPClient(beneath, None, partial(body_producer, flow.reactor))

    def send(self, method: str, url: str, **options: Any) -> Deferred[Any]:
        self._url, origin = url, origin_text(url)
        headers = self._headers.copy() if origin == self._home else for_strangers(self._headers)
        self._beneath.prepare(origin, headers)
        sent: Deferred[Any] = self._client.request(
            method,
            _STAND_IN + url.removeprefix(origin),
            headers=headers,
            allow_redirects=False,
            unbuffered=True,
            reactor=self._flow.reactor,
            **options,
        )
        return sent.addCallback(self._beneath.restore)

    async def follow(self, method: str, body: dict[str, Any], first: Deferred[Any]) -> Any:
        response = await first
        for hops_left in range(MOST_REDIRECTS, -1, -1):
            location = response.headers.getRawHeaders(b"location")
            if not (response.code in REDIRECTS and location):
                return response
            url = resolved(self._url, location[0])
            if response.code == 303 or not ("json" in body or body.get("data")):
                body = {}
            if response.code != 303 and not self._may_repeat(method, body, response.code, url):
                return response
            discard(self._flow, response)
            if url is None:
                raise lasting(f"{redacted(self._url)} redirects to what is no http(s) URL")
            if response.code == 303 and method not in ("GET", "HEAD"):
                self._visit.target = url
            if hops_left:
                method = "HEAD" if method == "HEAD" else "GET"
                for name in () if body else OF_THE_BODY:
                    self._headers.removeHeader(name)
                self._flow.heard()
                previous, response = response, await self.send(method, url, **body)
                response.setPreviousResponse(previous)
        raise lasting(f"more than {MOST_REDIRECTS} redirects, up to {redacted(self._url)}")

    def _may_repeat(self, method: str, body: dict[str, Any], status: int, url: str | None) -> bool:
        if method not in ("GET", "HEAD"):
            return False
        stays = url is not None and origin_text(url) == origin_text(self._url)
        return not body or (status in (307, 308) and stays and is_in_memory(body.get("data")))


@implementer(IAgent)
class _BeneathTreq:
    """Keeps from treq what it would get wrong: the host's name, cookies and Content-Encoding."""

    def __init__(self, agent: IAgent, cookies: Cookies) -> None:
        self._agent = agent
        self._cookies = cookies
        self._hidden: dict[bytes, Any] = {}

    def prepare(self, origin: str, headers: Headers) -> None:
        self._origin = origin
        self._accept_encoding = list(headers.getRawHeaders(b"accept-encoding", []))

    def request(
        self,
        method: bytes,
        uri: bytes,
        headers: Headers | None = None,
        bodyProducer: IBodyProducer | None = None,
    ) -> Deferred[Any]:
        assert headers is not None
        url = self._origin + uri.decode().removeprefix(_STAND_IN)
        headers.setRawHeaders(b"accept-encoding", self._accept_encoding)
        self._cookies.add_to(headers, url)
        sent = self._agent.request(method, url.encode(), headers, framed(bodyProducer, headers))
        return sent.addCallback(self._hide, url)

    def restore(self, response: Any) -> Any:
        for name, values in self._hidden.items():
            response.headers.setRawHeaders(name, values)
        return response

    def _hide(self, response: Any, url: str) -> Any:
        headers = response.headers
        self._cookies.take_from(headers, url)
        self._hidden = {n: headers.getRawHeaders(n) for n in _HIDDEN if headers.hasHeader(n)}
        for name in self._hidden:
            headers.removeHeader(name)
        return response
