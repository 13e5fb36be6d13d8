"""A seeded server on a `Clock`, and a crawler that runs against it with real tables and state."""

import json
import random
import zlib
from collections import Counter
from datetime import UTC, datetime
from email.utils import formatdate
from urllib.parse import parse_qsl, urlencode, urlsplit

from twisted.internet.defer import fail, succeed
from twisted.internet.error import ConnectionLost, ConnectionRefusedError
from twisted.internet.task import Clock
from twisted.python.failure import Failure
from twisted.web.client import ResponseDone, ResponseFailed
from twisted.web.http_headers import Headers

from tests.crawler.databases import query
from tests.streaming.http.test_feed_model import Answer
from tests.streaming.wire import outcome
from twisted_oboe.crawler import (
    CrawlerService,
    Cursor,
    NextURL,
    Offset,
    PageNumber,
    Resource,
    Since,
)

PAGE = 4
LATENESS = 300  # seconds by which a row's time may be before its commit
STYLES = ["cursor", "more", "header", "link", "next", "follow", "page", "offset"]
FAULTS = ["junk", "410", "renamed", "slow down", "202", "object", "cut", "503", "refused", "port"]


class Reactor(Clock):
    """Its threads are later calls, so a kill can come between any two steps."""

    def __init__(self, rng, now):
        super().__init__()
        self.rightNow, self._rng = now, rng

    def getThreadPool(self):
        return self

    def callInThreadWithCallback(self, done, work, *arguments):
        def run():
            try:
                result = True, work(*arguments)
            except Exception:
                result = False, Failure()
            self.callLater(self._rng.random() / 100, done, *result)

        self.callLater(self._rng.random() / 100, run)

    def callFromThread(self, function, *arguments):
        function(*arguments)

    def step(self):
        call = self.calls.pop(0)
        self.rightNow, call.called = max(self.rightNow, call.getTime()), True
        call.func(*call.args, **call.kw)


