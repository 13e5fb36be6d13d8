"""The ways in which one page of an API leads to the next."""

from dataclasses import KW_ONLY, dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from twisted.web.http_headers import Headers

from ...options import require_count
from ...patterns.compiler import Pattern, Use, compile_pattern
from ...streaming.http.urls import resolved
from ..fetching.requests import PageRequest


class Seen(NamedTuple):
    """What a page has shown a paginator."""

    request: PageRequest
    body: Any  # of the request
    headers: Headers
    matches: int
    last_match: Any


@dataclass(frozen=True, kw_only=True)
class Paginator:
    more: Pattern | None = None
    on: str | None = None

    def __post_init__(self) -> None:
        for pattern in (self.more, getattr(self, "pattern", None)):
            if pattern is not None:
                compile_pattern(pattern, Use.NODE)
        for name in ("param", "header", "on"):
            value = getattr(self, name, None)
            if value is not None and not (isinstance(value, str) and value):
                raise ValueError(f"{name} must be a str that is not empty")

    def _applies_to(self, url: str, from_start: bool) -> bool:
        if self.on is None:
            return from_start or not isinstance(self, PageNumber | Offset)
        return fnmatchcase(unquote(urlsplit(url).path), self.on)

    def _next(self, seen: Seen) -> PageRequest | None:
        """`ValueError` if the page's word for it makes no sense."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cursor(Paginator):
    """Sets `param` to the last match of `pattern`, or to a `header` of the response."""

    param: str
    pattern: Pattern | None = None
    _: KW_ONLY
    header: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.pattern is None) == (self.header is None):
            raise ValueError("a Cursor takes either a pattern or header=")

    def _next(self, seen: Seen) -> PageRequest | None:
        cursor = seen.last_match
        if self.header is not None:
            cursor = _header(seen.headers, self.header).decode(errors="surrogateescape")
        if cursor is None or cursor is False or cursor == "":
            return None
        return seen.request.setting(self.param, cursor)


@dataclass(frozen=True, repr=False)
class NextURL(Paginator):
    """Goes to the URL in the last match of `pattern`, or in a `header` of the response."""

    pattern: Pattern | None = None
    _: KW_ONLY
    header: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.pattern is None) == (self.header is None):
            raise ValueError("a NextURL takes either a pattern or header=")

    def __repr__(self) -> str:
        """Stored crawls have a digest of this."""
        place = f"header={self.header!r}" if self.pattern is None else f"pattern={self.pattern!r}"
        return f"{type(self).__qualname__}(more={self.more!r}, on={self.on!r}, {place})"

    def _next(self, seen: Seen) -> PageRequest | None:
        link = seen.last_match if self.header is None else _header(seen.headers, self.header)
        if not link:
            return None
        url = resolved(seen.request.url, link) if isinstance(link, str | bytes) else None
        if url is None:
            place = f"header {self.header}" if self.header else f"match of {self.pattern!r}"
            raise ValueError(f"its {place} is no http(s) URL")
        return PageRequest(url, seen.request.values)


@dataclass(frozen=True)
class PageNumber(Paginator):
    """Counts `param` up from `first`, while `pattern` (the first `emit`) has matches."""

    param: str
    pattern: Pattern | None = None
    _: KW_ONLY
    first: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("first", self.first, least=0)

    def _next(self, seen: Seen) -> PageRequest | None:
        return _raised(seen, self.param, self.first, 1)


@dataclass(frozen=True)
class Offset(Paginator):
    """Raises `param` by the number of matches of `pattern` (the first `emit`), while it has any."""

    param: str
    pattern: Pattern | None = None

    def _next(self, seen: Seen) -> PageRequest | None:
        return _raised(seen, self.param, 0, seen.matches)


def _header(headers: Headers, name: str) -> bytes:
    return headers.getRawHeaders(name.encode(), [b""])[-1].strip()


def _raised(seen: Seen, param: str, first: int, by: int) -> PageRequest | None:
    if not seen.matches:
        return None
    present = seen.request.get(param, seen.body)
    try:
        number = first if present in (None, "") else int(present)
    except (TypeError, ValueError):
        raise ValueError(f"its parameter {param!r} is no whole number") from None
    return seen.request.setting(param, number + by)
