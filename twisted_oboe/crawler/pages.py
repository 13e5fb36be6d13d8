"""What passes between a crawler and its frontier."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..input.encoding import storable
from ..json_lines import exact_loads, json_text
from ..streaming.http.urls import origin_text

# Stored crawls must open in every later release: a change here needs a migration in each frontier.
FORMAT_VERSION = 3
# A stale page keeps the last three, and `redis.lua` counts on their being last.
_STORED = ("depth", "attempts", "via", "reason", "notes", "etag", "last_modified", "remembered")


class Notes(NamedTuple):
    """Private: what the crawler notes of a page for itself."""

    from_start: bool = False  # it is a start request, or a next page of one
    chain: str | None = None  # a digest of its chain's first URL
    step: int = 0  # in that chain
    records_before: str | None = None  # a digest of the records of the page before it
    latest: str | None = None  # that page's last value of the `since` field, as JSON
    may_be_missing: bool = False  # a 404 is only the end of its chain
    by_get: bool = False  # a 303 led to it
    deferrals: int = 0  # for the sake of its redirect's target
    cause: str | None = None  # of its failure: "transient", "premature", "gone" or "lasting"
    resource: str = ""
    parent: str | None = None  # its key and what it hands on, as JSON
    owner: str | None = None  # the record of the chain from a start request that it is a page of
    asked: str | None = None  # the mark in that request, as JSON
    began: float = 0  # the server's time at that chain's first page
    total: int = 0  # as the page before it has given it, if rows can shift
    is_promised: bool = False  # the page before it has said that there is more

    @property
    def is_of_chain(self) -> bool:
        return self.from_start or self.step > 0

    def for_link(self) -> "Notes":
        return Notes(resource=self.resource, parent=self.parent) if self.resource else NO_NOTES


NO_NOTES = Notes()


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
    # These two are private, and a frontier of the user's need not keep them.
    notes: Notes = field(default=NO_NOTES, compare=False, repr=False)
    remembered: str | None = field(default=None, compare=False, repr=False)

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
    """`queued` includes the pages that are leased, or that wait for another attempt.

    From `when_done`, `failed` also counts each other reason for which the round is incomplete.
    """

    queued: int = 0
    done: int = 0
    failed: int = 0


class Remembered(NamedTuple):
    """Private: what a 304 stands for, under these rules. Depths count from the page's own."""

    rules: str
    links: list[str]
    following: list[Page]
    more: dict[str, Any]  # see `Download`

    @classmethod
    def of(cls, text: str) -> "Remembered":
        rules, links, following, *more = exact_loads(text)
        return cls(rules, links, [stored_page(*row) for row in following], more[0] if more else {})

    def text(self) -> str:
        following = [(page.url, details_of(page)) for page in self.following]
        return storable(json_text([self.rules, self.links, following, self.more]))


def details_of(page: Page) -> str:
    details = {name: value for name in _STORED if (value := getattr(page, name))}
    if any(page.notes):
        details["notes"] = {name: value for name, value in page.notes._asdict().items() if value}
    else:
        del details["notes"]
    return json.dumps(details)


def stored_page(url: str, details: str, ticket: object = None) -> Page:
    fields = json.loads(details)
    notes = Notes(**fields.pop("notes")) if "notes" in fields else NO_NOTES
    return Page(url, via=tuple(fields.pop("via", ())), ticket=ticket, notes=notes, **fields)
