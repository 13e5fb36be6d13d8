"""Hosts, tokens and Redis that fail for a while."""

import signal
import subprocess
import sys

import pytest
import treq
from twisted.internet import reactor

from tests import outside
from tests.crawler.sites import Site, crawl, page, started, table, tree
from tests.crawler.test_command import RULES, all_of, ended, values
from tests.crawler.test_rounds import Api
from tests.crawler.test_service import reasons, redirect
from tests.network import response, sleep, until
from twisted_oboe.crawler import Counts, CrawlError, RedisFrontier


class Outage:
    """A site of `size` pages that gives `fault` for `seconds`, from its 20th request on."""

    def __init__(self, network, size, seconds, fault):
        self.refused, self._ends = 0, None
        self._size, self._seconds, self._fault = size, seconds, fault
        self.site = Site(network, self._answer)
        self.start = self.site.url("/")

    def goes_on(self):
        return False

    def _answer(self, path):
        if self.site.hits.total() == 20:
            self._ends = reactor.seconds() + self._seconds
        if path == "/maintenance":
            return response(b"", status=503)
        if self._ends and (reactor.seconds() < self._ends or self.goes_on()):
            self.refused += 1
            return self._fault
        return page(map(str, range(self._size))) if path == "/" else page(rows=[int(path[1:])])


@pytest.mark.parametrize(
    "fault",
    [
        *(response(b"", status=s) for s in (401, 429, 503)),
        redirect("/maintenance"),
        lambda peer: peer.reset(),
    ],
    ids=["401", "429", "503", "302", "reset"],
)
async def test_a_host_in_trouble_is_left_alone_and_nothing_is_lost(network, state, lines, fault):
    outage = Outage(network, 300, 0.6, fault)
    # On a busy machine the time may pass before the crawler has asked twice.
    outage.goes_on = lambda: outage.refused < 100 and not any("left alone" in x for x in lines)
    counts, rows = await crawl(outage.start, state, patience=30, backoff=0.01)
    assert counts == Counts(done=301) and sorted(rows) == [*range(300)] and outage.refused < 100
    assert any("left alone" in line for line in lines) and any("is back" in line for line in lines)


async def test_patience_ends_with_the_untried_pages_queued(network, state):
    outage = Outage(network, 300, 1000, response(b"", status=503))
    with pytest.raises(CrawlError, match=r"still in trouble after 0\.3 seconds.*503"):
        await crawl(outage.start, state, patience=0.3)
    assert await reasons(state) == {} and outage.refused < 100


async def test_without_patience_pages_fail_and_the_next_run_tries_them_again(network, state):
    outage = Outage(network, 60, 1000, response(b"", status=503))
    counts, first = await crawl(outage.start, state, retries=1)
    assert counts.failed > 30 and counts.queued == 0
    outage._ends = 1
    counts, second = await crawl(outage.start, state)
    assert counts == Counts(done=61) and sorted(first + second) == [*range(60)]


async def test_one_chain_outlasts_its_retries_with_patience(network, file):
    site = Site(
        network, lambda path: page(rows=[1]) if site.hits.total() > 8 else response(b"", status=500)
    )
    assert await crawl(site.url(), file, patience=30, retries=1) == (Counts(done=1), [1])


@pytest.mark.parametrize("patience", [None, 30])
async def test_broken_pages_do_not_keep_the_healthy_ones_from_being_fetched(
    network, state, patience
):
    site = Site(network, lambda path: response(b"", status=500) if int(path[1:]) < 40 else page())
    starts = [site.url(f"/{number}") for number in range(80)]
    assert (await crawl(starts, state, patience=patience, retries=1))[0] == Counts(
        done=40, failed=40
    )


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        (403, ["Retry-After: 1"]),
        (
            403,
            [
                "X-RateLimit-Remaining: 0",
                "X-RateLimit-Reset: 2000000001",
                "Date: Wed, 18 May 2033 03:33:20 GMT",
            ],
        ),
        (200, ["RateLimit-Remaining: 0", "RateLimit-Reset: 1"]),
    ],
)
async def test_a_rate_limit_holds_the_origin(network, file, status, headers):
    site = Site(
        network, lambda _: page() if site.times[1:] else response(b"{}", *headers, status=status)
    )
    counts, _ = await crawl([site.url("/a"), site.url("/b")], file, per_host=1)
    assert counts == Counts(done=2) and site.times[1] - site.times[0] >= 1


