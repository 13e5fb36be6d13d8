"""Tables in PostgreSQL, which crawlers on several machines share."""

import hashlib
import json
import re
from collections.abc import Sequence
from itertools import count
from typing import Any

from ...errors import CrawlError
from .database import Database, Unreachable, replacing, varying_part

_FORM = "a PostgreSQL output is postgresql://[user[:password]@]host[:port]/database"
_LOCK = int.from_bytes(b"oboe")
_LONGEST_KEY = 500  # characters, as an index takes about 2,700 bytes
_NEEDS_QUOTES = re.compile(r'\A("|-?[0-9][0-9.e+-]*\Z)|[\0\ud800-\udfff]')
_DEFAULTS = {"connect_timeout": 10, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
_SETTINGS = ["standard_conforming_strings = on", "extra_float_digits = 3", "jit = off"]
# All goes by key. A plan that was made for a new table would read the whole of it for each page.
_SETTINGS += [f"enable_{plan} = off" for plan in ("seqscan", "hashjoin", "mergejoin")]
# Classes of SQLSTATE: a lost connection, a deadlock, a full server, and one that starts or stops.
_PASSING = ("08", "40", "53300", "57P")
_LASTING = re.compile(r"authentication failed|does not exist|no password|pg_hba|permission denied")


def is_postgres(output: object) -> bool:
    return isinstance(output, str) and output.startswith(("postgresql://", "postgres://"))


class PostgresDatabase(Database):
    longest_name = 63

    def __init__(self, url: str, reactor: Any) -> None:
        super().__init__(reactor)
        try:
            import psycopg
        except ImportError:
            raise ValueError("PostgreSQL needs the extra: twisted-oboe[postgres]") from None
        try:
            given = psycopg.conninfo.conninfo_to_dict(url)
        except psycopg.Error:
            raise ValueError(_FORM) from None  # Its own words quote the password.
        host, port, name = (str(given.get(part) or "") for part in ("host", "port", "dbname"))
        if "@" in host + name or not re.fullmatch("[0-9,]*", port):
            raise ValueError(f"{_FORM}; write '@' and '/' in a password as %40 and %2F")
        self.types = {"key": "text", "json": "json", "time": "double precision"}
        self.shown = self.location = f"PostgreSQL at {host}:{port or 5432}/{name}"
        self._psycopg = psycopg
        self._parameters: dict[str, Any] = _DEFAULTS | given | {"client_encoding": "utf8"}

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> Any:
        """A statement with a server's keys in it has no parameters, and is sent as it is."""
        if not parameters:
            return self._connection.execute(statement, prepare=False)
        return self._connection.execute(statement.replace("?", "%s"), parameters)

    def for_keys(self, statement: str, parameters: Sequence[Any], keys: list[Any]) -> list[Any]:
        cursor = keys and self.execute(f"{statement} = ANY(?)", [*parameters, keys])
        return list(cursor) if cursor and cursor.description else []

    def upsert(self, table: str, columns: dict[str, str], rows: list[tuple[Any, ...]]) -> None:
        """One text is far quicker to send than so many parameters."""
        shared, rows = varying_part(rows)
        varying = (f"(r->>{number})" for number in count())
        cells = ", ".join(
            f"{'?' if at in shared else next(varying)}::{kind}"
            for at, kind in enumerate(columns.values())
        )
        if rows:
            self.execute(
                f"INSERT INTO {table} ({', '.join(columns)}) SELECT {cells}"
                f" FROM jsonb_array_elements(?::jsonb) AS r WHERE true {replacing(columns)}",
                [*shared.values(), json.dumps(rows, ensure_ascii=False)],
            )

    def has(self, name: str) -> bool:
        query = (
            "SELECT 1 FROM pg_class WHERE relname = ?"
            " AND relnamespace = quote_ident(current_schema())::regnamespace"
        )
        return self.execute(query, [name]).fetchone() is not None

    def stored_key(self, key: str | int | float) -> str:
        """A string that could pass for a number, or that `text` cannot have, is quoted."""
        if not isinstance(key, str):
            key = str(int(key) if isinstance(key, float) and key.is_integer() else key)
        elif _NEEDS_QUOTES.search(key):
            key = json.dumps(key)
        if len(key) < _LONGEST_KEY:
            return key
        return key[: _LONGEST_KEY - 32] + hashlib.blake2b(key.encode(), digest_size=16).hexdigest()

    def attempt(self, *statements: str) -> bool:
        """False, and with no effect, if something of the user's depends on what they drop."""
        self.execute("SAVEPOINT attempt")
        try:
            for statement in statements:
                self.execute(statement)
        except self._psycopg.errors.DependentObjectsStillExist:
            self.execute("ROLLBACK TO attempt")
            return False
        return True

    def _connect(self) -> Any:
        connection = self._psycopg.connect(autocommit=True, **self._parameters)
        connection.execute("".join(f"SET {each};" for each in _SETTINGS))
        return connection

    def _begin(self) -> None:
        lock = "" if self.is_read_only else f"; SELECT pg_advisory_xact_lock({_LOCK})"
        self.execute(f"BEGIN ISOLATION LEVEL READ COMMITTED{lock}")

    def _fault_of(self, error: BaseException) -> CrawlError | None:
        if not isinstance(error, self._psycopg.Error):
            return None
        why = str(error).strip().partition("\n")[0]
        if error.sqlstate is not None:
            may_pass = error.sqlstate.startswith(_PASSING)
        else:
            may_pass = isinstance(error, self._psycopg.OperationalError) and not _LASTING.search(
                why
            )
        return (Unreachable if may_pass else CrawlError)(f"{self.shown} failed: {why}")

    def _lacks_table(self, error: BaseException) -> bool:
        return isinstance(error, self._psycopg.errors.UndefinedTable)
