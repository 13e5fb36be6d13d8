"""Typed tables, children and deletions, in both databases."""

import json
import math
import random

import pytest

from tests.crawler.databases import live, query
from tests.crawler.sites import ListSink, Site, mirror, query_of
from tests.network import head, response
from twisted_oboe.crawler import Counts, CrawlError, Offset, Resource, Since
from twisted_oboe.crawler.rounds.rounds import Rounds
from twisted_oboe.crawler.sinks.columns import encoded
from twisted_oboe.json_lines import Digits


class Shop:
    """`pages` has the rows by path. A page that has not changed is a 304."""

    def __init__(self, network, pages):
        self.pages = pages
        self.site = Site(network, self._answer)

    def _answer(self, path):
        if (rows := self.pages.get(path.partition("?")[0])) is None:
            return response(b"", status=404)
        body = (
            rows
            if isinstance(rows, bytes)
            else json.dumps(rows[int(query_of(path).get("offset", 0)) :]).encode()
        )
        tag = f'"{hash(body)}"'
        if f"if-none-match: {tag}" in self.site.requests[-1]:
            return head(status=304)
        return response(b'{"data": %s, "shop": "a"}' % body, f"ETag: {tag}")

    def resource(self, name="users", **rules):
        start = rules.pop("start", self.site.url(f"/{name}"))
        return Resource(name, start=start, emit="!.data.*", **{"primary_key": "id", **rules})

    def orders(self, **rules):
        return self.resource("orders", parent="users", start="/users/{id}/orders", **rules)


def ids(*numbers):
    return [{"id": number} for number in numbers]


def plain(row):
    """Containers are text in SQLite."""
    return {
        k: json.loads(v) if isinstance(v, str) and v[:1] in ("{", "[") else v
        for k, v in row.items()
    }


def raw(output, name):
    rows = query(output, f"SELECT CAST(value AS text) AS value FROM {name}_raw")
    return sorted((json.loads(row["value"]) for row in rows), key=lambda row: str(row["id"]))


async def test_each_member_is_a_typed_column(network, file, output):
    rows = [
        {
            "id": 1,
            "name": "é",
            "price": 10,
            "ok": True,
            "tags": ["a"],
            "big": 2**53 + 1,
            "none": None,
        },
        {"id": 2, "late": {"a": [1.5]}, "price": 19.99},
    ]
    shop = Shop(network, {"/users": rows[:1]})
    await mirror(output, file, shop.resource())
    shop.pages["/users"] = rows
    await mirror(output, file, shop.resource())
    blank = dict.fromkeys([*rows[0], "late"])
    stored = list(map(plain, query(output, "SELECT * FROM users ORDER BY id")))
    assert stored == [blank | row for row in rows] and list(stored[0]) == list(blank)
    assert list(query(output, "SELECT * FROM users_raw")[0]) == [
        "key",
        "url",
        "value",
        "fetched_at",
        "deleted_at",
    ]
    assert query(output, "SELECT sum(id) AS n FROM users WHERE price > 9.5 AND ok") == [{"n": 1}]


async def test_odd_keys_and_values_lose_nothing(network, file, output, lines):
    odd = [
        'a"; DROP TABLE x',
        "ID",
        "k" * 200,
        "k" * 199 + "j",
        "",
        "%s ? 'q' \\",
        "a\0b",
        "\ud800",
        "a.b",
        "é" * 40,
    ]
    rows = [{"id": 1} | {key: number for number, key in enumerate(odd)}]
    rows += [{"id": "1", "ID": "a\0b\ud800"}, {"id": "x" * 5000}, {"id": "x\0"}, {"id": 10**30}]
    shop = Shop(network, {"/users": rows, "/wide": [{"id": n, f"k{n}": n} for n in range(3000)]})
    shop.pages["/numbers"] = (
        b'[{"id": 1, "n": 1e400, "d": 0.12345678901234567890}, {"id": 2, "n": NaN}]'
    )
    all_three = [shop.resource(name) for name in ("users", "wide", "numbers")]
    assert await mirror(output, file, *all_three, lenient=True) == Counts(done=3)
    assert raw(output, "users") == sorted(rows, key=lambda row: str(row["id"]))
    stored = [list(row.values()) for row in query(output, "SELECT * FROM users")]
    assert len(stored) == 5 and [1, *range(len(odd))] in stored
    assert ["1", None, "a\\u0000b\\ud800"] in [row[:3] for row in stored]
    assert (
        len(raw(output, "wide")) == 3000
        and len(query(output, "SELECT * FROM wide LIMIT 1")[0]) == 1000
    )
    assert sum("first 1000 members" in line for line in lines) == 1
    assert [row["n"] for row in query(output, "SELECT * FROM numbers ORDER BY id")] == [
        "1e400",
        "NaN",
    ]


