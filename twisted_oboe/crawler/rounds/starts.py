"""A round's start requests: from a resource's URLs, or from each live record of its parent."""

from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from ...input.encoding import storable
from ...json_lines import exact_loads, json_text
from ...streaming.http.urls import resolved
from ..config.options import digest
from ..config.records import from_row
from ..config.rules import Rules
from ..context import Context
from ..fetching.links import filled
from ..fetching.requests import PageRequest
from ..pages import Notes, Page
from ..since import earlier
from ..sinks.table import Parent
from ..waiting import settled
from .chains import ChainRecord, prefix_of
from .texts import together


class Start(NamedTuple):
    """Without its mark."""

    request: PageRequest
    notes: Notes


class Starts:
    """`unfit` counts the parents that fill no start URL."""

    def __init__(self, context: Context, rules: Rules) -> None:
        self.unfit = 0
        self._context = context
        self._rules = rules

    async def add(self) -> int:
        """Gives how many were not known. It stops if the crawl does, or the round is over."""
        context, added = self._context, 0
        async for starts in self._slices():
            if context.extras is not None and (
                context.is_stopping or await context.rounds.reload()
            ):
                break
            if context.extras is None or self._rules.since is None:
                pages = [Page(start.request.identity, notes=start.notes) for start in starts]
            else:
                pages = await together(map(self._with_mark, starts))
            added += await settled(context.frontier.add(pages))
        return added

    def of_root(self) -> list[Start]:
        return [self._start(url, self._rules.name, None) for url in self._rules.start_urls]

    def of_parent(self, parent: Parent) -> list[Start]:
        rules, handed = self._rules, exact_loads(parent.handed) or {}
        values = {
            path: handed[path] if path in handed else from_row(exact_loads(parent.value), path)
            for path in rules.needs
        }
        told = storable(json_text([parent.key, values]))
        # If a parent comes back or hands on something else, no mark or 304 hides its children.
        tag = f"{rules.name}/{digest(repr((told, parent.born)))}"
        links = [filled(template, values, may_be_whole=True) for template in rules.start]
        urls = [link and resolved(parent.url, link) for link in links]
        fit = [url for url in urls if url and Page(url).origin in self._context.origins]
        self.unfit += len(fit) < len(urls)
        return [self._start(url, tag, told) for url in fit]

    async def _slices(self) -> AsyncIterator[list[Start]]:
        if (name := self._rules.resource.parent) is None:
            yield self.of_root()
            return
        table, after = (
            self._context.outputs[name].table,
            self._context.rounds.parents_after(self._rules),
        )
        assert table is not None
        last: Parent | None = None
        while parents := await table.database.run(lambda: table.parents(last, after)):  # noqa: B023
            last = parents[-1]
            yield [start for parent in parents for start in self.of_parent(parent)]

    def _start(self, url: str, tag: str, parent: str | None) -> Start:
        rules = self._rules
        request = PageRequest(url, {"": tag} if tag else {})
        notes = Notes(from_start=True, resource=rules.name, parent=parent)
        if self._context.extras is not None:
            owner = digest(request.identity + self._context.rounds.terms(rules))
            notes = notes._replace(owner=owner, may_be_missing=parent is not None)
        return Start(request, notes)

    async def _with_mark(self, start: Start) -> Page:
        context, rules, (request, notes) = self._context, self._rules, start
        assert rules.since is not None and notes.owner is not None
        record = ChainRecord.of(await context.texts.get(prefix_of(rules.name) + notes.owner))
        if record.round == context.rounds.began:
            mark = record.asked  # Settling may have moved it since.
        else:
            mark = None if context.rounds.is_full(rules) else self._looking_back(record.mark)
        if mark is not None:
            request, notes = (
                request.setting(rules.since.param, mark),
                notes._replace(asked=json_text(mark)),
            )
        return Page(request.identity, notes=notes)

    def _looking_back(self, mark: Any) -> Any:
        rules = self._rules
        if mark is None or not rules.resource.lookback:
            return mark
        is_scalar = not isinstance(mark, dict | list | bool)
        if (moved := earlier(mark, rules.resource.lookback) if is_scalar else None) is None:
            message = "{name}: lookback needs a number or a date, so every round is full"
            self._context.warn_once(f"lookback {rules.name}", message, name=rules.shown)
        return moved
