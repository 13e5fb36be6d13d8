"""The sink of a table with one row for each key: a record that comes again takes its place."""

import time
from collections.abc import Sequence
from typing import Any

from twisted.internet.defer import Deferred
from zope.interface import implementer

from ...interfaces import ISink
from ...json_lines import json_text
from .buffered import BufferedSink, too_deep
from .columns import encoded
from .database import Database
from .rows import Draft, PageURL, PrimaryKey, Row, Stamp, storable
from .table import Table


@implementer(ISink)
class KeyedSink(BufferedSink[tuple[str, Row]]):
    """The crawler's own rows join the draft of their page. Any others are stored as they come."""

    def __init__(
        self,
        database: Database,
        name: str,
        key: str | Sequence[str],
        reactor: Any,
        fields: Sequence[str] = (),
        is_shown: bool = True,
    ) -> None:
        super().__init__(database.shown, reactor)
        self._table = Table(database, name, PrimaryKey(key, fields), fields, is_shown)
        database.preparations.append(self._table.prepare)

    def open(self) -> Deferred[None]:
        async def opened() -> None:
            await self._table.database.run(lambda: None)  # which waits for one that is away
            await BufferedSink.open(self)

        return Deferred.fromCoroutine(opened())

    def write(self, url: str, path: tuple[str | int, ...], value: Any) -> Deferred[None] | None:
        if not isinstance(url, PageURL):
            return super().write(url, path, value)
        try:
            url.draft.add(self._row(value, url.draft.kinds, url.version, url.handed))
        except RecursionError:
            raise too_deep() from None
        return None

    def _row(
        self, value: Any, kinds: dict[str | None, int], version: str | None, handed: str | None
    ) -> Row:
        table = self._table
        key = table.database.stored_key(table.key.of(value))
        if not table.is_shown:
            return Row(key, "null", version, handed)
        if table.database.is_sqlite and not table.has_view:
            return Row(key, storable(json_text(value)), version, handed)
        text, shown = encoded(value, kinds, table.database.is_sqlite)
        return Row(key, text, version, handed, shown)

    def _encode(
        self, url: str, path: tuple[str | int, ...], value: Any
    ) -> tuple[tuple[str, Row], int]:
        row = self._row(value, {}, None, None)
        return (url, row), len(row.text or "")

    def _store(self, records: list[tuple[str, Row]], sync: bool) -> None:
        drafts: list[Draft] = []
        for url, row in records:
            if not drafts or drafts[-1].url != url:
                drafts.append(Draft(url, Stamp(*[time.time()] * 2)))
            drafts[-1].add(row)
        if drafts:
            self._table.database.transact(lambda: list(map(self._table.store, drafts)))

    def _let_go(self) -> None:
        self._table.database.close()