async def test_a_change_of_kind_costs_neither_a_value_nor_a_users_view(network, file, output):
    shop = Shop(network, {"/users": [{"id": 1, "n": 1, "m": None}]})
    await mirror(output, file, shop.resource())
    if "://" in output:
        query(output, "GRANT SELECT ON users TO PUBLIC")
    shop.pages["/users"] += [{"id": 2, "n": 2, "m": 0.5}]
    await mirror(output, file, shop.resource())
    query(output, "CREATE VIEW mine AS SELECT id, n + 1 AS more FROM users WHERE id < 3")
    shop.pages["/users"] += [{"id": 3, "n": "three", "new": True}, {"id": 4, "n": 10**19}]
    assert (await mirror(output, file, shop.resource())).failed == 0
    assert query(output, "SELECT more FROM mine ORDER BY id") == [{"more": 2}, {"more": 3}]
    rows = live(output, "users")
    assert "three" in rows[3].values() and rows[2]["m"] == 0.5 and rows[3]["new"]
    if "://" in output:
        assert query(output, "SELECT has_table_privilege('public', 'users', 'SELECT') AS has")[0][
            "has"
        ]


async def test_what_is_not_ours_is_left_alone(network, file, output):
    shop = Shop(network, {"/users": ids(1), "/b": ids(1)})
    query(output, "CREATE VIEW users AS SELECT 5 AS mine")
    with pytest.raises(CrawlError, match="not ours"):
        await mirror(output, file, shop.resource())
    await mirror(output, file, shop.resource("b"))
    with pytest.raises(CrawlError, match="keyed by 'id'"):
        await mirror(output, file, shop.resource("b", primary_key=["id", "day"]))
    assert query(output, "SELECT * FROM users") == [{"mine": 5}]


async def test_fields_where_and_tombstones(network, state, output):
    rows = [{"id": n, "at": 1, "u": {"name": f"n{n}"}, "ok": True} for n in range(4)]
    shop = Shop(network, {"/users": rows})
    users = shop.resource(
        fields={"user.id": "id", "name": "u.name", "shop": "!.shop"},
        primary_key="user.id",
        where='@.ok == true && $.shop == "a"',
        deleted="@.gone",
        since=Since("since", "at"),
    )
    await mirror(output, state, users)
    assert live(output, "users", "user.id")[3] == {"user.id": 3, "name": "n3", "shop": "a"}
    shop.pages["/users"] = [
        {"id": 0, "at": 2, "gone": 1},
        rows[1] | {"at": 2, "ok": False},
        {"at": 2},
    ]
    shop.pages["/users"] += [{"id": 9, "at": 3, "gone": 1}, rows[0] | {"id": 9, "at": 2}]
    assert await mirror(output, state, users) == Counts(done=1)
    assert set(live(output, "users", "user.id")) == {2, 3}
    kept = query(output, "SELECT CAST(value AS text) AS value FROM users_raw WHERE deleted_at > 0")
    assert sorted(json.loads(row["value"])["name"] for row in kept) == ["n0", "n1"]
    shop.pages["/users"] = [rows[0] | {"at": 4}]
    await mirror(output, state, users)
    assert set(live(output, "users", "user.id")) == {0, 2, 3}


async def test_children_follow_their_parents(network, state, output):
    pages = {"/users": [{"id": n, "name": "a"} for n in (1, 2, "a/b", 4)]}
    pages |= {
        "/users/1/orders": ids(1, 2),
        "/users/2/orders": ids(1),
        "/users/a%2Fb/orders": ids(7),
    }
    shop = Shop(network, pages | {"/items/7": ids("x")})
    fields = {"user": "@parent.id", "by": "@parent.name", "id": "id"}
    resources = [
        shop.resource("items", parent="orders", start="/items/{id}"),
        shop.orders(fields=fields, primary_key=["user", "id"], prune=True),
        shop.resource(prune=True),
    ]

    async def orders():
        assert (await mirror(output, state, *resources)).failed == 0
        return sorted(
            (str(row["user"]), row["by"], row["id"])
            for row in query(output, "SELECT * FROM orders")
        )

    everything = [("1", "a", 1), ("1", "a", 2), ("2", "a", 1), ("a/b", "a", 7)]
    assert await orders() == await orders() == everything and list(live(output, "items")) == ["x"]
    gone = shop.pages["/users"].pop(2)
    assert await orders() == everything[:3] and not live(output, "items")
    shop.pages["/users"] += [gone]
    shop.pages["/users"][1]["name"] = "b"
    shop.pages["/users/1/orders"].pop()
    assert await orders() == [("1", "a", 1), ("2", "b", 1), ("a/b", "a", 7)]
    assert list(live(output, "items")) == ["x"]


async def test_only_changed_parents_and_those_whose_children_failed_are_asked(
    network, state, output
):
    shop = Shop(
        network, {"/users": ids(1, 2), "/users/1/orders": ids(5, 6), "/users/2/orders": ids(7)}
    )
    both = shop.resource(), shop.orders(parents="changed", prune=True)
    assert await mirror(output, state, *both) == Counts(done=3)
    shop.pages |= {"/users": [{"id": 1, "v": 2}], "/users/1/orders": b"[?"}
    assert await mirror(output, state, *both) == Counts(done=1, failed=1)
    shop.pages["/users/1/orders"] = ids(5)
    assert await mirror(output, state, *both) == Counts(done=2) and set(live(output, "orders")) == {
        5,
        7,
    }
    assert await mirror(output, state, *both) == Counts(done=1)
    assert await mirror(output, state, *both, only="orders", full=True) == Counts(done=2)


