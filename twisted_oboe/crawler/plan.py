"""What a crawl is to do and where it may go, checked once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict
from urllib.parse import urlsplit

from twisted.web.http_headers import Headers

from .. import __version__
from ..parsing.options import Framing, Limits, parse_options, require_count
from ..patterns.compiler import Pattern, Use, compile_pattern
from ..patterns.steps import Steps
from ..streaming.options import seconds
from ..streaming.request import as_headers, for_strangers
from ..streaming.urls import credentials_in, normalized, origin_of
from .links import Follow
from .pages import Page


class MannersKeywords(TypedDict, total=False):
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
    lenient: bool
    limits: Limits


@dataclass(frozen=True, kw_only=True)
class Manners:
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
    lenient: bool = False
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
        names = ("framing", "encoding", "lenient", "limits")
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


class Scope:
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
        self._headers = as_headers(headers)
        if not self._headers.hasHeader(b"user-agent"):
            self._headers.setRawHeaders(b"user-agent", [f"twisted-oboe/{__version__}"])
        self._auth: dict[str, Any] = {}  # of each start origin
        for url, page in zip(urls, self.start, strict=True):
            self._auth[page.origin] = credentials_in(url) or self._auth.get(page.origin) or auth
        self.origins = dict.fromkeys([*self._auth, *map(_allowed, _each(allow))])

    def request_options(self, page: Page) -> dict[str, Any]:
        at_home = page.origin in self._auth
        headers = self._headers.copy() if at_home else for_strangers(self._headers)
        for name, value in (
            ("if-none-match", page.etag),
            ("if-modified-since", page.last_modified),
        ):
            if value:
                headers.setRawHeaders(name, [value.encode("latin-1")])
        return {"headers": headers, "auth": self._auth.get(page.origin), "allow_redirects": False}


def _allowed(url: str) -> str:
    origin = origin_of(url)
    if origin is None or urlsplit(url).path not in ("", "/"):
        raise ValueError("allow takes origins without a path, such as https://example.org:8443")
    return str(origin)


def _each(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Steps | Follow) else list(given)
