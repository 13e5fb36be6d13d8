"""The options of a whole crawl, checked once."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...options import Framing, Limits, parse_options, require_count
from ...streaming.http.options import ConnectionKeywords
from ...streaming.options import seconds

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
    full: bool
    only: str | None
    prune_anyway: bool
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
    full: bool = False
    only: str | None = None
    prune_anyway: bool = False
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
        if self.full and self.revisit:
            raise ValueError("full begins a round, so it cannot go with revisit")
        parse_options(self._parsing())

    @property
    def in_rounds(self) -> bool:
        return self.again or self.full or self.every is not None

    @property
    def interval(self) -> float:
        return 1 / self.rate if self.rate else 0

    def stream_options(self) -> dict[str, Any]:
        return self._parsing() | {"timeout": self.timeout, "idle_timeout": self.idle_timeout}

    def _parsing(self) -> dict[str, Any]:
        return {"keep": False} | {name: getattr(self, name) for name in _FOR_PARSING}


def digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).hexdigest()


def each(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) else list(given)
