"""What passes between a crawler and its frontier."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..streaming.http.urls import origin_text

# Stored crawls must open in every later release: a change here needs a migration in each frontier.
FORMAT_VERSION = 1
_STORED = ("depth", "attempts", "via", "etag", "last_modified", "reason")


@dataclass(frozen=True, slots=True)
class Page:
    """A URL, and what is known of it. A frontier gives back all of it as it was last stored."""

    url: str  # normalized
    depth: int = 0
    attempts: int = 0  # that have failed in a row
    via: tuple[str, ...] = ()  # the URLs that redirected here
    etag: str | None = None
    last_modified: str | None = None
    reason: str | None = None  # why the latest attempt failed
    ticket: Any = field(default=None, compare=False)  # the frontier's own name for a lease

    @property
    def origin(self) -> str:
        return origin_text(self.url)


@dataclass(frozen=True, slots=True)
class Order:
    """What a crawler asks for: `count` pages at most, and from each origin at most its share."""

    count: int
    shares: Mapping[str, int]
    interval: float = 0  # the least time between two pages of one origin
    max_pages: int | None = None  # how many different pages may ever be taken
    revisit: float | None = None  # how long after its end a done or failed page is due again


@dataclass(frozen=True, slots=True)
class Batch:
    """`wait` is how soon to ask again, or `None` if those origins have nothing queued or leased."""

    pages: list[Page]
    wait: float | None


@dataclass(frozen=True, slots=True)
class Counts:
    """`queued` includes the pages that are leased, or that wait for another attempt."""

    queued: int = 0
    done: int = 0
    failed: int = 0


def details_of(page: Page) -> str:
    return json.dumps({name: value for name in _STORED if (value := getattr(page, name))})


def stored_page(url: str, details: str, ticket: object = None) -> Page:
    fields = json.loads(details)
    return Page(url, via=tuple(fields.pop("via", ())), ticket=ticket, **fields)
