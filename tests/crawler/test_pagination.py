import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from twisted.python.components import proxyForInterface
from zope.interface import implementer

from tests import outside
from tests.crawler.sites import Site, as_json, crawl, query_of, table
from tests.crawler.test_command import ended
from tests.crawler.test_service import reasons, redirect
from tests.network import response
from twisted_oboe.crawler import (
    Counts,
    CrawlerService,
    Cursor,
    Follow,
    IFrontier,
    NextURL,
    Offset,
    PageNumber,
    SQLiteFrontier,
    SQLiteSink,
)

QUERY = {"query": "query($after: String) { people(after: $after) { nodes { id } } }"}


@pytest.fixture
def mirror(state, tmp_path):
    """The keys in the table, after checking that each was written once."""

    class Counting(SQLiteSink):
        written = 0

        def write(self, url, path, value):
            self.written += 1
            return super().write(url, path, value)

    async def mirror(start, **options):
        sink = Counting(tmp_path / "table", "id")
        counts, _ = await crawl(start, state, sink=sink, **{"follow": (), **options})
        rows = table(tmp_path / "table")
        assert (counts.queued, counts.failed, sink.written) == (0, 0, len(rows))
        return sorted(rows)

    return mirror


@pytest.fixture(scope="module")
def django(tmp_path_factory):
    outside.module("rest_framework")
    port, program = outside.free_port(), Path(__file__).with_name("django_api.py")
    with outside.running(
        [sys.executable, program, str(port)], port, cwd=tmp_path_factory.mktemp("d")
    ):
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def datasette(tmp_path_factory):
    outside.module("datasette")
    port, path = outside.free_port(), tmp_path_factory.mktemp("datasette") / "db.sqlite"
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("CREATE TABLE people (id INTEGER PRIMARY KEY, name TEXT)")
        db.executemany(
            "INSERT INTO people VALUES (?, ?)", [(n, f"é, &{n % 7}") for n in range(250)]
        )
    with outside.running([sys.executable, "-m", "datasette", path, "-p", str(port)], port):
        yield f"http://127.0.0.1:{port}"


async def test_datasette(datasette, mirror):
    start = f"{datasette}/db/people.json?_shape=objects&_size=20&_sort=name"
    assert await mirror(start, emit="!.rows.*", paginate=Cursor("_next", "!.next")) == [*range(250)]


@pytest.mark.parametrize(
    ("style", "rule"),
    [
        ("number", {"paginate": PageNumber("page")}),
        ("offset", {"paginate": Offset("offset")}),
        ("cursor", {"follow": "!.next"}),
    ],
)
async def test_django_rest_framework(django, mirror, style, rule):
    assert await mirror(f"{django}/{style}", emit="!.results.*", **rule) == [*range(1, 96)]


