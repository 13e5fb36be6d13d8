"""The record of a chain that begins at a start request, and how its mark follows from it.

Each sound page adds to the record, before that page counts as done. When the round's pages are all
fetched, the record is *settled*. That may be done again, and then gives the same or a later mark.
"""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ...json_lines import exact_loads
from ...streaming.http.urls import redacted
from ..config.rules import Rules
from ..pages import Page
from ..since import is_above

if TYPE_CHECKING:
    from ..context import Context


class Contribution(NamedTuple):
    high: Any
    total: int | None
    keys: list[str]
    is_cut: bool
    has_joined: bool
    has_shrunk: bool


@dataclass
class ChainRecord:
    start: str = ""  # fit to be shown
    mark: Any = None
    held: Any = None  # what the mark would be, but for a linked page that is gone

    # Of the latest round in which it had a sound page
    round: float = 0
    mark_before: Any = None
    held_before: Any = None
    asked: Any = None  # the mark in its start request
    high: Any = None
    step: int = -1  # of the page that `high` is from
    total: int | None = None
    count: int = 0  # of different keys
    is_cut: bool = False  # by max_depth
    has_joined: bool = False  # it has led into another chain, which counts the rest
    has_shrunk: bool = False  # its total has fallen between two numbered pages

    @classmethod
    def of(cls, stored: dict[str, Any] | None) -> "ChainRecord":
        return cls(**stored or {})

    def stored(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def is_short(self) -> bool:
        is_counted = not (self.is_cut or self.has_joined)
        return self.has_shrunk or (is_counted and self.count < (self.total or 0))

    def settle(self, is_broken: bool, has_gone_link: bool, is_token: bool) -> None:
        self.mark, self.held = self.mark_before, self.held_before
        if is_broken or self.is_cut or self.is_short:
            return
        target = self.high
        if self.asked is not None and (
            target is None or not (is_token or is_above(target, self.mark))
        ):
            target = self.mark
        if not has_gone_link:
            self.mark, self.held = target, None
        else:
            self.mark, self.held = self.mark if self.held is None else self.held, target


def prefix_of(resource: str) -> str:
    return f"chain {resource} "


async def contribute(context: "Context", rules: Rules, page: Page, given: Contribution) -> None:
    notes, round = page.notes, context.rounds.began
    assert context.extras is not None and notes.owner is not None
    count = await context.extras.add_keys(notes.owner, given.keys) if given.keys else 0
    is_news = given.high is not None or given.total or count or given.is_cut
    is_joining = given.has_joined and rules.resource.total is not None
    if not (is_news or is_joining or (rules.since and not notes.step)):
        return

    def change(stored: dict[str, Any] | None) -> dict[str, Any] | None:
        record = ChainRecord.of(stored)
        if record.round > round:
            return stored
        if record.round < round:
            mark, held = record.mark, record.held
            record = ChainRecord(
                record.start, mark, held, round, mark, held, exact_loads(notes.asked)
            )
        if not notes.step:
            record.start, record.total = redacted(page.url), given.total
        is_later = (
            notes.step >= record.step
            if rules.records.has_token
            else is_above(given.high, record.high)
        )
        if given.high is not None and is_later:
            record.high, record.step = given.high, notes.step
        record.count = max(record.count, count)
        record.is_cut |= given.is_cut
        record.has_joined |= given.has_joined
        record.has_shrunk |= given.has_shrunk
        return record.stored()

    await context.texts.change(prefix_of(rules.name) + notes.owner, change)
