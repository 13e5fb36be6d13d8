import json
from email.utils import formatdate

import pytest
import treq
from twisted.application.service import IService
from twisted.internet import reactor
from twisted.internet.defer import Deferred
from zope.interface.verify import verifyObject

from tests import outside
from tests.crawler.frontiers.test_frontiers import opened
from tests.crawler.sites import ListSink, Site, crawl, page, started, tree
from tests.network import CHUNKED, chunk, head, response, sleep, until
from twisted_oboe import Limits, PatternError
from twisted_oboe.crawler import (
    Counts,
    CrawlError,
    CrawlerService,
    Follow,
    JSONLinesSink,
    RedisFrontier,
)


async def reasons(state):
    async with opened(state, crawling=False) as frontier:
        return {page.url.rpartition("/")[2]: page.reason for page in await frontier.failures()}


def redirect(location):
    return response(b"", f"Location: {location}", status=302)


async def test_each_url_is_fetched_once_over_one_pool(network, state, lines):
    site = Site(network, tree(200), delay=0.005)
    service = started(site.url("/0"), state)
    assert verifyObject(IService, service)
    assert await service.when_done() == Counts(done=200)
    assert sorted(service.rows) == sorted(f"{n}.{r}" for n in range(200) for r in range(2))
    assert set(site.hits.values()) == {1}
    assert 1 < site.most_active <= 8 and site.server.accepted <= 8
    assert lines[-1].startswith("pages: 200 done, 0 queued, 0 failed")
    assert await crawl(site.url("/0"), state) == (Counts(done=200), [])
    assert "to start afresh" in lines[-2]


async def test_both_default_caps(network, file):
    sites = [Site(network, lambda path: b"") for _ in range(3)]
    starts = [site.url(f"/{n}") for site in sites for n in range(20)]
    service = started(starts, file, grace=0)
    await until(lambda: sum(site.hits.total() for site in sites) >= 16)
    await sleep(0.1)
    assert [site.hits.total() for site in sites] == [8, 8, 0]
    await service.stopService()


async def test_links_are_followed_while_their_page_is_still_downloading(network, state):
    def first(peer):
        peers.append(peer)
        peer.send(CHUNKED + chunk(b'{"links": ["next",'))

    def second(peer):
        peer.send(page(rows=[1]))
        peers[0].send(chunk(b"null]}") + chunk(b""))

    peers, site = [], Site(network, {"/dir/first": first, "/dir/next": second})
    assert await crawl(site.url("/dir/first"), state) == (Counts(done=2), [1])


async def test_link_headers_and_templates(network, file):
    link = 'Link: </no>; title="a, <b>; rel=next"; rel=prev, <?page=2>; REL="last Next"'
    body = json.dumps({"ids": ["a b/c?", 7, "..", True], "by": {"o": "é", "n": 1}}).encode()
    site = Site(network, lambda path: response(body, link) if path == "/" else page())
    rules = [Follow("!.ids.*", "/item/{}"), Follow("by", "/{o}?n={n}")]
    await crawl(site.url("/"), file, follow=rules)
    assert set(site.hits) == {"/", "/?page=2", "/item/a%20b%2Fc%3F", "/item/7", "/%C3%A9?n=1"}


async def test_a_page_with_very_many_links(network, file):
    site = Site(network, lambda path: page(map(str, range(3000))))
    counts, _ = await crawl(site.url("/"), file, max_pages=1)
    assert counts == Counts(queued=3000, done=1)


async def test_depth_and_page_limits(network, state):
    site = Site(network, tree(100))
    assert (await crawl(site.url("/0"), state, max_pages=3, max_depth=2))[0].done == 3
    assert (await crawl(site.url("/0"), state, max_depth=2))[0] == Counts(done=21)
    assert site.hits.total() == 21


async def test_the_rate_per_host(network, state):
    site = Site(network, tree(6))
    start = reactor.seconds()
    await crawl(site.url("/0"), state, rate=20)
    assert all(time - start >= number / 20 for number, time in enumerate(site.times))


