"""What a crawl is to do, checked once."""

import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..json_lines import json_text
from ..options import Framing, Limits, parse_options, require_count
from ..patterns.compiler import Pattern, Use, compile_pattern
from ..patterns.steps import Steps
from ..streaming.http.options import ConnectionKeywords
from ..streaming.options import seconds
from .fetching.links import Follow
from .paginators import Offset, PageNumber, Paginator
from .requests import PageRequest
from .since import Since

_FOR_PARSING = ("framing", "encoding", "encoding_errors", "lenient", "on_invalid", "limits")


class CrawlKeywords(ConnectionKeywords, total=False):
    concurrency: int
    per_host: int
    rate: float | None
    max_depth: int | None
    max_pages: int | None
    retries: int
    backoff: float
    patience: float | None
    revisit: float | None
    every: float | None
    again: bool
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
    patience: float | None = None
    revisit: float | None = None
    every: float | None = None
    again: bool = False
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
        for name in ("rate", "revisit", "every", "timeout", "idle_timeout"):
            object.__setattr__(self, name, seconds(name, getattr(self, name)))
        for name in ("backoff", "grace", "progress"):
            value = getattr(self, name)
            if (value != 0 or name == "progress") and seconds(name, value) is None:
                raise ValueError(f"{name} must be a finite number of seconds")
        if self.patience is None and self.every is not None:
            object.__setattr__(self, "patience", math.inf)
        if self.patience != 0:
            seconds("patience", self.patience)
        if sum(map(bool, (self.revisit, self.every, self.again))) > 1:
            raise ValueError("revisit, every and again exclude one another")
        parse_options(self._parsing())

    @property
    def in_rounds(self) -> bool:
        return self.again or self.every is not None

    @property
    def interval(self) -> float:
        return 1 / self.rate if self.rate else 0

    def stream_options(self) -> dict[str, Any]:
        return self._parsing() | {"timeout": self.timeout, "idle_timeout": self.idle_timeout}

    def _parsing(self) -> dict[str, Any]:
        return {"keep": False} | {name: getattr(self, name) for name in _FOR_PARSING}


class Rules:
    """What is asked of each page, and looked for in it."""

    def __init__(
        self,
        follow: Iterable[Follow | Pattern] | Follow | Pattern,
        emit: Iterable[Pattern] | Pattern,
        paginate: Iterable[Paginator] | Paginator,
        error: Pattern | None,
        body: Any,
        since: Since | None,
    ) -> None:
        self.follow = [rule if isinstance(rule, Follow) else Follow(rule) for rule in each(follow)]
        self.emit = each(emit)
        self.paginators: list[Paginator] = each(paginate)
        self.error = error
        self.body = body
        self.since = since
        for pattern in self.emit + [error] * (error is not None):
            compile_pattern(pattern, Use.NODE)
        if not all(isinstance(paginator, Paginator) for paginator in self.paginators):
            raise TypeError("paginate takes Cursor, NextURL, PageNumber or Offset")
        counts_emitted = any(
            isinstance(each, PageNumber | Offset) and each.pattern is None
            for each in self.paginators
        )
        if counts_emitted and self.emit and compile_pattern(self.emit[0], Use.NODE).decides:
            raise ValueError(
                "the first emit pattern leaves some rows out, so pages cannot be counted by it; "
                "give the paginator a pattern of all rows, as in --offset 'offset=!.data.*'"
            )
        if not isinstance(since, Since | None):
            raise TypeError("since takes a Since(param, field)")
        for param in (getattr(setter, "param", "") for setter in (*self.paginators, since)):
            if param.startswith("/"):
                PageRequest("", {}).get(param, body)

    def fingerprints(self, options: CrawlOptions, allowed: Iterable[str]) -> dict[str, str]:
        """Hashes, since a rule or a body may hold a secret."""
        described = {
            "follow": self.follow,
            "emit": self.emit,
            "paginate": self.paginators,
            "error": self.error,
            "json": json_text(self.body),
            "since": self.since,
            "max_depth": options.max_depth,
            "allow": sorted(allowed),
        }
        return {name: digest(repr(value)) for name, value in described.items()}


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).hexdigest()


def each(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Steps | Follow | Paginator) else list(given)
