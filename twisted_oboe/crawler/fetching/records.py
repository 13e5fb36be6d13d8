"""One page's records: their way to the sink, and what they tell of their chain."""

import inspect
from decimal import Decimal
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ...input.encoding import storable
from ...json_lines import exact_loads, json_text
from ...patterns.comparison import NOTHING
from ...streaming.awaiting import as_deferred
from ...streaming.http.urls import redacted
from ..config.options import digest
from ..config.rules import Rules
from ..context import Context
from ..pages import Page
from ..since import LEEWAY, is_above
from ..sinks.rows import Draft, PageURL, Row
from ..waiting import settled
from .faults import Fatal

MOST_REMEMBERED = 10_000


class PageRecords:
    """`high` is what the page puts forward as its chain's mark."""

    def __init__(self, context: Context, rules: Rules, page: Page) -> None:
        self.count = 0
        self.high: Any = None
        self.latest = exact_loads(page.notes.latest)
        self.has_since = False
        self.unseen = rules.records.names  # the fields that no record has had
        self.now = self.began = 0.0  # by the server's clock: of this page, and of its chain's first
        self.counted: list[str] = []  # a digest of each key, for `total`
        self.keys: list[Any] = []  # of the live rows, if there are not too many
        self._context = context
        self._rules = rules
        self._output = context.outputs[rules.name]
        self._counts = rules.resource.total is not None and page.notes.owner is not None
        self._is_of_chain = page.notes.owner is not None
        parent, handed = exact_loads(page.notes.parent) or (None, None)
        self._parent: dict[str, Any] = handed or {}
        self._url = url = page.url.partition("#")[0]
        self._draft = self._drafted_url = None
        if self._output.table is not None:
            self._drafted_url = PageURL(url)
            # A record may change after a subclass has written it, or if it is still growing.
            is_eager = self._output.needs_flush or rules.captures
            draft = Draft(url, context.rounds.stamp(), parent, is_eager)
            self._draft = self._drafted_url.draft = draft

    def take(self, node: Any, path: Any) -> Deferred[None] | None:
        rules, output, url = self._rules.records, self._output, self._drafted_url
        row = rules.row_of(node, self._parent)
        version = rules.since and self._version_of(rules.since(node))
        is_tombstone = rules.is_tombstone(node)
        is_live = not is_tombstone and rules.passes(node)
        self.count += 1
        if self.unseen:
            self.unseen = [name for name in self.unseen if name not in node and row[name] is None]
        if self._counts or not is_live or output.remembers_keys:
            self._note_key(row, version, is_live, is_tombstone)
        if not is_live:
            return None
        self._context.stats["records"] += 1
        try:
            if url is not None:
                handed = rules.handed(node, row) if self._rules.handed else None
                url.version, url.handed = version, storable(json_text(handed)) if handed else None
                if output.keeper is not None:
                    output.keeper.write(url, path, output.kept_of(row, handed))
            result = output.sink.write(
                self._url if url is None or output.keeper else url, path, row
            )
        except Exception:
            _write_failed(Failure())
        if result is None or not inspect.isawaitable(result):
            return None
        return as_deferred(result).addCallbacks(lambda _: None, _write_failed)

    def encode_waiting(self) -> None:
        """This may find a fault of the page."""
        if self._output.keyed is not None and self._draft is not None:
            self._output.keyed._encode_waiting(self._draft)

    def stand_for(self, keys: list[Any], counted: list[str], high: Any) -> None:
        """After a 304."""
        self.keys, self.counted, self.high = keys, counted, high
        if self._draft is not None:
            self._draft.unchanged = keys

    async def store(self, is_sound: bool) -> None:
        """A table gets nothing of a page that is not sound. Any other sink has had it already."""
        draft, table = self._draft, self._output.table
        if (
            is_sound
            and table is not None
            and draft is not None
            and (draft.count or draft.unchanged)
        ):
            clash = await table.database.run_for(table.store, draft)
            if clash is not None:
                self._context.warn_once(
                    f"clash {self._rules.name}",
                    "{name}: different records have had the key {key} in this round, the latest "
                    "in {url}, and share one row; add a field to the key, or make two resources",
                    name=self._rules.shown,
                    key=json_text(clash)[:80],
                    url=redacted(self._url),
                )
        if self.count and self._output.needs_flush:
            await settled(self._output.sink.flush())

    def _note_key(self, row: Any, version: str | None, is_live: bool, is_tombstone: bool) -> None:
        output = self._output
        try:
            key = output.key_of(row)
        except ValueError:
            if is_live or is_tombstone:
                raise
            key = None  # What `where` turns down need not have one.
        if self._counts:
            self.counted.append(digest(repr(row if key is None else key)))
        if key is None or self._draft is None:
            return
        if not is_live and self._rules.name:
            self.encode_waiting()
            self._draft.add([Row(key, None, version)])
        elif is_live and output.remembers_keys and len(self.keys) <= MOST_REMEMBERED:
            self.keys.append(key)

    def _version_of(self, value: Any) -> str | None:
        """A time that is yet to come is none, or no later version could replace it."""
        rules = self._rules
        assert rules.since is not None and rules.calendar is not None
        if value is None or value is NOTHING:
            return None
        self.has_since, field = True, rules.since.field
        if rules.records.has_token:
            self.high = value
            return None
        if (
            isinstance(value, bool)
            or not isinstance(value, str | int | float | Decimal)
            or value != value
        ):
            raise ValueError(f"a record's {field} is neither a number nor a string")
        if self.latest is not None and isinstance(value, str) != isinstance(self.latest, str):
            raise ValueError(f"the records' {field} is a number in some, a string in others")
        time = rules.calendar.time_of(value)
        if time > self.now + LEEWAY:
            message = (
                "a record in {url} has the {field} {value}, which is yet to come; it moves no mark"
            )
            shown = {"url": redacted(self._url), "field": field, "value": json_text(value)}
            self._context.warn_once(f"future {rules.name}", message, **shown)
            return None
        if self._is_of_chain:
            self._see(value, time)
        return storable(json_text([digest(field)[:4], value]))

    def _see(self, value: Any, time: float) -> None:
        rules, latest, self.latest = self._rules, self.latest, value
        if latest is not None and not rules.resource.lookback and is_above(latest, value):
            message = "the field of since= falls in {url}; unless it ascends, records can be missed"
            self._context.warn_once("since fell", message, url=redacted(self._url))
        # A row that was read early may have changed before a time that is much later.
        if time <= self.began + LEEWAY and is_above(value, self.high):
            self.high = value


def _write_failed(failure: Failure) -> None:
    if failure.check(ValueError):
        failure.raiseException()
    raise Fatal(failure.value)
