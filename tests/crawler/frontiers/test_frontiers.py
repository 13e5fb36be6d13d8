"""The contract that both frontiers keep, and then what is each one's own."""

import sqlite3
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path

import pytest
import trustme
from twisted.internet import reactor
from zope.interface.verify import verifyObject

from tests import outside
from tests.network import sleep
from twisted_oboe.crawler import (
    Counts,
    CrawlError,
    IFrontier,
    Order,
    Page,
    RedisFrontier,
    SQLiteFrontier,
)
from twisted_oboe.crawler.rounds.status import _marks
from twisted_oboe.crawler.rounds.texts import Texts

A, B = "http://a", "https://b:8443"
STORED = Path(__file__).parent / "stored"


@asynccontextmanager
async def opened(state, crawling=True, **options):
    frontier = (RedisFrontier if "://" in str(state) else SQLiteFrontier)(state, **options)
    await frontier.open(crawling=crawling)
    try:
        yield frontier
    finally:
        await frontier.close()


def pages(origin, count):
    return [Page(f"{origin}/{number}") for number in range(count)]


def order(count=100, **options):
    return Order(count, {A: 100, B: 100}, **options)


async def take(frontier, *arguments, **options):
    return (await frontier.take(order(*arguments, **options))).pages


async def await_page(frontier, **options):
    while not (batch := await frontier.take(order(**options))).pages:
        await sleep(batch.wait)
    return batch.pages


async def test_each_url_is_queued_once_and_taken_in_order(state):
    async with opened(state) as frontier:
        assert verifyObject(IFrontier, frontier)
        assert await frontier.add(pages(A, 3) * 2) == 3
        assert await take(frontier, 2) == pages(A, 2)
        assert await frontier.add(pages(A, 4)) == 1
        assert await take(frontier) == pages(A, 4)[2:]
        assert await take(frontier) == []


async def test_each_origin_gives_at_most_its_share(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 5) + pages(B, 5) + pages("http://other", 5))
        assert (await frontier.take(Order(3, {B: 2, A: 2}))).pages == pages(B, 2) + pages(A, 1)


async def test_nothing_is_left_only_once_leases_have_ended(state):
    async with opened(state) as frontier:
        assert (await frontier.take(order())).wait is None
        await frontier.add(pages(A, 2))
        first, second = await take(frontier)
        await frontier.finish(first)
        assert (await frontier.take(order())).wait is not None
        assert await frontier.counts() == Counts(queued=1, done=1)
        await frontier.fail(second)
        assert (await frontier.take(order())).wait is None
        assert await frontier.counts() == Counts(done=1, failed=1)


async def test_a_postponed_page_comes_back_as_stored_and_not_early(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 1))
        [page] = await take(frontier)
        changed = Page(page.url, 3, 2, (f"{B}/",), '"é"', "then", "why \ud800", page.ticket)
        start = reactor.seconds()
        await frontier.postpone(changed, 0.2)
        assert await await_page(frontier) == [changed]
        assert reactor.seconds() - start >= 0.2


async def test_an_interval_or_a_hold_paces_only_its_origin(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 3) + pages(B, 3))
        await frontier.hold(B, 1000)
        start = reactor.seconds()
        for page in pages(A, 3):
            assert await await_page(frontier, interval=0.1) == [page]
        assert reactor.seconds() - start >= 0.2


async def test_max_pages_counts_each_url_once_and_keeps_the_rest(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 1) + pages(B, 3))
        first, second = await take(frontier, max_pages=2)
        await frontier.finish(first)
        await frontier.postpone(second, 0)
        [again] = await take(frontier, max_pages=2)
        await frontier.finish(again)
        assert (await frontier.take(order(max_pages=2))).wait is None
        assert await take(frontier) == pages(B, 3)[1:]


async def test_ended_pages_are_due_again_only_with_revisit(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 2))
        done, failed = await take(frontier)
        await frontier.finish(replace(done, etag="1"))
        await frontier.fail(failed)
        assert await take(frontier) == await take(frontier, revisit=1000) == []
        await sleep(0.02)
        assert await take(frontier, revisit=0.01) == [replace(done, etag="1"), failed]


async def test_failures_are_listed_and_queued_again_beside_a_running_crawler(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 1200))
        taken = (await frontier.take(Order(1200, {A: 1200}))).pages
        for waiting in [frontier.fail(replace(page, reason="404")) for page in taken]:
            await waiting
        async with opened(state, crawling=False) as other:
            assert set(await other.failures()) == {replace(p, reason="404") for p in taken}
            assert await other.requeue_failures() == 1200
        assert await frontier.counts() == Counts(queued=1200)
        assert len(await take(frontier)) == 100