async def test_it_stays_in_its_origins_and_credentials_stay_home(network, file, lines):
    outsider = Site(network, {})
    guest = Site(network, lambda path: page())
    links = [outsider.url(), guest.url("/g"), "file:///x", "//", "http://[", "/out", "/in", 5]
    links.append(guest.url("@") + outsider.url().removeprefix("http://"))
    answers = {"/?key=secret": page(links), "/out": redirect(outsider.url())}
    home = Site(network, answers | {"/in": redirect(guest.url("/r"))})
    start = home.url("/?key=secret").replace("//", "//user:secret@")
    await crawl(start, file, allow=guest.url(""), headers={"X-Key": "secret", "Accept": "a/b"})
    assert not outsider.hits and set(guest.hits) == {"/g", "/r"}
    assert all("x-key: secret" in each and "authorization: basic" in each for each in home.requests)
    assert not any("secret" in each or "authorization" in each for each in guest.requests)
    assert all("accept: a/b" in each for each in guest.requests)
    assert "not allowed" in (await reasons(file))["out"]
    assert any("not allowed" in line for line in lines) and "secret" not in str(lines)


async def test_a_redirects_target_is_fetched_once_and_a_loop_is_a_failure(network, file):
    answers = {"/": page(["old", "new", "a"]), "/old": redirect("new"), "/new": page(rows=[1])}
    site = Site(network, answers | {"/a": redirect("b"), "/b": redirect("a")})
    assert (await crawl(site.url(), file))[1] == [1]
    assert await reasons(file) == {"a": "its redirects do not end"}


async def test_what_may_pass_is_retried_and_what_keeps_failing_is_recorded(network, state):
    faults = {
        "/429": response(b"", status=429),
        "/503": response(b"", status=503),
        "/reset": lambda peer: peer.reset(),
        "/cut": lambda peer: peer.send_and_close(head() + b"[1"),
    }

    def answer(path):
        if path in faults:
            return faults[path] if site.hits[path] < 3 else page(rows=[path])
        broken = {"/500": response(b"", status=500), "/404": response(b"", status=404)}
        return {**broken, "/bad": response(b"<html>")}[path]

    site = Site(network, answer)
    starts = [site.url(path) for path in [*faults, "/500", "/404", "/bad"]]
    counts, rows = await crawl(starts, state, retries=3)
    assert counts == Counts(done=4, failed=3) and sorted(rows) == sorted(faults)
    assert [site.hits[path] for path in ("/500", "/404", "/bad")] == [4, 1, 1]
    why = await reasons(state)
    assert "500 Internal" in why["500"] and "404 Not Found" in why["404"] and "HTML" in why["bad"]


@pytest.mark.parametrize(
    "headers",
    [["Retry-After: 1"], [f"Retry-After: {formatdate(6, usegmt=True)}", f"Date: {formatdate(5)}"]],
    ids=["seconds", "date"],
)
async def test_retry_after_holds_the_whole_origin(network, file, headers):
    site = Site(
        network, lambda _: page() if site.times[1:] else response(b"", *headers, status=429)
    )
    await crawl([site.url("/a"), site.url("/b")], file, per_host=1)
    assert len(site.times) == 3 and site.times[1] - site.times[0] >= 1


async def test_backoff_doubles(network, file):
    site = Site(network, lambda path: response(b"", status=500))
    await crawl(site.url(), file, backoff=0.1, retries=3)
    gaps = [site.times[n + 1] - site.times[n] for n in range(3)]
    assert all(gap >= least for gap, least in zip(gaps, [0.05, 0.1, 0.2], strict=True))


async def test_revisits_are_conditional(network, state):
    def answer(path):
        if len(site.requests) in (2, 3):
            return head(status=304)
        version = len(site.requests)
        return page([], [version], f'ETag: "v{version}"', "Last-Modified: then")

    site = Site(network, answer)
    service = started(site.url(), state, revisit=0.02)
    await until(lambda: len(site.requests) >= 5)
    await service.stopService()
    assert service.rows[:2] == [1, 4] and "if-none" not in site.requests[0]
    for request, version in zip(site.requests[1:], [1, 1, 1, 4], strict=False):
        assert f'if-none-match: "v{version}"' in request and "if-modified-since: then" in request


async def test_a_slow_sink_slows_the_download(network, file):
    class Stuck(ListSink):
        def write(self, url, path, value):
            self.append(value)
            return Deferred()

    server = network.site()
    service = started(server.url("/endless?interval=0"), file, Stuck(), emit="!.*", grace=0)
    await until(lambda: any(each.transport.producerPaused for each in server.protocols))
    await until(lambda: service.rows)
    await service.stopService()
    assert len(service.rows) == 1