class World:
    """The server has the users at /users, and each one's orders beneath it. It is an agent."""

    def __init__(self, seed, folder):
        self.rng = rng = random.Random(seed)
        random.seed(seed)  # for the crawler's jitter
        self.folder, self.reactor = folder, Reactor(rng, 1.7e9)
        self.style = rng.choice(STYLES)
        self.shifts = self.style in ("page", "offset")
        self.order = rng.choice(["id", "oldest first", "newest first"])
        self.has_since = rng.random() < 0.7
        self.has_children = rng.random() < 0.25
        self.has_tombstones = self.has_since and not self.has_children and rng.random() < 0.5
        self.has_etags, self.has_dates = rng.random() < 0.5, rng.random() < 0.5
        self.has_total = self.shifts or rng.random() < 0.3
        self.is_late = self.has_since and rng.random() < 0.3
        self.misbehaves = self.changes_meanwhile = False
        self.shifting_changes = []
        self.tables, self.stamps, self.ids = {"/users": {}}, 0, 0
        self.touched, self.events = set(), Counter()
        for _ in range(rng.choice([0, 5, 10, 18])):
            self.change("add")

    # Its rows

    def change(self, how=None):
        rng = self.rng
        path = rng.choice([path for path in self.tables if self._is_there(path)])
        rows = self.tables[path]
        alive = [key for key, row in rows.items() if not row.get("gone")]
        how = how or rng.choice(["add", "update", "update", "delete"])
        if how == "add" or not alive:
            key = self.ids = self.ids + 1
            if path == "/users" and self.has_children:
                self.tables[f"/users/{key}/orders"] = {}
        else:
            key = rng.choice(alive)
        self.stamps += 1
        at = self.reactor.seconds() + self.stamps / 1e5
        if self.is_late and key not in rows and rng.random() < 0.5:
            at -= rng.random() * LATENESS
        elif self.misbehaves and key not in rows and rng.random() < 0.1:
            at = 4.1e9
        rows[key] = {"id": key, "at": self._spelled(at), "v": self.stamps}
        if how == "delete" and key in alive:
            rows[key]["gone"] = True
            if not self.has_tombstones:
                del rows[key]
        self.touched.add(key)
        # A parent that moves behind the reader's back is missed, and its children with it.
        if self.order == "newest first" and not self.has_total:
            self.touched.update(self.tables.get(f"/users/{key}/orders", ()))

    def _spelled(self, at):
        if self.has_dates:
            return datetime.fromtimestamp(at, UTC).isoformat(timespec="microseconds")
        return round(at * 1e6)

    def _is_there(self, path):
        return path == "/users" or int(path.split("/")[2]) in self.tables["/users"]

    def truth(self):
        """By resource and key."""
        found = {"users": {}, "orders": {}}
        for path, rows in self.tables.items():
            for key, row in rows.items() if self._is_there(path) else ():
                if not row.get("gone"):
                    found[path.rpartition("/")[2]][key] = row["v"]
        return found

    # Its answers

    def request(self, method, url, headers, body):
        rng, parts = self.rng, urlsplit(url.decode())
        if self.changes_meanwhile and rng.random() < 0.3:
            # By number, a row that moves to the end hides another, and the total is the same.
            self.change(rng.choice(self.shifting_changes) if self.shifts else None)
        fault = rng.choice(FAULTS) if self.misbehaves and rng.random() < 0.2 else None
        asked = dict(parse_qsl(parts.query))
        if fault == "refused":
            return fail(ConnectionRefusedError())
        if not self._is_there(parts.path):
            return self._answer(404, {}, {})
        page, lines = self._page(parts.path, asked, fault)
        status, is_next = 200, bool(asked.keys() - {"since"})
        if fault == "junk":
            page = {"data": [row | {"v": -1} for row in page["data"]], "error": "oops"}
        elif fault in ("renamed", "slow down"):
            page, lines = {"items" if fault == "renamed" else "message": page["data"]}, {}
        elif fault == "object" and is_next and page["data"]:
            page, lines = {"data": {"a": page["data"][0] | {"v": -1}}}, {}
        elif fault in ("410", "503") or (fault == "202" and is_next):
            status, page, lines = int(fault), {}, {}
        if self.has_etags:
            lines["ETag"] = str(zlib.crc32(json.dumps([page, lines]).encode()))
            if headers.getRawHeaders("If-None-Match") == [lines["ETag"]] and status == 200:
                status, lines = 304, {}
        self.events[fault or status] += 1
        return self._answer(status, page, lines, is_cut=fault == "cut" and status == 200)

    def _page(self, path, asked, fault):
        rows = list(self.tables[path].values())
        if "since" in asked:
            least = asked["since"] if self.has_dates else int(asked["since"])
            rows = [row for row in rows if row["at"] >= least]
        total, is_reversed = len(rows), self.order == "newest first"
        place = (
            (lambda r: [r["id"]])
            if self.order == "id" or self.shifts
            else (lambda r: [r["at"], r["id"]])
        )
        rows.sort(key=place, reverse=is_reversed and not self.shifts)
        if self.shifts:
            rows = rows[int(asked.get("offset", (int(asked.get("page", 1)) - 1) * PAGE)) :]
        elif "after" in asked:
            after = json.loads(asked["after"])
            rows = [
                row for row in rows if (place(row) < after if is_reversed else place(row) > after)
            ]
        cursor = json.dumps(place(rows[PAGE - 1])) if rows[PAGE:] else None
        origin = "http://api:81" if fault == "port" else "http://api"
        link = cursor and f"{origin}{path}?{urlencode(asked | {'after': cursor})}"
        page, lines = {"total": total, "data": rows[:PAGE]}, {}
        if self.style in ("cursor", "more"):
            page["next"] = cursor or ("stale" if self.style == "more" else None)
            page |= {"has_more": bool(cursor)} if self.style == "more" else {}
        elif self.style in ("next", "follow"):
            page["next"] = link
        elif cursor and self.style in ("header", "link"):
            lines = (
                {"X-Next-Cursor": cursor}
                if self.style == "header"
                else {"Link": f"<{link}>; rel=next"}
            )
        return page, lines

    def _answer(self, status, page, lines, is_cut=False):
        data = b"" if status == 304 else json.dumps(page).encode()
        reason = ResponseFailed([Failure(ConnectionLost())]) if is_cut else ResponseDone()
        answer = Answer(self.reactor, status, [data[: -9 if is_cut else None]], reason)
        lines = lines | {"Date": formatdate(self.reactor.seconds(), usegmt=True)}
        answer.headers = Headers({name: [value] for name, value in lines.items()})
        return succeed(answer)

    # Its crawler

    def resources(self):
        paging = {
            "cursor": {"paginate": Cursor("after", "!.next")},
            "more": {"paginate": Cursor("after", "!.next", more="!.has_more")},
            "header": {"paginate": Cursor("after", header="X-Next-Cursor")},
            "link": {},
            "next": {"paginate": NextURL("!.next")},
            "follow": {"follow": "!.next"},
            "page": {"paginate": PageNumber("page")},
            "offset": {"paginate": Offset("offset")},
        }[self.style]
        shared = {
            "emit": "!.data.*",
            "primary_key": "id",
            "error": "!.error",
            "prune": True,
            **paging,
        }
        shared |= {"total": "!.total"} if self.has_total else {}
        shared |= {"deleted": "@.gone == true"} if self.has_tombstones else {}
        if self.has_since:
            # Rows that do not come by their time may change behind the reader's back.
            seconds = 120 * (self.order == "id" or self.shifts) + LATENESS * self.is_late
            lookback = seconds * (1 if self.has_dates else 10**6)
            shared |= {"since": Since("since", "at"), "lookback": lookback}
        yield Resource("users", start="http://api/users", **shared)
        if self.has_children:
            yield Resource("orders", parent="users", start="/users/{id}/orders", **shared)

    def crawl(self, steps=None, **options):
        """Its counts, or `None` if it is killed after so many steps."""
        service = CrawlerService(
            resources=list(self.resources()),
            output=self.folder / "out.db",
            agent=self,
            reactor=self.reactor,
            retries=1,
            progress=10**6,
            **options,
        )
        service.startService()
        run, ended = service._run, outcome(service.when_done())
        while not ended and steps != 0:
            self.reactor.step()
            steps = steps and steps - 1
        if not ended:
            self.events["killed"] += 1
            self._kill(run.context)
        self.reactor = Reactor(self.rng, self.reactor.seconds() + self.rng.choice([1, 1000]))
        if ended and isinstance(ended[0], Exception):
            raise ended[0]
        return ended[0] if ended else None

    def _kill(self, context):
        """Whatever it has left undone stays so, as its reactor never runs again."""
        for output in context.outputs.values():
            output.table.database.close()
        if context.frontier._file is not None:
            context.frontier._file.close()

    def stored(self):
        names = ["users", "orders"][: 1 + self.has_children]
        rows = {name: query(self.folder / "out.db", f"SELECT * FROM {name}") for name in names}
        return {"orders": {}} | {name: {r["id"]: r["v"] for r in rows[name]} for name in names}
