"""A round is complete only if each chain has shown its end, and only then does a mark move."""

import os
import time
from email.utils import formatdate

import pytest
from twisted.internet.defer import Deferred

from tests.crawler.databases import live, query
from tests.crawler.sites import ListSink, Site, as_json, crawl, mirror, query_of, started, table
from tests.crawler.test_service import reasons
from tests.network import head, response, sleep, until
from twisted_oboe.crawler import (
    Counts,
    Cursor,
    NextURL,
    Offset,
    PageNumber,
    Resource,
    Since,
    SQLiteSink,
)
from twisted_oboe.crawler.since import earlier, is_above

CURSOR = Cursor("c", "!.next")


class Api:
    """100 rows, newest first, ten a page. `instead` has other answers, by their cursors."""

    def __init__(self, network):
        self.rows = [{"id": n, "at": n + 1} for n in range(100)]
        self.instead, self.asked = {}, []
        self.site = Site(network, self._answer)
        self.start = self.site.url("/rows")

    def _answer(self, path):
        self.asked.append(asked := query_of(path))
        rows = [row for row in reversed(self.rows) if row["at"] >= int(asked.get("since", 0))]
        at = int(asked.get("c", 0))
        page = {
            "total": len(rows),
            "data": rows[at : at + 10],
            "next": at + 10 if rows[at + 10 :] else None,
        }
        other = self.instead.get(at, as_json)
        return other(page) if callable(other) else other

    def resource(self, **rules):
        rules = {"start": self.start, "paginate": CURSOR, "primary_key": "id", **rules}
        return Resource("rows", emit="!.data.*", **rules)


@pytest.fixture
def api(network):
    return Api(network)


@pytest.fixture
def db(tmp_path):
    return tmp_path / "out.db"


async def test_junk_before_an_error_changes_no_row(network, state, db):
    def answer(path):
        number = site.hits[path]
        rows = [{"id": n, "v": "junk" if number == 2 else "good"} for n in range(5)]
        if number > 2:
            return head(status=304)
        return as_json({"rows": rows, "error": number == 2}, f'ETag: "{number}"')

    site = Site(network, answer)
    for _ in range(2):
        options = {"sink": SQLiteSink(db, "id"), "error": "!.error", "again": True}
        assert (await crawl(site.url(), state, **options))[0] == Counts(done=1)
    assert site.hits["/"] == 3 and [row["v"] for row in table(db).values()] == ["good"] * 5


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (response(b"", status=410), "410"),
        (response(b"", status=404), "404"),
        (as_json({"message": "slow down"}), "the member 'message'"),
        (lambda page: as_json({"items": page["data"], "total": 1}), "the member 'items'"),
        (lambda page: as_json(page, status=202), "202"),
        (lambda page: as_json({"data": {"a": {"id": "junk"}}}), "an object where"),
        (as_json({"data": "try later"}), "a single value"),
        (as_json("try later"), "a single value"),
        (response(b"", "Location: /rows", status=302), "an earlier page"),
    ],
)
async def test_a_broken_chain_is_incomplete_and_hides_nothing(api, state, db, answer, words):
    api.instead[30] = answer
    resource = api.resource(since=Since("since", "at"))
    assert (await mirror(db, state, resource)).failed == 1
    assert words in str(await reasons(state)) and len(live(db, "rows")) == 30
    api.instead.clear()
    assert await mirror(db, state, resource) == Counts(done=10) and len(live(db, "rows")) == 100
    assert await mirror(db, state, resource) == Counts(done=1) and api.asked[-1] == {"since": "100"}


@pytest.mark.parametrize(
    "last",
    [{"data": []}, {"data": None}, {}, {"total": 0, "next": None}, response(b"", status=204)],
)
async def test_an_empty_last_page_is_in_order(api, file, db, lines, last):
    api.instead[30] = last if isinstance(last, bytes) else as_json(last)
    assert await mirror(db, file, api.resource()) == Counts(done=4)
    assert len(lines) == 1 and lines[0].endswith("the crawl is complete")


async def test_a_renamed_envelope_and_a_promise_that_is_broken(api, file, db, tmp_path):
    api.instead[0] = lambda page: as_json({"items": page["data"]})
    assert await mirror(db, file, api.resource()) == Counts(failed=1)
    api.instead = {0: lambda page: as_json(page | {"more": True}), 10: response(b"", status=204)}
    resource = api.resource(paginate=Cursor("c", "!.next", more="!.more"))
    assert await mirror(db, tmp_path / "other", resource) == Counts(done=1, failed=1)


