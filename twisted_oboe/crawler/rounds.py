"""Rounds: when one begins, with which start requests, and under which rules.

Every crawl is a first round. All that crawlers share of a round is one stored text, which is
changed only by a swap against what was read. So of several that would begin the next, one does.
"""

from dataclasses import replace
from typing import Any

from ..json_lines import exact_loads, json_text
from ..streaming.http.urls import redacted
from .context import Context
from .frontiers.extras import IFrontierExtras, failed_slices
from .pages import Notes, Page
from .requests import PageRequest
from .since import HighMark, is_above
from .waiting import log, settled

_ROUND = "round"


class Rounds:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._text = ""
        self._round: dict[str, Any] = {}
        self._start_urls = frozenset(context.origins.start)
        self._high: Any = None  # a value that the stored mark is known to have reached
        # Under its own name, so that another field starts afresh.
        self._mark_name = f"since {context.fingerprints['since']}"

    @property
    def number(self) -> int:
        return int(self._round.get("number", 1))

    @property
    def changed_rules(self) -> list[str]:
        stored = self._round.get("rules", self._context.fingerprints)
        return [
            name for name, mark in self._context.fingerprints.items() if stored.get(name) != mark
        ]

    @property
    def _extras(self) -> IFrontierExtras:
        assert self._context.extras is not None
        return self._context.extras

    def due_in(self, every: float) -> float:
        return float(self._round["began"] + every - self._context.reactor.seconds())

    def marked(self, page: Page) -> Page:
        """A start URL that was first stored as a link, or by format 1, has no such note."""
        if page.notes.from_start or page.url not in self._start_urls:
            return page
        return replace(page, notes=page.notes._replace(from_start=True))

    async def open(self) -> None:
        if self._context.extras is not None:
            await self._extras.swap(_ROUND, "", self._describe(1, None))
            await self.reload()

    async def reload(self) -> bool:
        """Whether another crawler has begun a round."""
        before, self._text = self._text, await self._extras.read(_ROUND)
        self._round = exact_loads(self._text)
        return self._text != before

    async def add_starts(self) -> int:
        since = None if "since" in self.changed_rules else self._round.get("since")
        return int(await settled(self._context.frontier.add(self._starts(since))))

    async def forget_unlinked(self) -> None:
        while await self._extras.forget_stale(_ROUND, self._text):
            pass

    async def begin_next(self) -> None:
        # Other rules may give records that the earlier rounds did not.
        since = None if self.changed_rules else self._round.get("since")
        if self._context.rules.since and not self.changed_rules and await self._is_complete():
            since = exact_loads(await self._extras.read(self._mark_name))
        described = self._describe(self.number + 1, since)
        if await self._extras.swap(_ROUND, self._text, described, self._starts(since)):
            log.info("round {number} begins", number=self.number + 1)
        await self.reload()

    async def note(self, mark: HighMark, page: Page) -> None:
        """Raise the stored mark to a page's greatest value."""
        if mark.has_fallen:
            message = "the field of since= falls in {url}; unless it ascends, records can be missed"
            self._context.warn_once("since fell", message, url=redacted(page.url))
        while mark.greatest is not None and is_above(mark.greatest, self._high):
            stored = await self._extras.read(self._mark_name)
            self._high = exact_loads(stored)
            if is_above(mark.greatest, self._high) and await self._extras.swap(
                self._mark_name, stored, json_text(mark.greatest)
            ):
                self._high = mark.greatest

    async def _is_complete(self) -> bool:
        if (await settled(self._context.frontier.counts())).queued:
            return False
        async for pages in failed_slices(self._extras):
            if any(page.notes.cause != "gone" for page in pages):
                return False
        return True

    def _describe(self, number: int, since: Any) -> str:
        began, rules = self._context.reactor.seconds(), self._context.fingerprints
        return json_text({"number": number, "began": began, "since": since, "rules": rules})

    def _starts(self, since: Any) -> list[Page]:
        requests = [PageRequest(url, {}) for url in self._context.origins.start]
        if since is not None and (rule := self._context.rules.since) is not None:
            requests = [request.setting(rule.param, since) for request in requests]
        return [Page(request.identity, notes=Notes(from_start=True)) for request in requests]
