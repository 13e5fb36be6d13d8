"""Keeping a mirror."""

import itertools
import random
import sqlite3
from contextlib import closing

import pytest

from tests.crawler.sites import Site, as_json, crawl, page, query_of, started, table, tree
from tests.crawler.test_command import ended
from tests.network import head, response, sleep, until
from twisted_oboe.crawler import Counts, Cursor, Since


def stored_urls(state, request):
    if "://" in state:
        return int(request.getfixturevalue("redis").ask("hlen", "oboe:pages"))
    with closing(sqlite3.connect(state)) as db:
        return db.execute("SELECT count(*) FROM pages").fetchone()[0]


class Api:
    """Rows in ascending order of `at`, from an inclusive `since`, with ever new cursors."""

    def __init__(self, network, count, delay=0):
        self._clock = itertools.count(1)
        self.rows = {}
        self.change(*range(count))
        self.site = Site(network, self._answer, delay)
        self.start = self.site.url("/rows")

    def change(self, *ids):
        self.rows |= {each: {"id": each, "at": next(self._clock)} for each in ids}

    def _answer(self, path):
        query = query_of(path)
        least = max(int(query.get("since", 0)), int(query.get("c", "0-").partition("-")[0]))
        rows = sorted(
            (row for row in self.rows.values() if row["at"] >= least), key=lambda r: r["at"]
        )
        following = f"{rows[10]['at']}-{self.site.hits.total()}" if rows[10:] else None
        return as_json({"rows": rows[:10], "next": following})


async def test_the_state_is_flat_over_20_rounds(network, state, request):
    api = Api(network, 100)
    service = started(api.start, state, paginate=Cursor("c", "next"), every=0.01)
    await until(lambda: api.site.hits["/rows"] > 20)
    await service.stopService()
    assert stored_urls(state, request) <= 20 and len(service.rows) >= 2000


async def test_a_later_round_fetches_only_what_is_new(network, state):
    api = Api(network, 100)
    options = {"paginate": Cursor("c", "next"), "since": Since("since", "at"), "again": True}
    assert len((await crawl(api.start, state, **options))[1]) == 100
    api.change(5, 200)
    counts, rows = await crawl(api.start, state, **options)
    assert counts == Counts(done=1) and [row["id"] for row in rows] == [99, 5, 200]


async def test_since_stays_until_a_round_is_complete_and_warns_of_a_fall(network, state, lines):
    answers = {"/": page(["x"], [{"at": "b"}, {"at": "a"}]), "/x": response(b"", status=400)}
    site = Site(network, lambda path: answers[path.partition("?")[0]])
    for status in (400, 404, 404, 404):
        answers["/x"] = response(b"", status=status)
        await crawl(site.url(), state, since=Since("s", "at"), again=True)
    assert (site.hits["/"], site.hits["/?s=b"]) == (3, 1) and any("falls" in each for each in lines)


@pytest.mark.parametrize("crawlers", [1, 3])
async def test_killed_at_random_moments_the_table_ends_equal(
    network, launch, tmp_path, request, crawlers
):
    state = request.getfixturevalue("redis").url if crawlers > 1 else "state"
    api, rng = Api(network, 200, delay=0.01), random.Random(3)
    flags = f"--start {api.start} --emit !.rows.* --cursor c=next --since since=at --every 0.1"
    flags += f" --output out --primary-key id --state {state} --lease 0.5"
    processes = [launch(*flags.split()) for _ in range(crawlers)]
    for _ in range(5):
        goal = api.site.hits.total() + rng.randint(1, 8)
        api.change(*rng.sample(range(300), 40))
        await until(lambda goal=goal: api.site.hits.total() >= goal)
        await sleep(rng.random() / 50)
        victim = processes.pop(rng.randrange(crawlers))
        victim.kill()
        victim.wait()
        processes.append(launch(*flags.split()))
    await until(lambda: api.site.hits[f"/rows?since={max(r['at'] for r in api.rows.values())}"] > 1)
    assert table(tmp_path / "out") == api.rows and all(each.poll() is None for each in processes)


async def test_a_304_has_the_links_that_the_page_had_and_may_bring_a_next_one(network, state):
    def answer(path):
        if "if-none-match" in site.requests[-1]:
            return head(*['Link: </new>; rel="next"'][: path == "/b"], status=304)
        return page({"/": ["a"], "/a": ["b"]}.get(path, []), [path], 'ETag: "1"')

    site = Site(network, answer)
    assert await crawl(site.url(), state, again=True) == (Counts(done=3), ["/", "/a", "/b"])
    assert await crawl(site.url(), state, again=True) == (Counts(done=4), ["/new"])
    assert await crawl(site.url(), state, again=True) == (Counts(done=4), [])


async def test_a_revisits_304_may_bring_a_next_page(network, file):
    unchanged = head('Link: </new>; rel="next"', status=304)
    site = Site(network, lambda p: unchanged if site.hits[p] > 1 else page([], [p], 'ETag: "1"'))
    service = started(site.url(), file, revisit=0.01)
    await until(lambda: "/new" in service.rows)
    await service.stopService()
    assert service.rows == ["/", "/new"]


@pytest.mark.parametrize("first", [{"max_depth": 1}, {"follow": "!.lnks.*"}])
async def test_changed_rules_are_told_of_and_again_fetches_the_rest(network, state, lines, first):
    site = Site(network, tree(30))
    done = (await crawl(site.url("/0"), state, **first))[0].done
    assert await crawl(site.url("/0"), state) == (Counts(done=done), [])
    assert any(f"changed ({min(first)})" in line for line in lines) and "--again" in lines[-1]
    assert (await crawl(site.url("/0"), state, again=True))[0] == Counts(done=30)
    assert lines[-1].endswith("the crawl is complete")


async def test_again_finishes_an_unfinished_round_first(network, launch):
    site = Site(network, tree(10))
    flags = f"--start {site.url('/0')} --follow !.links.* --emit !.rows.* --output out".split()
    await ended(launch(*flags, "--max-pages", "4", "--strict"), status=3)
    for total in (10, 20):
        await ended(launch(*flags, "--again", "--strict"))
        assert site.hits.total() == total