async def test_an_empty_child_that_comes_before_any_full_one_is_in_order(network, state, db):
    pages = {
        "/": {"data": [{"id": 1}, {"id": 2}]},
        "/1": {"n": 0},
        "/2": {"n": 1, "data": [{"id": 3}]},
    }
    site, rules = (
        Site(network, lambda path: as_json(pages[path])),
        {"emit": "!.data.*", "primary_key": "id"},
    )
    both = (
        Resource("a", start=site.url(), **rules),
        Resource("b", parent="a", start="/{id}", **rules),
    )
    assert await mirror(db, state, *both, concurrency=1) == Counts(done=3)


@pytest.mark.parametrize(
    ("rules", "page", "cure"),
    [
        ({"paginate": Cursor("c", "!.nxt")}, as_json, "--cursor 'PARAM=!.next'"),
        (
            {"paginate": Cursor("c", "!.next", more="!.mor")},
            lambda p: as_json(p | {"has_more": True}),
            "has_more",
        ),
        (
            {"paginate": NextURL(header="Nxt-Page")},
            lambda p: as_json({"data": p["data"]}, "Next-Page: /rows?c=10"),
            "--next-header Next-Page",
        ),
        (
            {"paginate": NextURL("!.nxt")},
            lambda p: as_json({"data": p["data"], "_links": {"next": {"href": "/rows?c=10"}}}),
            "--next '!._links.next.href'",
        ),
        (
            {"paginate": (), "follow": "!.u"},
            lambda p: as_json(p | {"u": "https://127.0.0.1/rows?c=10"}),
            "--allow",
        ),
        (
            {"paginate": ()},
            lambda p: as_json(p, "Link: <http://127.0.0.1:1/rows>; rel=next"),
            "--allow",
        ),
    ],
)
async def test_a_way_on_that_the_paginator_misses_is_named(api, file, db, rules, page, cure):
    api.instead[0] = page
    assert await mirror(db, file, api.resource(**rules)) == Counts(failed=1)
    assert cure in str(await reasons(file)).replace("\\", "") and len(live(db, "rows")) == 10


async def test_rules_that_read_nothing_are_warned_of(api, file, db, lines):
    api.instead[0] = lambda page: as_json({"data": page["data"]}, "Next-Page: /rows?c=10")
    rules = {
        "paginate": (),
        "follow": "!.lnks.*",
        "since": Since("since", "time"),
        "total": "!.count",
    }
    assert await mirror(db, file, api.resource(**rules)) == Counts(done=1)
    for words in (
        "--next-header Next-Page",
        "follow '!.lnks.*'",
        "field 'time'",
        "total '!.count'",
    ):
        assert sum(words in line for line in lines) == 1, words


async def test_a_mark_belongs_to_one_chain(network, state, db):
    def answer(path):
        name, least = path.partition("?")[0], int(query_of(path).get("since", 0))
        rows = {"/a": [5], "/b": [1, 2], "/c": [3], "/detail": [90]}[name]
        more = {"more": "/detail"} if name == "/a" else {"next": 1} if name == "/c" else {}
        if "c=" in path:
            return response(b"", status=410)
        return as_json({"data": [{"id": n, "at": n} for n in rows if n >= least]} | more)

    site = Site(network, answer)
    for names in ("a", "abc", "abc"):
        rules = {
            "emit": "!.data.*",
            "follow": "!.more",
            "since": Since("since", "at"),
            "paginate": CURSOR,
        }
        start = [site.url(f"/{name}") for name in names]
        await mirror(db, state, Resource("rows", start=start, primary_key="id", **rules))
    assert set(site.hits) == {"/a", "/a?since=5", "/b", "/b?since=2", "/c", "/c?c=1", "/detail"}
    assert set(live(db, "rows")) == {1, 2, 3, 5, 90}


@pytest.mark.parametrize(
    "spell",
    [
        int,
        lambda at: int(at * 1000),
        lambda at: f"{at:.6f}",
        lambda at: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at)),
        lambda at: formatdate(at, usegmt=True),
    ],
)
async def test_a_time_to_come_moves_no_mark_and_blocks_no_later_version(
    network, file, db, lines, spell
):
    now = time.time()
    rows = [{"id": 1, "at": spell(now - 100)}, {"id": 2, "at": spell(4.1e9)}]
    site = Site(network, lambda path: as_json({"data": rows}))
    resource = Resource(
        "rows", start=site.url(), emit="!.data.*", primary_key="id", since=Since("s", "at")
    )
    await mirror(db, file, resource)
    rows[1]["at"] = spell(now)
    await mirror(db, file, resource)
    assert query_of(list(site.hits)[1]) == {"s": str(rows[0]["at"])}
    assert live(db, "rows")[2] == rows[1] and sum("yet to come" in line for line in lines) == 1


