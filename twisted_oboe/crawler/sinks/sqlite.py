"""A table with one row for each key, so that a record which comes again takes its own place."""

import os
import sqlite3
import time
from decimal import Decimal
from typing import Any

from zope.interface import implementer

from ...input.encoding import as_utf8
from ...interfaces import ISink
from ...json_lines import json_text
from ...patterns.fields import field_path, find
from .buffered import BufferedSink

_BUSY_SECONDS = 60
_ROWS_AT_ONCE = 200
_Row = tuple[Any, str, str, float]


@implementer(ISink)
class SQLiteSink(BufferedSink[_Row]):
    """Keeps `records(key, url, value, fetched_at)`, by each record's field `key`.

    `value` is JSON text, and `fetched_at` Unix time. Others may read or write the file meanwhile.
    """

    def __init__(self, path: str | os.PathLike[str], key: str, *, reactor: Any = None) -> None:
        super().__init__(path, reactor)
        self._key, self._key_path = key, field_path(key)
        self._db: sqlite3.Connection | None = None
        self._is_new = False  # whether opening it has made its table

    def _encode(self, url: str, path: tuple[str | int, ...], value: Any) -> tuple[_Row, int]:
        key = find(value, self._key_path, None)
        if isinstance(key, bool) or not isinstance(key, str | int | float | Decimal) or key != key:
            raise ValueError(f"a record has no string or number as its key {self._key!r}")
        if not isinstance(key, float) and not (isinstance(key, int) and abs(key) < 2**63):
            key = _storable(str(key))
        text = _storable(json_text(value))
        return (key, url, text, time.time()), len(text)

    def _store(self, records: list[_Row], sync: bool) -> None:
        db = self._db or self._connect()
        if not records:
            return
        with db:
            db.execute("BEGIN IMMEDIATE")
            # Many rows in a statement, as each has to win the GIL back from the reactor.
            for start in range(0, len(records), _ROWS_AT_ONCE):
                rows = records[start : start + _ROWS_AT_ONCE]
                db.execute(
                    "INSERT INTO records (key, url, value, fetched_at)"
                    f" VALUES {', '.join(['(?, ?, ?, ?)'] * len(rows))} ON CONFLICT (key) DO UPDATE"
                    " SET (url, value, fetched_at)"
                    " = (excluded.url, excluded.value, excluded.fetched_at)",
                    [cell for row in rows for cell in row],
                )

    def _connect(self) -> sqlite3.Connection:
        self._db = sqlite3.connect(
            self._path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._use_write_ahead_log(self._db)
        self._db.executescript(
            "PRAGMA synchronous = FULL;"
            " CREATE TABLE IF NOT EXISTS records (key NOT NULL PRIMARY KEY,"
            " url TEXT NOT NULL, value TEXT NOT NULL, fetched_at REAL NOT NULL);"
            " CREATE TABLE IF NOT EXISTS keyed_by (field TEXT NOT NULL)"
        )
        self._check_key(self._db)
        return self._db

    def _check_key(self, db: sqlite3.Connection) -> None:
        """Under another key, each record would get a second row."""
        with db:
            db.execute("BEGIN IMMEDIATE")
            [earlier] = db.execute("SELECT field FROM keyed_by").fetchone() or [None]
            has_rows = db.execute("SELECT 1 FROM records").fetchone() is not None
            if has_rows and earlier is not None and field_path(earlier) != self._key_path:
                raise sqlite3.IntegrityError(
                    f"its rows are keyed by {earlier!r}, not {self._key!r}"
                )
            self._is_new = earlier is None and not has_rows
            db.execute("REPLACE INTO keyed_by (rowid, field) VALUES (1, ?)", (self._key,))

    def _use_write_ahead_log(self, db: sqlite3.Connection) -> None:
        """SQLite does not wait its turn for this, and crawlers may start together."""
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    def _let_go(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.close()


def _storable(text: str) -> str:
    return text if text.isascii() else as_utf8(text).decode()