async def test_state_outlasts_closing_and_leased_pages_are_free_again(state):
    async with opened(state) as frontier:
        await frontier.add(pages(A, 3))
        await frontier.finish((await take(frontier, 2))[0])
    async with opened(state) as frontier:
        assert await frontier.add(pages(A, 3)) == 0
        assert await take(frontier) == pages(A, 3)[1:]


async def test_a_crawl_that_does_not_exist_is_not_made_by_tending_it(state):
    with pytest.raises(CrawlError, match="no crawl state"):
        async with opened(state, crawling=False):
            pass


def restore(state, version, request):
    if "://" in state:
        for line in (STORED / f"format-{version}.redis").read_text().splitlines():
            request.getfixturevalue("redis").ask(*line.split("\t"))
    else:
        with closing(sqlite3.connect(state)) as db:
            db.executescript((STORED / f"format-{version}.sql").read_text())


@pytest.mark.parametrize("version", [1, 2, 3])
async def test_each_format_opens_whole(state, version, request):
    restore(state, version, request)
    async with opened(state) as frontier:
        assert await frontier.counts() == Counts(queued=3, done=1, failed=1)
        assert await frontier.failures() == [Page(f"{A}/failed", reason="404")]
        assert await frontier.add([Page(f"{A}/done")]) == 0
        assert set(await take(frontier, revisit=1)) == {
            Page(f"{A}/new", depth=2, via=(f"{A}/old",)),
            Page(f"{A}/leased"),
            Page(f"{A}/later", attempts=1, reason="503"),
            Page(f"{A}/done", etag="e", last_modified="m"),
            Page(f"{A}/failed", reason="404"),
        }


async def refusal(state):
    with pytest.raises(CrawlError) as caught:
        async with opened(state):
            pass
    return str(caught.value)


