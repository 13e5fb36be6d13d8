"""Each operation on a crawl's SQLite file. All of this blocks."""

import json
import random
import sqlite3
from collections.abc import Sequence
from typing import Any

from ...input.encoding import storable
from ..pages import Batch, Counts, Order, Page, details_of, stored_page
from .extras import SLICE, Standing
from .sqlite_format import DONE, FAILED, LATER, LEASED, NEW, STALE

_POLL = 1.0
_STANDINGS = {DONE: Standing.DONE, FAILED: Standing.FAILED}


class Store:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db

    def add(self, pages: Sequence[Page]) -> int:
        # One statement for all, as each has to win the GIL back from the reactor.
        rows = json.dumps([(page.url, page.origin, details_of(page)) for page in pages])
        return self.db.execute(
            "INSERT INTO pages (url, origin, state, at, details)"
            f" SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), {NEW}, 0,"
            " json_extract(value, '$[2]') FROM json_each(?) WHERE true"
            f" ON CONFLICT (url) DO UPDATE SET state = {NEW}, at = 0, details = json_patch("
            "json_remove(details, '$.depth', '$.attempts', '$.via', '$.reason', '$.notes'),"
            f" excluded.details) WHERE state = {STALE}",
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

    def counts(self) -> Counts:
        pages = dict(self.db.execute("SELECT state, pages FROM counts"))
        return Counts(pages[NEW] + pages[LEASED] + pages[LATER], pages[DONE], pages[FAILED])

    # For `IFrontierExtras`

    @property
    def _has_texts(self) -> bool:
        """Format 1 has none, and is not migrated for a reader."""
        return bool(self.db.execute("PRAGMA user_version").fetchone()[0] > 1)

    def read(self, name: str) -> str:
        query = "SELECT text FROM texts WHERE name = ?"
        row = self._has_texts and self.db.execute(query, (name,)).fetchone()
        return row[0] if row else ""

    def swap(self, name: str, old: str, new: str, begins_round: bool) -> bool:
        if self.read(name) != old:
            return False
        if new:
            self.db.execute("REPLACE INTO texts VALUES (?, ?)", (name, storable(new)))
        else:
            self.db.execute("DELETE FROM texts WHERE name = ?", (name,))
        if begins_round:
            self.db.execute(f"UPDATE pages SET state = {STALE} WHERE state IN ({DONE}, {FAILED})")
            self.db.execute("DELETE FROM keys")
        return True

    def text_slice(self, prefix: str, after: Any) -> tuple[list[tuple[str, str]], Any]:
        query = f"SELECT * FROM texts WHERE name > ? AND name < ? ORDER BY name LIMIT {SLICE}"
        bounds = (after or prefix, prefix + "\U0010ffff")
        rows = self.db.execute(query, bounds).fetchall() if self._has_texts else []
        return rows, rows[-1][0] if len(rows) == SLICE else None

    def add_keys(self, chain: str, keys: Sequence[str]) -> int:
        added = self.db.execute(
            "INSERT OR IGNORE INTO keys (chain, key) SELECT ?, value FROM json_each(?)",
            (chain, json.dumps(keys)),
        ).rowcount
        [[count]] = self.db.execute(
            "INSERT INTO keys VALUES (?, 0, ?)"
            " ON CONFLICT DO UPDATE SET count = count + excluded.count RETURNING count",
            (chain, added),
        )
        return int(count)

    def queued_slice(self, after: Any) -> tuple[list[Page], Any]:
        rows = self.db.execute(
            f"SELECT id, url, details FROM pages WHERE id > ? AND +state < {DONE}"
            f" ORDER BY id LIMIT {SLICE}",
            (after or 0,),
        ).fetchall()
        return [stored_page(*row[1:]) for row in rows], rows[-1][0] if len(rows) == SLICE else None

    def forget_stale(self) -> bool:
        some = f"SELECT id FROM pages WHERE state = {STALE} LIMIT {SLICE}"
        return self.db.execute(f"DELETE FROM pages WHERE id IN ({some})").rowcount == SLICE

    def find(self, url: str) -> tuple[Standing, Page] | None:
        query = f"SELECT state, details FROM pages WHERE url = ? AND state != {STALE}"
        row = self.db.execute(query, (url,)).fetchone()
        return row and (_STANDINGS.get(row[0], Standing.QUEUED), stored_page(url, row[1]))

    def remember(self, page: Page, now: float) -> None:
        self.db.execute(
            f"INSERT INTO pages (url, origin, state, at, details) VALUES (?, ?, {DONE}, ?, ?)"
            f" ON CONFLICT (url) DO UPDATE SET state = {DONE}, at = excluded.at,"
            f" details = excluded.details WHERE state IN ({FAILED}, {STALE})",
            (page.url, page.origin, now, details_of(page)),
        )

    def sample(self, origin: str) -> Page | None:
        row = self.db.execute(
            "SELECT url, details FROM pages WHERE origin = ?"
            " AND id > ? * (SELECT max(id) FROM pages) ORDER BY id LIMIT 1",
            (origin, random.random()),
        ).fetchone()
        return stored_page(*row) if row else None

    def held_for(self, origin: str, now: float) -> float:
        row = self.db.execute("SELECT until FROM holds WHERE origin = ?", (origin,)).fetchone()
        return max(0.0, row[0] - now) if row else 0

    def failed_slice(self, after: Any) -> tuple[list[Page], Any]:
        rows = self.db.execute(
            f"SELECT origin, at, id, url, details FROM pages WHERE state = {FAILED}"
            f" AND (origin, at, id) > (?, ?, ?) ORDER BY origin, at, id LIMIT {SLICE}",
            after or ("", 0, 0),
        ).fetchall()
        return [stored_page(*row[3:]) for row in rows], rows[-1][:3] if len(rows) == SLICE else None

    def requeue(self, pages: Sequence[Page]) -> int:
        return self.db.execute(
            f"UPDATE pages SET state = {LATER}, at = 0"
            f" WHERE url IN (SELECT value FROM json_each(?)) AND +state = {FAILED}",
            (json.dumps([page.url for page in pages]),),
        ).rowcount

    def lift_holds(self) -> None:
        self.db.execute("DELETE FROM holds")