async def test_a_redirect_to_a_sign_in_page_fails_the_page_itself(network, state):
    site = Site(
        network, lambda path: response(b"<html>") if "sign" in path else redirect("/signin")
    )
    counts, _ = await crawl([site.url(f"/{n}") for n in range(3)], state)
    assert counts == Counts(failed=3) and set(await reasons(state)) == {"0", "1", "2"}


async def test_nginx_in_maintenance(tmp_path, file):
    port = outside.free_port()
    temporary = "".join(
        f"{n}_temp_path {tmp_path};" for n in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (
        tmp_path / "conf"
    ).write_text(f"""daemon off; master_process off; pid {tmp_path}/pid; events {{}}
        http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port};
            location = /maintenance {{ return 503; }}
            location / {{
                if (-f {tmp_path}/down) {{ return 302 /maintenance; }}
                return 200 '{{"rows": ["$uri"]}}';
            }}
        }} }}""")
    command = [outside.program("nginx"), "-c", tmp_path / "conf", "-e", tmp_path / "errors"]
    with outside.running(command, port):
        service = started([f"http://127.0.0.1:{port}/{n}" for n in range(1000)], file, backoff=0.5)
        await until(lambda: len(service.rows) > 100)
        (tmp_path / "down").touch()
        await sleep(1)
        (tmp_path / "down").unlink()
        assert await service.when_done() == Counts(done=1000)
    assert sorted(service.rows) == sorted(f"/{n}" for n in range(1000))


def expiring(network, size):
    """A site whose token is the number of its requests so far, divided by 40."""

    def answer(path):
        valid = f"token: {site.hits.total() // 40}" in site.requests[-1].splitlines()
        return tree(size)(path) if valid else response(b"", status=401)

    site = Site(network, answer, delay=0.002)
    return site


async def test_headers_are_asked_for_again_after_a_401_once_for_all_pages(network, state):
    async def headers():
        await sleep(0.01)
        asked.append(site.hits.total() // 40)
        return {"Token": str(asked[-1])}

    site, asked = expiring(network, 100), []
    counts, rows = await crawl(site.url("/0"), state, headers=headers)
    assert counts == Counts(done=100) and len(rows) == 200 and asked == [*range(len(asked))]


@pytest.mark.parametrize("flag", ["--header-file=token", "--header-command=cat token"])
async def test_the_command_reads_its_headers_again(network, launch, tmp_path, flag):
    def answer(path):
        token = f"token: {'new' if site.hits.total() > 10 else 'old'}"
        (tmp_path / "next").write_text(token)
        (tmp_path / "next").replace(tmp_path / "token")
        return tree(30)(path) if token in site.requests[-1] else response(b"", status=401)

    site = Site(network, answer)
    (tmp_path / "token").write_text("Token: old")
    await ended(launch("--start", site.url("/0"), *RULES, "--output", "out", "--strict", flag))
    assert set(values(tmp_path / "out")) == all_of(30, 2)


@pytest.mark.parametrize("cookies", [True, False])
async def test_cookies_are_kept_on_request(network, file, cookies):
    site = Site(network, {"/": page(["b"], [], "Set-Cookie: s=1"), "/b": page()})
    await crawl(site.url(), file, cookies=cookies)
    assert ("cookie: s=1" in site.requests[1]) == cookies


@pytest.mark.parametrize("mishap", ["restart", "freeze"])
async def test_redis_is_waited_out_and_the_metrics_answer_meanwhile(network, redis, mishap):
    site, port = Site(network, tree(100), delay=0.01), outside.free_port()
    service = started(site.url("/0"), RedisFrontier(redis.url), patience=60, metrics=str(port))
    await until(lambda: len(service.rows) > 30)
    redis.kill() if mishap == "restart" else redis.signal(signal.SIGSTOP)
    answer = await treq.get(f"http://127.0.0.1:{port}/metrics", pool=network.pool, timeout=5)
    assert "oboe_crawl_held_origins 0.0" in await answer.text()
    redis.start() if mishap == "restart" else redis.signal(signal.SIGCONT)
    assert await service.when_done() == Counts(done=100) and len(set(service.rows)) == 200


async def test_requeue_failed_lifts_a_hold_and_strict_tells_of_a_failure(network, launch):
    held = response(b"", "Retry-After: 1000", status=429)
    site = Site(network, lambda path: held if path == "/a" else response(b"", status=404))
    starts = [
        "--start",
        site.url("/a"),
        "--start",
        site.url("/b"),
        "--per-host",
        "1",
        "--retries",
        "0",
    ]
    process = launch(*starts, *RULES, "--output", "out", "--strict")
    await until(lambda: "/a failed" in process.log.read_text())
    held = page()
    await ended(launch("--output", "out", "--requeue-failed"))
    assert "incomplete: see --list-failed" in await ended(process, status=3)


_RUN = """
import twisted_oboe.crawler, twisted.scripts.twistd
assert not hasattr(twisted_oboe.crawler, "Resource")
twisted.scripts.twistd.run()
"""
RELEASED_CRAWL = [sys.executable, "-c", _RUN, "-n", "--pidfile=", "oboe-crawl"]


async def test_a_mark_of_the_released_code_hides_no_row(
    network, launch, tmp_path, tmp_path_factory, state
):
    api, old = Api(network, 50), outside.released_source(tmp_path_factory.mktemp("old"), "496f392")
    api.rows[0]["at"] = 1000
    flags = f"--start {api.start} --emit !.rows.* --cursor c=next --since since=at --again"
    arguments = [
        *flags.split(),
        "--primary-key",
        "id",
        "--output",
        tmp_path / "out",
        "--state",
        state,
    ]
    for limit in ("99", "0"):
        with subprocess.Popen(
            [*RELEASED_CRAWL, *arguments, "--max-pages", limit], cwd=old
        ) as process:
            await until(lambda process=process: process.poll() is not None)
    api.change(0, 60)
    for _ in range(3):
        log = await ended(launch(*arguments, "--strict"))
        assert (
            table(tmp_path / "out") == api.rows and "changed" not in log and "full round" not in log
        )
    assert list(api.site.hits)[-1] == "/rows?since=52"


@pytest.mark.parametrize("commit", outside.RELEASES)
async def test_a_crawl_that_the_released_code_left_half_done(
    network, launch, tmp_path, tmp_path_factory, state, commit
):
    site, old = (
        Site(network, tree(300), delay=0.02),
        outside.released_source(tmp_path_factory.mktemp("old"), commit),
    )
    arguments = [
        "--start",
        site.url("/0"),
        *RULES,
        "--output",
        tmp_path / "out",
        "--state",
        state,
        "--lease",
        "1",
    ]
    with subprocess.Popen([*RELEASED_CRAWL, *arguments], cwd=old) as process:
        try:
            await until(lambda: site.hits.total() > 100)
            site.delay = 4
            await until(lambda: site.active == 8)
            assert "in use" in await ended(launch(*arguments), status=1)
        finally:
            process.kill()
    site.delay = 0
    await sleep(1.1)
    await ended(launch(*arguments, "--strict"))
    assert set(values(tmp_path / "out")) == all_of(300, 2) and site.hits.total() <= 300 + 16
