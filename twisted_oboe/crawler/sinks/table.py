"""One resource's rows in a database. All of this blocks, and is done within a transaction.

    NAME_raw(key, url, value, fetched_at, deleted_at)   each row as JSON
    NAME                                                the view of `columns.py`
    _oboe_NAME_raw                                      our *notes* on each key
    _oboe_tables                                        our notes on each table

The table `records` of a crawl without named resources has no `deleted_at`, and no view.
"""

import json
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from ...errors import CrawlError
from ...json_lines import exact_loads
from ...patterns.fields import field_path
from ..since import is_above
from .columns import View
from .database import Database, quoted
from .rows import Draft, PrimaryKey, Row

RECORDS = ""  # as a table's name
_SLICE = 1000
_Part = tuple[Draft, list[Row]]


class Stock(NamedTuple):
    identity: str  # which a table that is made anew does not share
    serial: int  # rises with each change
    rows: int
    lost: int  # that were stored, and are not there


class Parent(NamedTuple):
    key: Any
    url: str
    born: float  # the round in which it last came to life
    handed: str | None
    value: str


class _Known(NamedTuple):
    version: str | None
    round: float
    sent: float
    born: float
    is_stored: bool
    is_live: bool
    url: str | None
    text: str | None  # if it is from the present round


class Table:
    """Unless it `is_shown`, it has no values and no view, and only keeps track of parents."""

    def __init__(
        self, database: Database, name: str, key: PrimaryKey, seeds: Sequence[str], is_shown: bool
    ) -> None:
        self.database = database
        self.name = name
        self.key = key
        self.is_shown = is_shown
        self._seeds = seeds or [path[0][0] or "value" for path in key.paths]
        self._raw_name = (
            (f"{name}_raw" if is_shown else f"_oboe_keys_{name}") if name else "records"
        )
        self._raw, self._notes = quoted(self._raw_name), quoted(f"_oboe_{self._raw_name}")
        self._fitted: object = None  # the view's columns, and kinds that they are known to take
        self._live = "r.deleted_at IS NULL" if name else "true"
        self._both = f"{self._notes} AS n JOIN {self._raw} AS r ON r.key = n.key"
        key_type, at = database.types["key"], database.types["time"]
        self._raw_columns = {"key": key_type, "url": "text", "value": database.types["json"]}
        self._raw_columns |= {"fetched_at": at} | ({"deleted_at": at} if name else {})
        # `is_out` is set by a tombstone or by `where`, and `missed` by a full round without it.
        self._note_columns = {"key": key_type, "is_stored": "integer", "is_out": "integer"}
        self._note_columns |= dict.fromkeys(("round", "sent", "seen", "missed", "born"), at)
        self._note_columns |= {"parent": key_type} | dict.fromkeys(Row._fields[2:], "text")

    @property
    def has_view(self) -> bool:
        return bool(self.name) and self.is_shown

    def prepare(self) -> None:
        db = self.database
        is_new = not db.has(self._raw_name)
        db.execute(
            "CREATE TABLE IF NOT EXISTS _oboe_tables (name text PRIMARY KEY,"
            " identity text, serial bigint, keyed_by text, columns text)"
        )
        known = db.execute(
            "SELECT keyed_by FROM _oboe_tables WHERE name = ?", [self._raw_name]
        ).fetchone()
        if known is None and self.has_view and db.has(self.name):
            raise CrawlError(f"{db.shown} has a table or view {self.name!r} that is not ours")
        for table, columns in ((self._raw, self._raw_columns), (self._notes, self._note_columns)):
            needed = ("key", "url", "value", "fetched_at")
            listed = [f"{n} {kind}{' NOT NULL' * (n in needed)}" for n, kind in columns.items()]
            db.execute(
                f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(listed)}, PRIMARY KEY (key))"
            )
        self._check_key(known and known[0])
        if known is None:
            row = [self._raw_name, os.urandom(8).hex(), int(not is_new)]
            db.execute("INSERT INTO _oboe_tables VALUES (?, ?, ?, '', '[]')", row)
        self._set("keyed_by", str(self.key))
        if (
            self.has_view
            and not self._widen(dict.fromkeys(self._seeds, 0))
            and not db.has(self.name)
        ):
            self._view().create()

    def _check_key(self, earlier: str | None) -> None:
        """Under another key, each record would get a second row."""
        db = self.database
        if not self.name:  # Where the released table has it.
            db.execute("CREATE TABLE IF NOT EXISTS keyed_by (field TEXT NOT NULL)")
            [earlier] = db.execute("SELECT field FROM keyed_by").fetchone() or [None]
            db.execute("DELETE FROM keyed_by")
            db.execute("INSERT INTO keyed_by VALUES (?)", [str(self.key)])
        if earlier in (None, str(self.key)) or _is_same_path(earlier, self.key):
            return
        if db.execute(f"SELECT 1 FROM {self._raw} LIMIT 1").fetchone():
            raise CrawlError(
                f"cannot write to {db.shown}: the rows of {self._raw_name} are keyed by "
                f"{earlier!r}, not {str(self.key)!r}; to change the key, empty that table"
            )

    # Writing

    def store(self, drafts: list[Draft]) -> list[Any]:
        """Gives for each a key that different records have had in this round, or `None`."""
        clashes: dict[Draft, Any] = {}
        for round, parts in _pooled(drafts):
            clashes |= self._store(round, parts)
        columns = self._changed()
        for draft in drafts:
            self._see(draft, draft.unchanged)
            if draft.kinds and self.has_view and (columns, draft.kinds) != self._fitted:
                self._fitted = None if self._widen(draft.kinds) else (columns, draft.kinds)
        return list(map(clashes.get, drafts))

    def _store(self, round: float, parts: list[_Part]) -> dict[Draft, Any]:
        db, now = self.database, time.time()
        keys = [row.key for _, rows in parts for row in rows]
        known, has_repeats = self._known(keys, round), len(set(keys)) < len(keys)
        raws: dict[Any, tuple[Any, ...]] = {}
        outdated: defaultdict[Draft, set[Any]] = defaultdict(set)
        notes, removed, clashes, width = {}, set(), {}, len(self._raw_columns)
        for draft, rows in parts:
            url, sent, parent = draft.url, draft.stamp.sent, draft.parent
            for row in rows:
                key, text, version, handed, shown = row
                old, is_live = known.get(key), text is not None
                if old is not None:
                    if _clashes(old, row, draft):
                        clashes[draft] = key
                    if _is_older(row, draft, old):
                        outdated[draft].add(key)
                        continue
                born = old.born if old and old.is_live else round
                is_stored = is_live or bool(old and old.is_stored)
                if has_repeats:
                    known[key] = _Known(version, round, sent, born, is_stored, is_live, url, text)
                state = (int(is_stored), int(not is_live), round, sent, round, None, born)
                notes[key] = (key, *state, parent, version, handed, shown)
                if is_live:
                    raws[key] = (key, url, text, now, None)[:width]
                    removed.discard(key)
                else:
                    removed.add(key)
        db.upsert(self._raw, self._raw_columns, list(raws.values()))
        db.upsert(self._notes, self._note_columns, list(notes.values()))
        removal = f"UPDATE {self._raw} SET deleted_at = ? WHERE deleted_at IS NULL AND key"
        db.for_keys(removal, [now], list(removed))
        for draft, old_keys in outdated.items():
            self._see(draft, list(old_keys - notes.keys()))
        return clashes

    def _known(self, keys: list[Any], round: float) -> dict[Any, _Known]:
        rows = self.database.for_keys(
            "SELECT n.key, n.version, n.round, n.sent, n.born, r.key IS NOT NULL,"
            f" r.key IS NOT NULL AND {self._live}, r.url,"
            " CASE WHEN n.round = ? THEN CAST(r.value AS text) END"
            f" FROM {self._notes} AS n LEFT JOIN {self._raw} AS r ON r.key = n.key"
            " WHERE (n.is_stored = 0 OR r.key IS NOT NULL) AND n.key",
            [round],
            keys,
        )
        return {row[0]: _Known(*row[1:]) for row in rows}

    def _see(self, draft: Draft, keys: list[Any]) -> None:
        """The server has these still, so one that was pruned or lost its parent is live again."""
        db, round = self.database, draft.stamp.round
        seen = (
            f"UPDATE {self._notes} SET seen = ?, missed = NULL, parent = ? WHERE seen <= ? AND key"
        )
        db.for_keys(seen, [round, draft.parent, round], keys)
        query = (
            f"SELECT n.key FROM {self._both} WHERE n.is_out = 0 AND NOT ({self._live}) AND n.key"
        )
        revived = [key for [key] in db.for_keys(query, [], keys)]
        db.for_keys(f"UPDATE {self._raw} SET deleted_at = NULL WHERE key", [], revived)
        db.for_keys(
            f"UPDATE {self._notes} SET born = ?, round = ? WHERE key", [round, round], revived
        )

    def _view(self) -> View:
        query = "SELECT columns FROM _oboe_tables WHERE name = ?"
        [text] = self.database.execute(query, [self._raw_name]).fetchone()
        value = "coalesce(n.shown, r.value)"
        if not self.database.is_sqlite:
            value = "coalesce(n.shown::jsonb, r.value::jsonb)"
        source = (
            f"SELECT {value} AS j FROM {self._raw} AS r LEFT JOIN {self._notes} AS n"
            f" ON n.key = r.key WHERE {self._live}"
        )
        # So that PostgreSQL parses each row once, and not for each column.
        return View(
            self.database, self.name, source + " OFFSET 0" * (not self.database.is_sqlite), text
        )

    def _widen(self, kinds: dict[str | None, int]) -> bool:
        view = self._view()
        if has_grown := view.widen(kinds):
            self._set("columns", view.text)
        return has_grown

    def _set(self, column: str, text: str) -> None:
        statement = f"UPDATE _oboe_tables SET {column} = ? WHERE name = ?"
        self.database.execute(statement, [text, self._raw_name])

    def _changed(self) -> object:
        """Gives the view's columns, as they are stored."""
        statement = "UPDATE _oboe_tables SET serial = serial + 1 WHERE name = ? RETURNING columns"
        return self.database.execute(statement, [self._raw_name]).fetchall()

    # Deleting

    def prune(
        self, round: float, twice: bool, anyway: bool, of: tuple["Table", float] | None
    ) -> tuple[int, int, bool]:
        """Gives how many rows it would delete, how many are live, and whether it has done so.

        With `of`, only among the children of the parents that were fetched after that round.
        """
        # Times are bound, as SQLite may misread a float's literal by its last bit.
        db, unseen, times = self.database, "n.seen < ?", [round]
        if of is not None:
            unseen += f" AND n.parent IN (SELECT key FROM {of[0]._notes} WHERE round > ?)"
            times.append(of[1])
        due = f"{self._live} AND {unseen}" + " AND n.missed < ?" * twice
        bound = times + [round] * twice
        [count] = db.execute(f"SELECT count(*) FROM {self._both} WHERE {due}", bound).fetchone()
        live = self.figures()[0]
        if count and not anyway and (count == live or (live > 10 and 2 * count > live)):
            return count, live, False
        self._delete(due, *bound)
        if twice:
            missing = f"UPDATE {self._notes} AS n SET missed = ? WHERE missed IS NULL AND {unseen}"
            db.execute(missing, [round, *times])
        return count, live, True

    def delete_orphans(self, parents: "Table") -> None:
        dead = f"SELECT key FROM {parents._raw} WHERE deleted_at IS NOT NULL"
        self._delete(f"{self._live} AND n.parent IN ({dead})")

    def _delete(self, condition: str, *parameters: float) -> None:
        due = f"SELECT n.key FROM {self._both} WHERE {condition}"
        statement = f"UPDATE {self._raw} SET deleted_at = ? WHERE key IN ({due})"
        if self.database.execute(statement, [time.time(), *parameters]).rowcount:
            self._changed()

    # Reading

    def stock(self) -> Stock:
        self.prepare()
        row = self.database.execute(
            f"SELECT identity, serial, (SELECT count(*) FROM {self._raw}),"
            f" (SELECT count(*) FROM {self._notes} AS n WHERE {self._is_lost})"
            " FROM _oboe_tables WHERE name = ?",
            [self._raw_name],
        )
        return Stock(*row.fetchone())

    def forget_lost(self) -> None:
        self.database.execute(f"DELETE FROM {self._notes} AS n WHERE {self._is_lost}")

    @property
    def _is_lost(self) -> str:
        return (
            f"n.is_stored = 1 AND NOT EXISTS (SELECT 1 FROM {self._raw} AS r WHERE r.key = n.key)"
        )

    def figures(self) -> tuple[int, int]:
        """How many rows are live, and how many deleted."""
        if not self.database.has(self._raw_name):
            return 0, 0
        query = f"SELECT count(*), count({'deleted_at' if self.name else 'NULL'}) FROM {self._raw}"
        rows, deleted = self.database.execute(query).fetchone()
        return rows - deleted, deleted

    def parents(self, after: Parent | None, fetched_after: float) -> list[Parent]:
        """A slice of the live rows. An empty one is the last."""
        rows = self.database.execute(
            f"SELECT n.key, r.url, n.born, n.handed, CAST(r.value AS text) FROM {self._both}"
            f" WHERE {self._live} AND n.round > ?{' AND n.key > ? AND r.key > ?' * bool(after)}"
            f" ORDER BY n.key LIMIT {_SLICE}",
            [fetched_after, *([after.key] * 2 if after else [])],
        )
        return [Parent(*row) for row in rows]