async def test_a_parent_with_a_sink_of_its_own_and_one_that_fills_no_url(network, file, lines):
    shop = Shop(network, {"/users": [*ids(1), {"name": "no id"}], "/users/1/orders": ids(5)})
    users, orders = ListSink(), ListSink()
    both = shop.resource(sink=users, primary_key=None), shop.orders(sink=orders)
    assert (
        await mirror(None, file, *both) == Counts(done=2, failed=1)
        and "1 parents lack" in lines[-1]
    )
    assert len(users) == 2 and orders == ids(5)


@pytest.mark.parametrize(
    ("count", "left", "is_refused"), [(2, 0, True), (12, 5, True), (12, 6, False), (10, 1, False)]
)
async def test_prune_does_not_believe_in_a_great_loss(
    network, state, output, count, left, is_refused, lines
):
    shop = Shop(network, {"/users": ids(*range(count))})
    await mirror(output, state, users := shop.resource(prune=True))
    del shop.pages["/users"][left:]
    assert (
        (await mirror(output, state, users)).failed == is_refused == ("--prune-anyway" in lines[-1])
    )
    assert len(live(output, "users")) == (count if is_refused else left)
    assert await mirror(output, state, users, again=False, prune_anyway=True) == Counts(done=1)
    assert len(live(output, "users")) == left and len(raw(output, "users")) == count


async def test_where_rows_shift_one_must_be_missed_twice_in_a_row(network, state, output):
    shop = Shop(network, {})
    users, counts = shop.resource(prune=True, paginate=Offset("offset")), []
    for rows in (ids(1, 2), ids(1), ids(1, 2), ids(1), ids(1), ids(1, 2)):
        shop.pages["/users"] = rows
        await mirror(output, state, users)
        await mirror(output, state, users, again=False)
        counts.append(len(live(output, "users")))
    assert counts == [2, 2, 2, 2, 1, 2]


async def test_a_huge_page_is_stored_whole_or_not_at_all(network, file, output):
    rows = json.dumps([{"id": n, "text": "x" * 500} for n in range(10_000)]).encode()
    shop = Shop(network, {"/users": rows[:-1] + b", {}]"})
    assert await mirror(output, file, shop.resource()) == Counts(failed=1) and not live(
        output, "users"
    )
    shop.pages["/users"] = rows
    await mirror(output, file, shop.resource())
    assert len(live(output, "users")) == 10_000


@pytest.mark.parametrize("paging", [{}, {"paginate": Offset("offset")}])
async def test_a_rounds_time_is_compared_exactly(network, state, output, monkeypatch, paging):
    """SQLite 3.40 reads each of these, as a literal, as the next larger float."""
    times, described = [1700005660.493276, 1700007918.837026, 1700008600.415151], Rounds._described
    monkeypatch.setattr(
        Rounds,
        "_described",
        lambda self, n, *rest: described(self, n, *rest) | {"began": times[n - 1]},
    )
    users = Shop(network, {"/users": [{"id": 1}]}).resource(prune=True, **paging)
    for _ in times:
        assert not (await mirror(output, state, users, prune_anyway=True)).failed
        assert query(output, "SELECT id FROM users") == [{"id": 1}]


@pytest.mark.parametrize("is_sqlite", [False, True])
def test_rows_are_encoded_together_as_each_is_alone(is_sqlite):
    scalars = [None, True, 1, 0.5, "a\nb", "\0", "\ud800", 2**53 + 1, 2**70, 1e-200, math.nan]
    scalars += [math.inf, Digits("123456789.123456789"), [], {"a": [2**70]}]
    for seed in range(300):
        rng, together, alone = random.Random(seed), {}, {}
        some = rng.sample(scalars, 3)
        rows = [{key: rng.choice(some) for key in rng.sample("abc", 2)} for _ in range(8)]
        rows[rng.randrange(8)] = rng.choice(some)
        texts, shown = encoded(tuple(rows), together, is_sqlite)
        each = [encoded((row,), alone, is_sqlite) for row in rows]
        assert [([text], [other]) for text, other in zip(texts, shown, strict=True)] == each
        assert list(together.items()) == list(alone.items())


async def test_a_growing_record_is_stored_as_it_was_at_its_match(network, state, output):
    rows = [{"id": number, "a": 1, "later": 2} for number in range(20)]
    start = Shop(network, {"/users": rows}).site.url("/users")
    await mirror(
        output, state, Resource("users", start=start, emit="!.data.$*.a", primary_key="id")
    )
    assert list(live(output, "users").values()) == [{"id": n, "a": 1} for n in range(20)]