async def test_lookback_finds_a_late_row_and_a_full_round_sets_the_mark_afresh(api, state, db):
    resource = api.resource(since=Since("since", "at"), lookback=5)
    await mirror(db, state, resource)
    api.rows.insert(96, {"id": "late", "at": 97})
    await mirror(db, state, resource)
    assert api.asked[-1] == {"since": "95"} and "late" in live(db, "rows")
    del api.rows[50:]
    assert await mirror(db, state, resource, full=True) == Counts(done=5)
    await mirror(db, state, resource)
    assert api.asked[-1] == {"since": "45"}
    due = api.resource(since=Since("since", "at"), lookback=5, full_every=0.001)
    assert await mirror(db, state, due) == Counts(done=5)


@pytest.mark.parametrize(
    ("mark", "moved"),
    [
        ("2026-03-01T00:05:00Z", "2026-02-28T23:55:00Z"),
        ("2026-03-01 00:05:00.120+02:00", "2026-02-28 23:55:00.120+02:00"),
        ("2026-03-01T00:15:00.123456789", "2026-03-01T00:05:00.123456000"),
        ("2026-03-01T00:15", "2026-03-01T00:05"),
        ("2026-03-01", "2026-02-28"),
        ("Sun, 01 Mar 2026 00:05:00 GMT", "Sat, 28 Feb 2026 23:55:00 GMT"),
        (1000, 400),
        (100, 0),
        (1000.25, 400.25),
        ("1700000000.000200", "1699999400.000200"),
        ("g1AAAA", None),
    ],
)
def test_looking_back_keeps_a_marks_form(mark, moved):
    assert earlier(mark, 600.0) == moved and (moved is None or is_above(mark, moved))


def test_marks_compare_by_their_meaning():
    assert is_above("2026-03-01T00:00:00Z", "2026-03-01T01:00:00+02:00") and is_above("10", "9")
    assert is_above("2026-03-01T00:00:00.5Z", "2026-03-01T00:00:00Z")
    assert is_above("Fri, 06 Mar 2026 00:00:00 GMT", "Thu, 05 Mar 2026 00:00:00 GMT")


async def test_a_token_is_the_last_of_its_chain(network, state, db):
    pages = {"0": ([{"id": 1}], "z", True), "z": ([{"id": 2}], "m", True), "m": ([], "a", False)}

    def answer(path):
        rows, token, more = pages.get(query_of(path)["since"], ([], "a", False))
        return as_json({"results": rows, "last_seq": token, "pending": more})

    site = Site(network, answer)
    rules = {
        "since": Since("since", "!.last_seq"),
        "paginate": Cursor("since", "!.last_seq", more="!.pending"),
    }
    resource = Resource(
        "docs", start=site.url("/?since=0"), emit="!.results.*", primary_key="id", **rules
    )
    assert [await mirror(db, state, resource) for _ in range(2)] == [Counts(done=3), Counts(done=1)]
    assert list(site.hits)[-1] == "/?since=a"


async def test_rows_that_shift_are_missed_by_the_total(api, state, db, lines):
    def then_delete(page):
        del api.rows[-5:], api.instead[10]
        return as_json(page)

    api.instead[10] = then_delete
    resource = api.resource(
        paginate=Offset("c"), total="!.total", since=Since("since", "at"), where="@.id > 1"
    )
    assert (await mirror(db, state, resource)).failed == 1 and "95 of its total of 100" in lines[-1]
    assert (await mirror(db, state, resource, again=False)).failed == 1
    assert (await mirror(db, state, resource)).failed == 0 and len(live(db, "rows")) == 98


async def test_a_cut_chain_moves_no_mark_and_a_404_ends_page_numbers(
    api, file, db, lines, tmp_path
):
    for at in range(0, 100, 10):
        api.instead[at] = lambda page: as_json(page | {"next": f"/rows?c={page['next']}"})
    resource = api.resource(paginate=(), follow="!.next", since=Since("since", "at"))
    assert [await mirror(db, file, resource, max_depth=2) for _ in range(2)] == [Counts(done=3)] * 2
    assert sum("max_depth cuts" in line for line in lines) == 2
    api.instead = {2: response(b"", status=404)}
    assert await mirror(db, tmp_path / "b", api.resource(paginate=PageNumber("c"))) == Counts(
        done=2
    )
    assert any("a 404 ends" in line for line in lines)


