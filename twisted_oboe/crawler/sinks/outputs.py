"""Where each resource's rows go."""

import os
from collections.abc import Iterable
from typing import Any

from ...json_lines import json_text
from ..config.options import digest
from ..config.rules import Rules
from ..waiting import log
from .database import Database
from .json_lines import JSONLinesSink
from .keyed import KeyedSink
from .postgres import PostgresDatabase, is_postgres
from .rows import PrimaryKey
from .sqlite import SQLiteDatabase, SQLiteSink
from .table import Table

_LIKE_A_DATABASE = (".db", ".sqlite", ".sqlite3")
_LIKE_LINES = (".jsonl", ".ndjson", ".json")
_LIKE_NEITHER = (".csv", ".tsv", ".parquet", ".arrow", ".duckdb", ".xlsx", ".gz", ".zst")


class Output:
    """A `keeper` is a table that only keeps track of parents, whose rows go to another sink."""

    def __init__(self, rules: Rules, sink: Any, keeper: KeyedSink | None = None) -> None:
        self.sink = sink
        self.keeper = keeper
        keyed = keeper or sink
        self.keyed = keyed if isinstance(keyed, KeyedSink) else None
        self.table: Table | None = None if self.keyed is None else self.keyed._table
        resource, given = rules.resource, rules.resource.primary_key
        self._key = None if given is None else PrimaryKey(given, rules.records.names)
        if keeper is None and self.table is not None:
            self._key = self.table.key
        # Other sinks, and subclasses of these, may count on getting floats.
        self.keeps_digits = type(sink) in (JSONLinesSink, SQLiteSink, KeyedSink)
        self.needs_flush = type(sink) not in (SQLiteSink, KeyedSink)
        self.remembers_keys = self.table is not None and bool(resource.prune or resource.parent)
        is_table = keeper is None and self.table is not None and bool(self.table.name)
        for name in ("prune", "deleted"):
            if getattr(resource, name) and not is_table:
                raise ValueError(
                    rules.named(
                        f"{name} needs a named resource with a table of its own; see --config"
                    )
                )

    def key_of(self, row: object) -> Any:
        """As it is stored, or `None` if the resource has none."""
        key = None if self._key is None else self._key.of(row)
        return key if key is None or self.table is None else self.table.database.stored_key(key)

    def kept_of(self, row: object, handed: object) -> object:
        """The row for the keeper."""
        return {"key": digest(json_text(handed)) if self._key is None else self._key.of(row)}


def outputs_of(
    resources: Iterable[Rules], output: Any, state_path: str | None, reactor: Any
) -> dict[str, Output]:
    resources = list(resources)
    shared = [rules for rules in resources if rules.resource.sink is None]
    if shared and output is None:
        raise ValueError(shared[0].named("give the crawl an output, or the resource a sink"))
    database, lines = _opened(output, shared, reactor)
    outputs = {}
    for rules in resources:
        sink, key, keeper = rules.resource.sink, rules.resource.primary_key, None
        sink = lines if sink is None else sink
        if sink is None:
            if database is None or key is None:
                raise ValueError(rules.named("a table needs a primary-key"))
            sink = _keyed(database, rules, key, reactor)
        elif rules.has_children:
            if database is None and state_path is None:
                raise ValueError(
                    rules.named("with Redis, a parent needs an output that is a database")
                )
            database = database or SQLiteDatabase(f"{state_path}.parents", reactor)
            keeper = KeyedSink(database, rules.name, "key", reactor, is_shown=False)
        outputs[rules.name] = Output(rules, sink, keeper)
    return outputs


def _keyed(database: Database, rules: Rules, key: Any, reactor: Any) -> KeyedSink:
    try:
        return KeyedSink(database, rules.name, key, reactor, rules.records.names)
    except ValueError as error:
        raise ValueError(rules.named(str(error))) from None


def _opened(output: Any, shared: list[Rules], reactor: Any) -> tuple[Database | None, Any]:
    """Without any key, the output is JSON Lines."""
    if output is None:
        return None, None
    if is_postgres(output):
        return PostgresDatabase(output, reactor), None
    if "://" in (path := os.fspath(output)):
        raise ValueError("an output is a file, or a URL that starts with postgresql://")
    has_keys = not shared or any(rules.resource.primary_key is not None for rules in shared)
    if has_keys or (shared[0].name and path.endswith(_LIKE_A_DATABASE)):
        _doubt_name(path, _LIKE_LINES, "an SQLite database, as there is a primary key")
        return SQLiteDatabase(path, reactor), None
    _doubt_name(path, _LIKE_A_DATABASE, "JSON Lines, as there is no primary key")
    return None, JSONLinesSink(path, reactor=reactor)


def _doubt_name(path: str, unfit: tuple[str, ...], what: str) -> None:
    if path.lower().endswith(unfit + _LIKE_NEITHER):
        log.warn("despite its name, {path} is {what}", path=path, what=what)
