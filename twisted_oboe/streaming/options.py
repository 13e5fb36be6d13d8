"""The options of a stream, sorted into those for the request, for time and for parsing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypedDict

from twisted.web.client import HTTPConnectionPool
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent

from ..options import InputKeywords, ParseKeywords, ParseOptions, parse_options, require_count
from .awaiting import HOW_TO_INSTALL, LoopReactor, loop_as_reactor
from .http.options import ConnectionKeywords


@dataclass(frozen=True)
class Reconnect:
    """How a feed goes on after its connection has ended.

    `next_request()`, sync or async, gives `None` or the options that change: `params`, `headers`,
    `json`, `data`, `auth`. The wait doubles from `backoff` to `max_backoff` seconds. The feed fails
    after `attempts` connections in a row without a value. A `ReportedError` counts as a lost
    connection if `retry_if(value)` is true.
    """

    next_request: Callable[[], Any] | None = None
    _: KW_ONLY
    backoff: float = 1
    max_backoff: float = 60
    attempts: int | None = None
    retry_if: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        if self.next_request is not None and not callable(self.next_request):
            raise TypeError("next_request must be a function without arguments")
        if self.retry_if is not None and not callable(self.retry_if):
            raise TypeError("retry_if must be a function of an error's value")
        for name in ("backoff", "max_backoff"):
            if (value := getattr(self, name)) is None:
                raise TypeError(f"{name} must be a number")
            if value != 0:
                seconds(name, value)
        if self.attempts is not None:
            require_count("attempts", self.attempts)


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
    reconnect: bool | Reconnect | None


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
    reconnect: Reconnect | None = None


def stream_options(keywords: Mapping[str, Any], *, for_url: bool) -> StreamOptions:
    rest = dict(keywords)
    request = {name: rest.pop(name) for name in _REQUEST_NAMES if name in rest}
    if request and not for_url:
        raise TypeError(f"the option {min(request)!r} is for a request, but the source is no URL")
    timeout = seconds("timeout", rest.pop("timeout", None))
    idle_timeout = seconds("idle_timeout", rest.pop("idle_timeout", 300))
    reactor = rest.pop("reactor", None)
    reconnect = _policy(request.pop("reconnect", None))
    parsing = parse_options(rest if reconnect is None else {"keep": False, **rest})
    if reconnect is not None and parsing.framing == "single":
        raise ValueError('reconnect= is for several values, but framing="single" has only one')
    if reconnect is not None and reconnect.retry_if is not None and parsing.error is None:
        raise ValueError("retry_if= is asked about the matches of error=, which is not given")
    reactor = reactor_or_default(loop_as_reactor() if reactor is None else reactor)
    return StreamOptions(reactor, timeout, idle_timeout, request, parsing, reconnect)


def require_reactor(options: StreamOptions) -> None:
    if isinstance(options.reactor, LoopReactor):
        raise RuntimeError(
            f"HTTP inside an asyncio task needs Twisted's reactor: {HOW_TO_INSTALL}, and run it; "
            "or pass the chunks of your own client, such as httpx's response.aiter_bytes()"
        )


def _policy(reconnect: object) -> Reconnect | None:
    if not isinstance(reconnect, bool | Reconnect | None):
        raise TypeError(f"reconnect must be True or a Reconnect, not {type(reconnect).__name__}")
    return Reconnect() if reconnect is True else reconnect or None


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