def _pooled(drafts: list[Draft]) -> Iterator[tuple[float, list[_Part]]]:
    """Small pages of one round share their statements, as each is a round trip."""
    for round, of_round in groupby(drafts, lambda draft: draft.stamp.round):
        parts: list[_Part] = []
        for draft in of_round:
            for rows in filter(None, draft.batches()):
                parts.append((draft, rows))
                if len(rows) < draft.count:  # It is too big for memory.
                    yield round, parts
                    parts = []
        if parts:
            yield round, parts


def _is_same_path(earlier: str, key: PrimaryKey) -> bool:
    try:
        return [field_path(earlier)] == key.paths
    except ValueError:
        return False


def _is_older(row: Row, draft: Draft, old: _Known) -> bool:
    if row.version != old.version and row.version and old.version:
        (field, new), (earlier_field, earlier) = exact_loads(row.version), exact_loads(old.version)
        if field == earlier_field and (is_above(earlier, new) or is_above(new, earlier)):
            return is_above(earlier, new)
    return draft.stamp < (old.round, old.sent)


def _clashes(old: _Known, row: Row, draft: Draft) -> bool:
    """A record that has changed since the round last saw it is no clash, if that can be told."""
    if not (old.is_live and old.text and row.text and old.url) or old.text == row.text:
        return False
    if old.url == draft.url:
        is_clash = old.sent == draft.stamp.sent and old.version == row.version
    else:
        is_clash = old.version == row.version or _path_of(old.url) != _path_of(draft.url)
    return is_clash and json.loads(old.text) != json.loads(row.text)


def _path_of(url: str) -> str:
    return url.partition("?")[0]
