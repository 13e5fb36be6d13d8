"""The options of a stream, sorted into those for the request, for time and for parsing."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

from twisted.web.client import HTTPConnectionPool
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent

from ..options import InputKeywords, ParseKeywords, ParseOptions, parse_options
from .http.options import ConnectionKeywords


class TimeKeywords(TypedDict, total=False):
    reactor: Any
    timeout: float | None
    idle_timeout: float | None


class RequestKeywords(ConnectionKeywords, total=False):
    headers: Headers | Mapping[Any, Any] | None
    params: Any
    json: Any
    data: Any
    auth: Sequence[str | bytes] | None
    cookies: Any
    allow_redirects: bool
    agent: IAgent | None
    pool: HTTPConnectionPool | None
    cached: bool


class ProtocolKeywords(TimeKeywords, ParseKeywords, total=False):
    pass


class ShortcutKeywords(ProtocolKeywords, RequestKeywords, total=False):
    pass


class StreamKeywords(ShortcutKeywords, total=False):
    method: str


class IteratorKeywords(TimeKeywords, InputKeywords, RequestKeywords, total=False):
    method: str


_REQUEST_NAMES = (*RequestKeywords.__annotations__, "method")


class StreamOptions(NamedTuple):
    reactor: Any
    timeout: float | None
    idle_timeout: float | None
    request: dict[str, Any]
    parsing: ParseOptions


def stream_options(keywords: Mapping[str, Any], *, for_url: bool) -> StreamOptions:
    rest = dict(keywords)
    request = {name: rest.pop(name) for name in _REQUEST_NAMES if name in rest}
    if request and not for_url:
        raise TypeError(f"the option {min(request)!r} is for a request, but the source is no URL")
    timeout = seconds("timeout", rest.pop("timeout", None))
    idle_timeout = seconds("idle_timeout", rest.pop("idle_timeout", 300))
    reactor = rest.pop("reactor", None)
    parsing = parse_options(rest)
    return StreamOptions(reactor_or_default(reactor), timeout, idle_timeout, request, parsing)


def seconds(name: str, value: object) -> float | None:
    if value is None or value == math.inf:
        return None
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number or None, not {value!r}")
    if not value > 0:
        raise ValueError(f"{name} must be more than 0, not {value}")
    return value


def reactor_or_default(reactor: Any) -> Any:
    if reactor is None:
        # Importing it installs it, so that waits until a stream needs one.
        from twisted.internet import reactor
    return reactor
