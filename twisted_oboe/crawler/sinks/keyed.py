"""The sink of a table with one row for each key: a record that comes again takes its place."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred
from zope.interface import implementer

from ...interfaces import ISink
from ...json_lines import json_lines
from .buffered import BufferedSink, too_deep
from .columns import encoded
from .database import Database
from .rows import Draft, PageURL, PrimaryKey, Row, Stamp, Waiting
from .table import Table

_BYTES_AT_ONCE = 64 * 1024
_as_row = partial(tuple.__new__, Row)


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
        self._rows_at_once = 1
        database.preparations.append(self._table.prepare)

    def open(self) -> Deferred[None]:
        async def opened() -> None:
            await self._table.database.run(lambda: None)  # which waits for one that is away
            await BufferedSink.open(self)

        return Deferred.fromCoroutine(opened())

    def write(self, url: str, path: tuple[str | int, ...], value: Any) -> Deferred[None] | None:
        if not isinstance(url, PageURL):
            return super().write(url, path, value)
        draft = url.draft
        draft.waiting.append((self._key_of(value), value, url.version, url.handed))
        if draft.is_eager or len(draft.waiting) >= self._rows_at_once:
            self._encode_waiting(draft)
        return None

    def _key_of(self, value: Any) -> Any:
        return self._table.database.stored_key(self._table.key.of(value))

    def _encode_waiting(self, draft: Draft) -> None:
        """Many at once are far quicker, but until then they take memory as Python values."""
        waiting, draft.waiting = draft.waiting, []
        try:
            size = draft.add(self._rows(waiting, draft.kinds)) if waiting else 0
        except RecursionError:
            raise too_deep() from None
        if size:
            fitting = len(waiting) * _BYTES_AT_ONCE // size
            self._rows_at_once = max(1, min(fitting, 2 * self._rows_at_once))

    def _rows(self, waiting: list[Waiting], kinds: dict[str | None, int]) -> list[Row]:
        table, (keys, values, versions, handed) = self._table, zip(*waiting, strict=True)
        shown: list[str | None] = [None] * len(keys)
        if not table.is_shown:
            texts = ["null"] * len(keys)
        elif table.database.is_sqlite and not table.has_view:
            texts = json_lines(values).decode().split("\n")[:-1]
        else:
            texts, shown = encoded(values, kinds, table.database.is_sqlite)
        return list(map(_as_row, zip(keys, texts, versions, handed, shown, strict=True)))

    def _encode(
        self, url: str, path: tuple[str | int, ...], value: Any
    ) -> tuple[tuple[str, Row], int]:
        [row] = self._rows([(self._key_of(value), value, None, None)], {})
        return (url, row), len(row.text or "")

    def _store(self, records: list[tuple[str, Row]], sync: bool) -> None:
        drafts: list[Draft] = []
        for url, row in records:
            if not drafts or drafts[-1].url != url:
                drafts.append(Draft(url, Stamp(*[time.time()] * 2)))
            drafts[-1].add([row])
        if drafts:
            self._table.database.transact(lambda: self._table.store(drafts))

    def _let_go(self) -> None:
        self._table.database.close()