@pytest.mark.parametrize(
    ("style", "paginator"),
    [
        ("number", PageNumber("page")),
        ("offset", Offset("offset", "!.data.*.id")),
        ("cursor", Cursor("cursor", "!.next")),
        ("headerCursor", Cursor("cursor", header="X-Next-Cursor")),
        ("nextHeader", NextURL(header="X-Next-Page")),
        ("hasMore", Cursor("after", "!.data.*.id", more="!.has_more")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_the_test_servers_styles(network, mirror, style, paginator):
    start = network.site().url(f"/pages/{style}?total=45&limit=7")
    assert await mirror(start, emit="!.data.*", paginate=paginator, max_depth=0) == [*range(45)]


async def test_a_cursor_for_each_channel(network, mirror):
    follow = Follow("!.channels.*", "/pages/history?channel={id}&total=25")
    paginate = Cursor("cursor", "!.next", on="/pages/hist*")
    keys = await mirror(
        network.site().url("/pages/channels"), follow=follow, emit="!.data.*", paginate=paginate
    )
    assert keys == sorted(
        f"{name}-{n}" for name in ("general", "random", "help") for n in range(25)
    )


async def test_graphql_by_post_and_the_body_is_not_stored(network, mirror, tmp_path):
    paginate = Cursor("/variables/after", "endCursor", more="hasNextPage")
    url = network.site().url("/pages/graphql")
    assert await mirror(url, emit="nodes.*", json=QUERY, paginate=paginate) == [*range(95)]
    assert not any(b"query(" in path.read_bytes() for path in tmp_path.iterdir())


async def test_the_flags(network, launch, tmp_path):
    url = network.site().url
    for number, flags in enumerate(
        [
            f"--start {url('/pages/number')} --page page",
            f"--start {url('/pages/offset')} --offset offset=!.data.*",
            f"--start {url('/pages/headerCursor')} --cursor-header cursor=X-Next-Cursor",
            f"--start {url('/pages/nextHeader')} --next-header X-Next-Page --paginate-on /pages/*",
            f'--start {url("/pages/graphql")} --json {{"query":"q"}} --more hasNextPage'
            " --cursor /variables/after=endCursor",
        ]
    ):
        output = ["--emit", "{id name}", "--output", str(number), "--primary-key", "id", "--strict"]
        assert "the crawl is complete" in await ended(launch(*flags.split(), *output))
        assert len(table(tmp_path / str(number))) == 95


@pytest.mark.parametrize(
    ("answer", "paginator", "words"),
    [
        (lambda q: {"rows": [1]}, PageNumber("page"), "same records"),
        (lambda q: {"rows": [q], "next": "a"}, Cursor("c", "next"), "has had before"),
        (
            lambda q: {"rows": [q], "next": "b" if q == {"c": "a"} else "a"},
            Cursor("c", "next"),
            "has had",
        ),
        (lambda q: {"rows": [1], "more": True}, Cursor("c", "next", more="more"), "no way to it"),
        (lambda q: {"rows": [1], "next": {}}, Cursor("c", "next"), "an object"),
    ],
)
async def test_a_chain_that_goes_nowhere_is_a_failure(
    network, state, lines, answer, paginator, words
):
    site = Site(network, lambda path: as_json(answer(query_of(path))))
    counts, _ = await crawl(site.url("/"), state, paginate=paginator)
    assert counts.failed == 1 and words in str(await reasons(state)) and "incomplete" in lines[-1]


async def test_a_repeated_cursor_on_an_empty_page_is_the_end(network, state):
    site = Site(network, lambda path: as_json({"rows": [] if "?" in path else [1], "next": "a"}))
    assert await crawl(site.url("/"), state, paginate=Cursor("c", "next")) == (Counts(done=2), [1])


@pytest.mark.parametrize("status", [301, 302])
async def test_a_redirects_target_takes_its_place_and_link_is_not_followed_too(
    network, state, status
):
    def answer(path):
        if path.startswith("/old"):
            return response(b"", "Location: /new?a=%2f+b", status=status)
        number = int(query_of(path).get("page", 1))
        return as_json({"rows": [number][: number < 3]}, 'Link: </no>; rel="next"')

    site = Site(network, answer)
    assert (await crawl(site.url("/old"), state, paginate=PageNumber("page")))[1] == [1, 2]
    assert list(site.hits)[2:] == ["/new?a=%2f+b&page=2", "/new?a=%2f+b&page=3"]


async def test_an_error_with_status_200(network, state, file, lines):
    def answer(path):
        number = int(query_of(path).get("c", 0))
        if number == 1 and site.hits[path] < 3:
            return as_json({"ok": False, "error": "busy"})
        return as_json(
            {"error": None, "rows": [number], "next": number + 1 if number < 2 else None}
        )

    site, paginate = Site(network, answer), Cursor("c", "next")
    assert (await crawl(site.url(), file, paginate=paginate))[1] == [0]
    assert "1 pages with no match" in lines[-1]
    assert (await crawl(site.url(), state, paginate=paginate, error="!.error"))[1] == [0, 1, 2]


async def test_a_users_frontier_behaves_as_released(network, file):
    @implementer(IFrontier)
    class Theirs(proxyForInterface(IFrontier)):
        pass

    site = Site(network, {"/": redirect("/b"), "/b": as_json({"rows": [1]})})
    assert await crawl(site.url(), Theirs(SQLiteFrontier(file))) == (Counts(done=2), [1])
    for option in ({"paginate": PageNumber("p")}, {"every": 1}, {"patience": 1}):
        with pytest.raises(ValueError, match="more than IFrontier has"):
            CrawlerService(
                start=site.url(), emit="a", sink=None, state=Theirs(SQLiteFrontier(file)), **option
            )


@pytest.mark.parametrize("paginator", [Offset("offset"), PageNumber("page")])
def test_pages_are_not_counted_by_a_filter(paginator, file):
    options = {"emit": "$.data[?@.id > 50]", "sink": SQLiteSink(file, "id"), "state": "unused"}
    with pytest.raises(ValueError, match="a pattern of all rows"):
        CrawlerService(start="http://127.0.0.1:1/", paginate=paginator, **options)


@pytest.mark.parametrize(
    "paginator, is_warned",
    [
        (Cursor("c", "!.nxt"), True),
        (Cursor("c", "!.next", more="!.mor"), True),
        (Cursor("c", "!.next"), False),
    ],
)
async def test_a_pattern_that_the_first_page_lacks_is_named(
    network, file, lines, paginator, is_warned
):
    site = Site(network, {"/": response(b'{"rows": [1], "next": null}')})
    await crawl(site.url(), file, paginate=paginator)
    assert any("is it right?" in line for line in lines) == is_warned
