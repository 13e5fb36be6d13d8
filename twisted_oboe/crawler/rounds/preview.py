"""`--preview`: each resource's first page, with a few rows and the next request."""

from collections.abc import AsyncIterator
from typing import Any

from zope.interface import implementer

from ...errors import CrawlError
from ...interfaces import ISink
from ...json_lines import json_text
from ...streaming.http.urls import redacted
from ..config.rules import Rules
from ..context import Context
from ..fetching import faults, redirects
from ..fetching.download import Download
from ..fetching.hosts import Hosts
from ..fetching.outbox import Outbox
from ..fetching.requests import PageRequest
from ..pages import Page
from ..sinks.rows import PageURL
from ..sinks.table import Parent
from .starts import Starts

_SHOWN_ROWS = 3


@implementer(ISink)
class Sample:
    """Keeps the first rows, and the first as a parent."""

    def __init__(self, key_of: Any) -> None:
        self.rows: list[Any] = []
        self.parent: Parent | None = None
        self._key_of = key_of

    def open(self) -> None:
        pass

    flush = close = open

    def write(self, url: str, path: object, value: Any) -> None:
        key = self._key_of(value)
        self.rows += [value][: _SHOWN_ROWS - len(self.rows)]
        handed = url.handed if isinstance(url, PageURL) else None
        self.parent = self.parent or Parent(key, url, 0, handed, json_text(value))


async def preview(context: Context) -> AsyncIterator[dict[str, Any]]:
    """The context's state is a temporary one, and its tables are never opened."""
    samples = {}
    for each, output in context.outputs.items():
        samples[each] = output.sink = Sample(output.key_of)
        output.keeper = None
    for rules in context.resources.values():
        starts, name = Starts(context, rules), rules.resource.parent
        parent = samples[name].parent if name else None
        found = starts.of_parent(parent) if parent else starts.of_root()
        shown: dict[str, Any] = {"resource": rules.shown}
        if found:
            shown |= await _first_page(
                context, rules, Page(found[0].request.identity, notes=found[0].notes)
            )
        elif parent is not None:
            shown["error"] = "its parent's first record lacks what start needs"
        if context.options.only in (None, rules.name):
            yield shown | {"rows": samples[rules.name].rows}


async def _first_page(context: Context, rules: Rules, page: Page) -> dict[str, Any]:
    async def keep(pages: list[Page]) -> None:
        links.extend(pages)

    links: list[Page] = []
    shown: dict[str, Any] = {"url": redacted(page.url)}
    outbox, target = Outbox(context.reactor, keep), page
    while True:
        download = Download(context, Hosts(context), outbox, target)
        try:
            await download.run()
        except Exception as error:
            try:
                if (moved := redirects.target_of(context, target, error)) is not None:
                    target = moved
                    continue
            except CrawlError as refusal:
                error = refusal
            shown["error"] = faults.reason_of(error)
        break
    await outbox.emptied()
    following = [*download.next_pages, *(each for each in links if each.notes.step)]
    shown |= {"records": download.records.count, "next": None}
    if following:
        shown["next"] = _described(PageRequest.of(following[0].url), PageRequest.of(page.url))
    return shown | {"links": sum(not each.notes.step for each in links)}


def _described(request: PageRequest, first: PageRequest) -> object:
    """What the start URL has in its query may be a secret, and is left out."""
    given = set(first.url.partition("?")[2].split("&"))
    pairs = [
        p.partition("=")[0] + "=..." if p in given else p
        for p in request.url.partition("?")[2].split("&")
        if p
    ]
    url = redacted(request.url) + "?" * bool(pairs) + "&".join(pairs)
    values = {pointer: value for pointer, value in request.values.items() if pointer}
    return {"url": url, "json": values} if values else url