async def test_a_page_is_done_only_once_its_records_are_flushed(network, state):
    class Unflushed(ListSink):
        def flush(self):
            self.append("flush")
            return Deferred()

    site = Site(network, {"/": page(rows=[1])})
    service = started(site.url(), state, Unflushed(), grace=0.05)
    await until(lambda: "flush" in service.rows)
    await service.stopService()
    assert await service.when_done() == Counts(queued=1)


async def test_stopping_drains_then_aborts_and_leaves_the_rest_queued(network, state):
    answers = {"/quick": page(["more"], ["quick"]), "/stuck": CHUNKED, "/more": page([], ["more"])}
    site = Site(network, answers, delay=0.1)
    starts = [site.url("/quick"), site.url("/stuck")]
    service = started(starts, state, grace=1)
    await until(lambda: len(site.hits) == 2)
    await service.stopService()
    assert service.rows == ["quick"] and await service.when_done() == Counts(queued=2, done=1)
    await site.server.deserted()
    answers["/stuck"] = page([], ["stuck"])
    assert sorted((await crawl(starts, state))[1]) == ["more", "stuck"]


async def test_a_long_download_renews_its_lease(network, redis):
    site = Site(network, {"/": page(rows=[1])}, delay=2.5)
    both = [started(site.url(), RedisFrontier(redis.url, lease=1)) for _ in range(2)]
    assert [await service.when_done() for service in both] == [Counts(done=1)] * 2
    assert site.hits.total() == 1


async def test_a_full_disk_stops_the_crawl_and_loses_nothing(network, file):
    site = Site(network, tree(10))
    with pytest.raises(CrawlError, match="cannot write to /dev/full: No space left"):
        await crawl(site.url("/0"), file, sink=JSONLinesSink("/dev/full"))
    counts, rows = await crawl(site.url("/0"), file)
    assert counts == Counts(done=10) and len(rows) == 20


async def test_a_record_that_cannot_be_written_fails_only_its_page(network, file, tmp_path):
    deep = b'{"rows": [' + b"[" * 20_000 + b"]" * 20_000 + b"]}"
    site = Site(network, {"/": page(["deep"], [1]), "/deep": response(deep)})
    limits = Limits(max_depth=None)
    counts, _ = await crawl(site.url(), file, sink=JSONLinesSink(tmp_path / "out"), limits=limits)
    assert counts == Counts(done=1, failed=1) and "too deeply" in (await reasons(file))["deep"]


async def test_a_lost_redis_stops_the_crawl_and_loses_nothing(network, redis):
    site = Site(network, tree(100), delay=0.01)
    service = started(site.url("/0"), RedisFrontier(redis.url, lease=0.5))
    await until(lambda: len(service.rows) > 30)
    redis.kill()
    with pytest.raises(CrawlError, match=r"connection to Redis at .* was lost"):
        await service.when_done()
    with pytest.raises(CrawlError, match="cannot connect to Redis"):
        await crawl(site.url("/0"), redis.url)
    redis.start()
    counts, rows = await crawl(site.url("/0"), RedisFrontier(redis.url, lease=0.5))
    assert counts == Counts(done=100) and len({*rows, *service.rows}) == 200


async def test_metrics(network, file):
    site, port = Site(network, tree(5)), outside.free_port()
    service = started(site.url("/0"), file, metrics=str(port), revisit=1000)
    text = ""
    while 'oboe_crawl_pages{state="done"} 5.0' not in text:
        await sleep(0.02)
        text = await (await treq.get(f"http://127.0.0.1:{port}/metrics", pool=network.pool)).text()
    await service.stopService()
    assert "oboe_crawl_records_total 10.0" in text


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"start": "ftp://a/"}, ValueError),
        ({"start": []}, ValueError),
        ({"emit": "a."}, PatternError),
        ({"follow": ["a."]}, PatternError),
        ({"allow": "http://a/only/this"}, ValueError),
        ({"concurrency": 0}, ValueError),
        ({"rate": -1}, ValueError),
        ({"state": "redis://a:port"}, ValueError),
        ({"concurency": 1}, TypeError),
    ],
)
def test_mistakes_are_refused_at_once(file, options, error):
    with pytest.raises(error):
        CrawlerService(
            **{"start": "http://a/", "emit": "a", "state": file, **options}, sink=ListSink()
        )