@pytest.mark.parametrize("content", [b"x", b'{"my": "data"}\n' * 100, None])
async def test_a_foreign_file_is_refused_and_left_alone(tmp_path, content):
    path = tmp_path / "theirs"
    if content is None:
        with closing(sqlite3.connect(path)) as db:
            db.execute("CREATE TABLE pages (url)")
    else:
        path.write_bytes(content)
    before = path.read_bytes()
    assert "is not the state of a crawl" in await refusal(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


async def test_a_file_that_is_in_use_newer_or_out_of_reach_is_refused(tmp_path):
    path = tmp_path / "state"
    async with opened(path):
        assert "in use" in await refusal(path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 4")
    assert "newer" in await refusal(path)
    assert "folder does not exist" in await refusal(tmp_path / "no" / "folder")


async def test_foreign_or_newer_keys_are_refused(redis):
    redis.ask("set", "oboe:meta", "theirs")
    redis.ask("hset", "new:meta", "format", "4")
    assert "is not the state of a crawl" in await refusal(redis.url)
    assert "newer" in await refusal(redis.url + "/0?name=new")
    assert redis.ask("get", "oboe:meta") == "theirs"


async def test_a_password_is_used_and_never_shown(redis, monkeypatch):
    redis.ask("config", "set", "requirepass", "se/cret")
    message = await refusal(redis.url.replace("//", "//:wrong-secret@"))
    assert "WRONGPASS" in message and "secret" not in message
    async with opened(redis.url.replace("//", "//:se%2Fcret@")):
        pass
    monkeypatch.setenv("REDISCLI_AUTH", "se/cret")
    async with opened(redis.url):
        pass


async def test_a_lease_lapses_unless_renewed_and_its_loser_cannot_settle(redis):
    async with opened(redis.url, lease=1) as first, opened(redis.url, lease=1) as second:
        await first.add(pages(A, 2))
        kept, lost = await take(first)
        while not (claimed := await take(second)):
            await first.renew([kept])
            await sleep(0.05)
        assert claimed == [lost]
        await first.fail(lost)
        await first.finish(kept)
        assert await second.counts() == Counts(queued=1, done=1)


async def test_the_rate_is_shared(redis):
    async with opened(redis.url) as first, opened(redis.url) as second:
        await first.add(pages(A, 2))
        assert len(await take(first, interval=1000)) == 1
        assert await take(second, interval=1000) == []


async def test_flushed_scripts_are_sent_again_but_a_flushed_state_is_an_error(redis):
    async with opened(redis.url) as frontier:
        redis.ask("script", "flush")
        assert await frontier.add(pages(A, 1)) == 1
        redis.ask("flushall")
        with pytest.raises(CrawlError, match="has gone"):
            await take(frontier)
        redis.ask("hset", "oboe:meta", "format", "3")


async def test_format_2_keeps_its_round_its_notes_and_its_stale_pages(state, request):
    restore(state, 2, request)
    async with opened(state) as frontier:
        assert '"since": 7' in await frontier._extras.read("round")
        assert (await frontier.failures())[0].notes.step == 2
        assert await frontier.add([Page(f"{A}/stale", depth=3)]) == 1
        [stale] = [page for page in await take(frontier) if "stale" in page.url]
        assert (stale.depth, stale.etag, stale.remembered) == (3, "s", '["r", ["/x"], []]')


async def test_tending_failures_leaves_format_1_as_it_is(state, request):
    restore(state, 1, request)
    async with opened(state, crawling=False) as frontier:
        assert len(await frontier.failures()) == await frontier.requeue_failures() == 1
    if "://" in state:
        assert request.getfixturevalue("redis").ask("hget", "oboe:meta", "format") == "1"
    else:
        with closing(sqlite3.connect(state)) as db:
            assert db.execute("PRAGMA user_version").fetchone() == (1,)


@pytest.mark.parametrize("format", [1, 2])
async def test_a_format_is_not_migrated_under_a_live_lease(redis, request, format):
    restore(redis.url, format, request)
    redis.ask("xclaim", "oboe:new:http://a", "crawlers", "old", "0", "1-0")
    assert "in use by an older" in await refusal(redis.url)
    assert redis.ask("hget", "oboe:meta", "format") == str(format)


async def test_format_3_keeps_its_marks_its_keys_and_its_parents(state, request):
    restore(state, 3, request)
    async with opened(state) as frontier:
        assert await _marks(Texts(frontier._extras), "users") == {"http://a/users": 7}
        assert await frontier._extras.add_keys("o", ["k1", "k3"]) == 3
        [failed] = await frontier.failures()
        assert (failed.notes.resource, failed.notes.owner) == ("users", "o")
        assert (failed.notes.parent, failed.notes.asked) == ('[1, {"id": 1}]', "7")
        assert len((await frontier._extras.queued_slice(None))[0]) == 3


@pytest.mark.parametrize("format", [1, 2])
async def test_a_kill_during_the_migration_loses_nothing(tmp_path, request, format):
    program = """
import os, sqlite3, sys
from twisted_oboe.crawler.frontiers.sqlite_format import StateFile
def connect(*arguments, real=sqlite3.connect, **options):
    db = real(*arguments, **options)
    db.set_trace_callback(lambda statement: sys.argv[2] in statement and os.kill(os.getpid(), 9))
    return db
sqlite3.connect = connect
StateFile(sys.argv[1], True)
"""
    for number, statement in enumerate(["CREATE TABLE", "user_version =", "COMMIT", "UPDATE"]):
        state = str(tmp_path / str(number))
        restore(state, format, request)
        assert subprocess.run([sys.executable, "-c", program, state, statement]).returncode == -9
        async with opened(state) as frontier:
            assert await frontier.counts() == Counts(queued=3, done=1, failed=1)
            assert bool(await frontier._extras.read("round")) == (format == 2)
            assert await frontier._extras.add_keys("chain", ["a"]) == 1


async def test_listing_failures_takes_no_lock(tmp_path, request):
    state = str(tmp_path / "state")
    restore(state, 2, request)
    async with opened(state), opened(state, crawling=False) as reader:
        with closing(sqlite3.connect(state, isolation_level=None)) as writer:
            writer.execute("BEGIN IMMEDIATE")
            assert len(await reader.failures()) == 1


async def test_a_lease_lasts_as_long_as_its_holder_said(redis):
    async with opened(redis.url, lease=100) as slow, opened(redis.url, lease=0.05) as hasty:
        await slow.add(pages(A, 2))
        await take(slow, 1)
        taken = await take(hasty)
        await sleep(0.15)
        assert await take(slow) == taken and await take(hasty) == []


def test_the_script_hands_redis_no_number():
    script = (outside.REPOSITORY / "twisted_oboe/crawler/frontiers/redis.lua").read_text()
    assert script.count("redis.call(") == 1, "every call goes through the one that writes numbers"


async def test_the_script_writes_numbers_without_an_exponent(redis):
    async with opened(redis.url) as frontier:
        strict = """local real = redis
        local redis = {pcall = real.pcall, call = function(...)
          for _, word in ipairs({...}) do
            assert(type(word) == 'string' and not word:match('^[%d.]+e[+-]'))
          end
          return real.call(...)
        end}\n"""
        link = frontier._link
        link._script, link._digest = strict + link._script, "0" * 40
        await frontier.add(pages(A, 2))
        await frontier.postpone((await take(frontier, max_pages=10**9))[0], 10**6)
        assert await frontier.counts() == Counts(queued=2)


async def test_redis_over_tls(tmp_path, monkeypatch):
    authority, port = trustme.CA(), outside.free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    flags = f"--bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no"
    flags += " --tls-cert-file pem --tls-key-file pem"
    with outside.running([outside.program("redis-server"), *flags.split()], port, cwd=tmp_path):
        assert "certificate" in await refusal(f"rediss://127.0.0.1:{port}")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca"))
        async with opened(f"rediss://127.0.0.1:{port}") as frontier:
            assert await frontier.add(pages(A, 1)) == 1
