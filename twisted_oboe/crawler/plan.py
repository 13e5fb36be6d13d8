"""What a crawl is to do and where it may go, checked once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from twisted.web.http_headers import Headers

from ..options import Framing, Limits, parse_options, require_count
from ..patterns.compiler import Pattern, Use, compile_pattern
from ..patterns.steps import Steps
from ..streaming.http.headers import for_strangers, home_headers
from ..streaming.http.options import ConnectionKeywords
from ..streaming.http.urls import credentials_in, normalized, origin_of
from ..streaming.options import seconds
from .fetching.links import Follow
from .pages import Page


class CrawlKeywords(ConnectionKeywords, total=False):
    concurrency: int
    per_host: int
    rate: float | None
    max_depth: int | None
    max_pages: int | None
    retries: int
    backoff: float
    revisit: float | None
    grace: float
    progress: float
    timeout: float | None
    idle_timeout: float | None
    framing: Framing | None
    encoding: str | None
    encoding_errors: str
    lenient: bool
    on_invalid: Callable[..., Any] | None
    limits: Limits


@dataclass(frozen=True, kw_only=True)
class CrawlOptions:
    concurrency: int = 16
    per_host: int = 8
    rate: float | None = None
    max_depth: int | None = None
    max_pages: int | None = None
    retries: int = 4
    backoff: float = 1
    revisit: float | None = None
    grace: float = 10
    progress: float = 10
    timeout: float | None = None
    idle_timeout: float | None = 300
    framing: Framing | None = None
    encoding: str | None = None
    encoding_errors: str = "strict"
    lenient: bool = False
    on_invalid: Callable[..., Any] | None = None
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        for name, least in (("concurrency", 1), ("per_host", 1), ("retries", 0)):
            require_count(name, getattr(self, name), least)
        for name in ("max_depth", "max_pages"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least=0)
        for name in ("rate", "revisit", "timeout", "idle_timeout"):
            object.__setattr__(self, name, seconds(name, getattr(self, name)))
        for name in ("backoff", "grace", "progress"):
            value = getattr(self, name)
            if (value != 0 or name == "progress") and seconds(name, value) is None:
                raise ValueError(f"{name} must be a finite number of seconds")
        parse_options(self._parsing())

    def stream_options(self) -> dict[str, Any]:
        return self._parsing() | {"timeout": self.timeout, "idle_timeout": self.idle_timeout}

    def _parsing(self) -> dict[str, Any]:
        names = ("framing", "encoding", "encoding_errors", "lenient", "on_invalid", "limits")
        return {"keep": False} | {name: getattr(self, name) for name in names}


class Rules:
    def __init__(
        self,
        follow: Iterable[Follow | Pattern] | Follow | Pattern,
        emit: Iterable[Pattern] | Pattern,
    ) -> None:
        self.follow = [rule if isinstance(rule, Follow) else Follow(rule) for rule in _each(follow)]
        self.emit = _each(emit)
        for pattern in self.emit:
            compile_pattern(pattern, Use.NODE)


class Origins:
    """The origins that may be fetched from, and what each of them is told."""

    def __init__(
        self,
        start: Iterable[str] | str,
        allow: Iterable[str] | str,
        headers: Headers | Mapping[Any, Any] | None,
        auth: Any,
    ) -> None:
        urls = _each(start)
        if not urls or not all(isinstance(url, str) and origin_of(url) for url in urls):
            raise ValueError("start must be one or more well-formed http(s) URLs")
        self.start = [Page(normalized(url)) for url in urls]
        common = home_headers(headers, auth)
        self.origins = {origin: for_strangers(common) for origin in map(_allowed, _each(allow))}
        self.origins |= {page.origin: common for page in self.start}
        for url, page in zip(urls, self.start, strict=True):
            if login := credentials_in(url):
                self.origins[page.origin] = home_headers(headers, None, login)

    def headers_for(self, page: Page) -> Headers:
        headers = self.origins[page.origin].copy()
        if page.etag:
            headers.setRawHeaders(b"if-none-match", [page.etag.encode("latin-1")])
        if page.last_modified:
            headers.setRawHeaders(b"if-modified-since", [page.last_modified.encode("latin-1")])
        return headers


def _allowed(url: str) -> str:
    origin = origin_of(url)
    if origin is None or urlsplit(url).path not in ("", "/"):
        raise ValueError("allow takes origins without a path, such as https://example.org:8443")
    return str(origin)


def _each(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Steps | Follow) else list(given)
