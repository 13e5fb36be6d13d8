"""A crawl's state in an SQLite file: the format, and each operation. All of this blocks.

A page is in one state. `at` is when a LATER page is due, or when a DONE or FAILED one ended.
"""

import fcntl
import json
import os
import sqlite3
from collections.abc import Sequence
from typing import IO

from ...errors import CrawlError
from ..pages import FORMAT_VERSION, Batch, Counts, Order, Page, details_of, stored_page

NEW, LEASED, LATER, DONE, FAILED = range(5)
_APPLICATION_ID = int.from_bytes(b"oboe")
_POLL = 1.0

_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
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
COMMIT;
"""


class Store:
    def __init__(self, path: str, crawling: bool) -> None:
        self._path = path
        self._lock: IO[bytes] | None = None
        if not crawling and not os.path.exists(path):
            raise CrawlError(f"there is no crawl state at {path}")
        if not os.path.isdir(os.path.dirname(path)):
            raise CrawlError(f"cannot open the crawl state {path}: its folder does not exist")
        self.db = sqlite3.connect(path, timeout=5, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(crawling)
        except BaseException:
            self.close()
            raise

    def _prepare(self, crawling: bool) -> None:
        self._is_blank()  # so that nothing is put beside a file that is not ours
        if crawling:
            self._claim()
        # Safe against a killed process. A power cut can undo the last moments, but only whole.
        self.db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        if self._is_blank():
            self.db.executescript(_SCHEMA)
        if crawling:
            self.release_all()

    def _is_blank(self) -> bool:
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
            return True
        if application != _APPLICATION_ID:
            raise foreign
        if version > FORMAT_VERSION:
            raise CrawlError(
                f"{self._path} has format {version}, from a newer twisted-oboe; "
                f"this one reads up to {FORMAT_VERSION}, so upgrade it"
            )
        return False

    def _claim(self) -> None:
        # Not SQLite's own lock, so that failures can be listed while the crawl runs.
        self._lock = open(os.path.realpath(self._path) + ".lock", "ab")  # noqa: SIM115
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            problem = f"{self._path} is in use by another crawler; to share a crawl, use Redis"
            raise CrawlError(problem) from None

    def close(self) -> None:
        self.db.close()
        if self._lock is not None:
            self._lock.close()

    def release_all(self) -> None:
        self.db.execute(f"UPDATE pages SET state = {LATER}, at = 0 WHERE state = {LEASED}")

    def add(self, pages: Sequence[Page]) -> int:
        # One statement for all, as each has to win the GIL back from the reactor.
        rows = json.dumps([(page.url, page.origin, details_of(page)) for page in pages])
        return self.db.execute(
            "INSERT OR IGNORE INTO pages (url, origin, state, at, details)"
            f" SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), {NEW}, 0,"
            " json_extract(value, '$[2]') FROM json_each(?)",
            (rows,),
        ).rowcount

    def settle(self, page: Page, state: int, at: float) -> None:
        self.db.execute(
            f"UPDATE pages SET state = ?, at = ?, details = ? WHERE id = ? AND state = {LEASED}",
            (state, at, details_of(page), page.ticket),
        )

    def hold(self, origin: str, until: float) -> None:
        self.db.execute(
            "INSERT INTO holds VALUES (?, ?)"
            " ON CONFLICT DO UPDATE SET until = max(until, excluded.until)",
            (origin, until),
        )

    def take(self, order: Order, now: float) -> Batch:
        pages: list[Page] = []
        waits = []
        for origin, share in order.shares.items():
            room = min(share, order.count - len(pages))
            taken, wait = self._take_from(origin, room, order, now) if room > 0 else ([], _POLL)
            pages += taken
            if wait is not None:
                waits.append(max(0, min(wait, _POLL)))
        return Batch(pages, min(waits, default=None))

    def _take_from(
        self, origin: str, room: int, order: Order, now: float
    ) -> tuple[list[Page], float | None]:
        # Each queue is a state, and how long after its `at` a page there is due.
        queues = {LATER: 0.0, NEW: 0.0}
        if order.revisit is not None:
            queues |= {DONE: order.revisit, FAILED: order.revisit}
        firsts = ", ".join(
            f"(SELECT min(at) FROM pages WHERE state = {state} AND origin = :origin)"
            for state in (LEASED, *queues)
        )
        until, started, leased, *first = self.db.execute(
            "SELECT coalesce((SELECT until FROM holds WHERE origin = :origin), 0),"
            f" (SELECT sum(pages) FROM counts WHERE state != {NEW}), {firsts}",
            {"origin": origin},
        ).fetchone()
        due = {s: at + queues[s] for s, at in zip(queues, first, strict=True) if at is not None}
        new_room = room if order.max_pages is None else order.max_pages - started
        if new_room <= 0:
            due.pop(NEW, None)
        if not due:
            return [], None if leased is None else _POLL
        if (ready := max(until, min(due.values()))) > now:
            return [], ready - now
        room = 1 if order.interval else room
        pages: list[Page] = []
        for state, at in due.items():
            count = min(room - len(pages), new_room if state == NEW else room)
            if at <= now and count > 0:
                pages += self._lease(origin, state, now - queues[state], count)
        if order.interval:
            self.hold(origin, now + order.interval)
            return pages, order.interval
        # Unless only new pages were there, the next take must see what is due after these.
        return pages, _POLL if due.keys() == {NEW} else 0

    def _lease(self, origin: str, state: int, latest: float, count: int) -> list[Page]:
        rows = self.db.execute(
            f"UPDATE pages SET state = {LEASED} WHERE id IN (SELECT id FROM pages"
            " WHERE state = ? AND origin = ? AND at <= ? ORDER BY at, id LIMIT ?)"
            " RETURNING id, url, details",
            (state, origin, latest, count),
        ).fetchall()
        return [stored_page(url, details, ticket) for ticket, url, details in sorted(rows)]

    def failures(self) -> list[Page]:
        rows = self.db.execute(f"SELECT url, details FROM pages WHERE state = {FAILED} ORDER BY at")
        return [stored_page(*row) for row in rows]

    def requeue_failures(self) -> int:
        requeue = f"UPDATE pages SET state = {LATER}, at = 0 WHERE state = {FAILED}"
        return self.db.execute(requeue).rowcount

    def counts(self) -> Counts:
        pages = dict(self.db.execute("SELECT state, pages FROM counts"))
        return Counts(pages[NEW] + pages[LEASED] + pages[LATER], pages[DONE], pages[FAILED])
