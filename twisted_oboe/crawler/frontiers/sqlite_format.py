"""A crawl's SQLite file: opening it, its tables, and the migration of older ones.

A page is in one state. `at` is when a LATER page is due, or when a DONE or FAILED one ended.
"""

import os
import sqlite3
from typing import IO

import portalocker

from ...errors import CrawlError
from ..pages import FORMAT_VERSION

NEW, LEASED, LATER, DONE, FAILED, STALE = range(6)
_APPLICATION_ID = int.from_bytes(b"oboe")
_BUSY_SECONDS = 60

# Each leads from the format before it, and all that are needed run in one transaction.
_STEPS = [
    f"""
    PRAGMA application_id = {_APPLICATION_ID};
    CREATE TABLE pages (
        id INTEGER PRIMARY KEY, url TEXT NOT NULL UNIQUE, origin TEXT NOT NULL,
        state INTEGER NOT NULL, at REAL NOT NULL, details TEXT NOT NULL
    );
    CREATE INDEX queue ON pages (state, origin, at);
    CREATE TABLE holds (origin TEXT PRIMARY KEY, until REAL NOT NULL);
    CREATE TABLE counts (state INTEGER PRIMARY KEY, pages INTEGER NOT NULL);
    INSERT INTO counts VALUES (0, 0), (1, 0), (2, 0), (3, 0), (4, 0);
    CREATE TRIGGER added AFTER INSERT ON pages BEGIN
        UPDATE counts SET pages = pages + 1 WHERE state = new.state;
    END;
    CREATE TRIGGER moved AFTER UPDATE OF state ON pages BEGIN
        UPDATE counts SET pages = pages - 1 WHERE state = old.state;
        UPDATE counts SET pages = pages + 1 WHERE state = new.state;
    END;
    """,
    # The counts leave stale pages out, and only those are ever deleted.
    "CREATE TABLE texts (name TEXT PRIMARY KEY, text TEXT NOT NULL);",
    # The key 0 of a chain has the number of its others.
    """
    CREATE TABLE keys (
        chain TEXT NOT NULL, key NOT NULL, count INTEGER, PRIMARY KEY (chain, key)
    ) WITHOUT ROWID;
    """,
]


class StateFile:
    """Only a crawl takes the lock, and only it makes or migrates the tables."""

    def __init__(self, path: str, crawling: bool) -> None:
        self._path = path
        self._lock: IO[bytes] | None = None
        if not crawling and not os.path.exists(path):
            raise CrawlError(f"there is no crawl state at {path}")
        if not os.path.isdir(os.path.dirname(path)):
            raise CrawlError(f"cannot open the crawl state {path}: its folder does not exist")
        self.db = sqlite3.connect(
            path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            self._prepare(crawling)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.db.close()
        if self._lock is not None:
            self._lock.close()

    def _prepare(self, crawling: bool) -> None:
        version = self._version()  # first, so that nothing is put beside a file that is not ours
        if not crawling:
            if version == 0:
                raise CrawlError(f"there is no crawl state at {self._path}")
            return
        self._claim()
        # Safe against a killed process. A power cut can undo the last moments, but only whole.
        self.db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        if steps := "".join(_STEPS[self._version() :]):
            self.db.executescript(
                f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT"
            )
        self.db.execute(f"UPDATE pages SET state = {LATER}, at = 0 WHERE state = {LEASED}")

    def _version(self) -> int:
        """0 for a blank file."""
        foreign = CrawlError(f"{self._path} is not the state of a crawl; name another file")
        try:
            application, version, tables = self.db.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master)"
                " FROM pragma_application_id, pragma_user_version"
            ).fetchone()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname == "SQLITE_NOTADB":
                raise foreign from None
            raise
        # SQLite takes a file of one byte for an empty database.
        if (application, version, tables) == (0, 0, 0) and os.path.getsize(self._path) != 1:
            return 0
        if application != _APPLICATION_ID:
            raise foreign
        if version > FORMAT_VERSION:
            raise CrawlError(
                f"{self._path} has format {version}, from a newer twisted-oboe; "
                f"this one reads up to {FORMAT_VERSION}, so upgrade it"
            )
        return int(version)

    def _claim(self) -> None:
        # Not SQLite's own lock, so that failures can be listed while the crawl runs.
        self._lock = open(os.path.realpath(self._path) + ".lock", "ab")  # noqa: SIM115
        try:
            portalocker.lock(self._lock, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            problem = f"{self._path} is in use by another crawler; to share a crawl, use Redis"
            raise CrawlError(problem) from None