def older_copy(path):
    query(path, "UPDATE _oboe_tables SET serial = 1")


@pytest.mark.parametrize(
    "harm",
    [
        os.remove,
        older_copy,
        *(lambda path, s=s: query(path, s) for s in ("DELETE FROM records", "DROP TABLE records")),
    ],
)
@pytest.mark.parametrize("mode", ["again", "every", "plain"])
async def test_an_output_that_has_lost_rows_is_filled_again(api, state, db, lines, harm, mode):
    def tagged(page):
        is_known = "if-none-match" in api.site.requests[-1]
        return head(status=304) if is_known else as_json(page, 'ETag: "1"')

    api.instead = dict.fromkeys(range(0, 100, 10), tagged)
    options = {"emit": "!.data.*", "paginate": CURSOR, "since": Since("since", "at"), "follow": ()}
    options |= {"every": 0.05} if mode == "every" else {"again": mode == "again"}
    service = started(api.start, state, SQLiteSink(db, "id"), **options)
    if mode == "every":
        await until(lambda: {"since": "100"} in api.asked)
        await until(lambda: sum("the crawl is" in line for line in lines) > 1)
        harm(db)
        await until(lambda: api.asked.count({"c": "90"}) == 2)
        await until(lambda: api.asked[-1] == {"since": "100"})
        await service.stopService()
    else:
        await service.when_done()
        harm(db)
        assert (await crawl(api.start, state, sink=SQLiteSink(db, "id"), **options))[0] == Counts(
            done=10
        )
    assert len(table(db)) == 100 and sum("a full round fetches" in line for line in lines) == 1


@pytest.mark.parametrize("since", [None, Since("since", "at")])
async def test_an_older_response_that_ends_later_does_not_win(network, state, output, since):
    async def slowly(peer):
        await until(lambda: site.hits["/new"])
        await sleep(0.1)
        peer.send(as_json({"data": [{"id": 1, "at": 1, "v": "old"}]}))

    answers = {"/new": as_json({"data": [{"id": 1, "at": 2, "v": "new"}]})}
    site = Site(network, answers | {"/old": lambda peer: Deferred.fromCoroutine(slowly(peer))})
    start = [site.url("/old"), site.url("/new")][:: -1 if since else 1]
    await mirror(
        output, state, Resource("rows", start=start, emit="!.data.*", primary_key="id", since=since)
    )
    assert live(output, "rows")[1]["v"] == "new"


async def test_shared_keys_are_warned_of_and_resources_keep_them_apart(
    network, file, db, lines, tmp_path
):
    site = Site(network, lambda path: as_json({"rows": [{"id": n, "of": path} for n in range(50)]}))
    await crawl([site.url("/users"), site.url("/orders")], file, sink=SQLiteSink(db, "id"))
    assert sum("share one row" in line for line in lines) == 1
    own = ListSink()
    both = [
        Resource(n, start=site.url(f"/{n}"), emit="!.rows.*", primary_key="id")
        for n in ("users", "orders")
    ]
    await mirror(
        db,
        tmp_path / "b",
        *both,
        Resource("twin", start=site.url("/users"), emit="!.rows.*", sink=own),
    )
    assert len(live(db, "users")) == len(live(db, "orders")) == len(own) == 50
    assert sum("share one row" in line for line in lines) == 1


async def test_a_field_that_no_record_has_is_named(network, state, tmp_path, lines):
    api = Api(network)
    for row in api.rows:
        row["empty"] = None
    api.rows[0]["rare"] = 1  # on the last page
    fields = ["id", "empty", "rare", "nmae"]
    keys = {"emit": "!.data.*", "paginate": CURSOR, "fields": fields, "primary_key": "id"}
    await mirror(tmp_path / "out.db", state, Resource("rows", start=api.start, **keys))
    (warning,) = [line for line in lines if "matched nowhere" in line]
    assert "the field 'nmae'" in warning


@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("out.jsonl", "id", "is an SQLite database"),
        ("out.CSV", "id", "is an SQLite database"),
        ("out.parquet", None, "is JSON Lines"),
        ("out.db", "id", None),
        ("out.jsonl", None, None),
    ],
)
async def test_an_output_whose_name_misleads_is_warned_of(
    network, tmp_path, lines, name, key, words
):
    keys = {"emit": "!.data.*", "paginate": CURSOR, "primary_key": key}
    await mirror(tmp_path / name, None, Resource("rows", start=Api(network).start, **keys))
    assert [words in line for line in lines if "despite its name" in line] == [True] * bool(words)
