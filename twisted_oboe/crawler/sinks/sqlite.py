"""Tables in an SQLite file, which others may read or write meanwhile."""

import os
import platform
import sqlite3
import time
from collections.abc import Sequence
from itertools import chain, count
from typing import Any

from ...errors import CrawlError
from ...input.encoding import storable
from .database import Database, replacing, varying_part
from .keyed import KeyedSink
from .table import RECORDS

_BUSY_SECONDS = 60
# Many in a statement, as each has to win the GIL back from the reactor.
_ROWS_AT_ONCE = 200


class SQLiteSink(KeyedSink):
    """Keeps `records(key, url, value, fetched_at)`, by each record's field or fields `key`.

    `value` is JSON text, and `fetched_at` Unix time. Others may read or write the file meanwhile.
    """

    def __init__(
        self, path: str | os.PathLike[str], key: str | Sequence[str], *, reactor: Any = None
    ) -> None:
        super().__init__(SQLiteDatabase(path, reactor), RECORDS, key, reactor)


class SQLiteDatabase(Database):
    is_sqlite = True

    def __init__(self, path: str | os.PathLike[str], reactor: Any) -> None:
        super().__init__(reactor)
        self.types = {"key": "", "json": "TEXT", "time": "REAL"}
        self.shown = self._path = os.path.abspath(path)
        self.location = f"{platform.node()}:{self._path}"

    def for_keys(self, statement: str, parameters: Sequence[Any], keys: list[Any]) -> list[Any]:
        found = []
        for start in range(0, len(keys), _ROWS_AT_ONCE):
            some = keys[start : start + _ROWS_AT_ONCE]
            found += self.execute(f"{statement} IN ({_marks(len(some))})", [*parameters, *some])
        return found

    def upsert(self, table: str, columns: dict[str, str], rows: list[tuple[Any, ...]]) -> None:
        shared, rows = varying_part(rows)
        varying = (f"column{number}" for number in count(1))
        cells = ", ".join("?" if at in shared else next(varying) for at in range(len(columns)))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            values = ", ".join([f"({_marks(len(some[0]))})"] * len(some))
            self.execute(
                f"INSERT INTO {table} ({', '.join(columns)}) SELECT {cells}"
                f" FROM (VALUES {values}) WHERE true {replacing(columns)}",
                [*shared.values(), *chain.from_iterable(some)],
            )

    def has(self, name: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE"
        return self.execute(query, [name]).fetchone() is not None

    def stored_key(self, key: str | int | float) -> Any:
        if isinstance(key, float) or (isinstance(key, int) and abs(key) < 2**63):
            return key
        return storable(str(key))

    def _connect(self) -> sqlite3.Connection:
        is_missing = self.is_read_only and not os.path.exists(self._path)
        path = ":memory:" if is_missing else self._path
        db = sqlite3.connect(
            path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            if not self.is_read_only:
                _use_write_ahead_log(db)
                db.execute("PRAGMA synchronous = FULL")
                self._file = os.stat(self._path)
        except BaseException:
            db.close()
            raise
        return db

    def _has_moved(self) -> bool:
        """A file that is removed or emptied would take our writes, and show them to nobody."""
        if self.is_read_only:
            return False
        try:
            now = os.stat(self._path)
        except FileNotFoundError:
            return True
        return not (os.path.samestat(now, self._file) and now.st_size)

    def _begin(self) -> None:
        self.execute("BEGIN" if self.is_read_only else "BEGIN IMMEDIATE")

    def _fault_of(self, error: BaseException) -> CrawlError | None:
        if not isinstance(error, sqlite3.Error | OSError):
            return None
        why = error.strerror if isinstance(error, OSError) else error
        return CrawlError(
            f"cannot {'read' if self.is_read_only else 'write to'} {self._path}: {why}"
        )

    def _lacks_table(self, error: BaseException) -> bool:
        return "no such table" in str(error)


def _marks(number: int) -> str:
    return ", ".join("?" * number)


def _use_write_ahead_log(db: sqlite3.Connection) -> None:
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
