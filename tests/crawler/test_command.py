"""`twistd oboe-crawl`, as processes."""

import json
import os
import random
import resource
import signal
import subprocess

import pytest
import trustme
from twisted.internet import ssl

from tests import outside
from tests.crawler.sites import Site, page, tree
from tests.network import response, sleep, until

RULES = ["--follow", "!.links.*", "--emit", "!.rows.*"]


async def ended(process, status=0):
    await until(lambda: process.poll() is not None, patience=55)
    text = process.log.read_text()
    assert process.returncode == status and "Traceback" not in text, text
    return text


def values(*paths):
    """This fails on a torn line."""
    return [json.loads(line)["value"] for path in paths for line in path.read_bytes().splitlines()]


def all_of(size, rows):
    return {f"{number}.{row}" for number in range(size) for row in range(rows)}


async def test_killed_at_random_moments_it_ends_with_every_record(network, launch, tmp_path, state):
    site, rng = Site(network, tree(1000, rows=30), delay=0.002), random.Random(5)
    arguments = ["--start", site.url("/0"), *RULES, "--output", "out", "--state", state]
    for _ in range(6):
        process = launch(*arguments, "--lease", "1")
        goal = site.hits.total() + rng.randint(1, 120)
        await until(lambda goal=goal: site.hits.total() >= goal)
        await sleep(rng.random() / 100)
        process.kill()
        process.wait()
    await ended(launch(*arguments, "--lease", "1"))
    assert set(values(tmp_path / "out")) == all_of(1000, 30)
    assert site.hits.total() <= 1000 + 6 * 8


async def test_three_processes_share_a_crawl_while_one_is_killed(network, launch, tmp_path, redis):
    site = Site(network, tree(1200), delay=0.2)  # until all three have their share
    arguments = ["--start", site.url("/0"), *RULES, "--state", redis.url, "--lease", "2"]
    outputs = [tmp_path / f"out{number}" for number in range(3)]
    victim, *others = [launch(*arguments, "--output", output) for output in outputs]
    await until(lambda: all(each.exists() and each.stat().st_size for each in outputs))
    await until(lambda: site.active == 24)
    victim.kill()
    site.delay = 0
    for process in others:
        await ended(process)
    assert set(values(*outputs)) == all_of(1200, 2)
    assert 1200 < site.hits.total() <= 1200 + 8


async def test_failures_are_listed_and_queued_again(network, launch, tmp_path):
    answers = {"/": page([7], ["é"]), "/item/7": response(b"", status=404)}
    site = Site(network, answers)
    crawl = ["--start", site.url(), "--follow", "!.links.* -> /item/{}", "--emit", "!.rows.*"]
    await ended(launch(*crawl, "--output", "out"))
    record = {"url": site.url(), "path": ["rows", 0], "value": "é"}
    assert json.loads((tmp_path / "out").read_bytes()) == record
    listed = json.loads(await ended(launch("--state", "out.sqlite", "--list-failed")))
    assert listed["url"] == site.url("/item/7") and "404" in listed["reason"]
    assert await ended(launch("--output", "out", "--requeue-failed")) == "1 queued again\n"
    answers["/item/7"] = page([], [7])
    await ended(launch(*crawl, "--output", "out"))
    assert values(tmp_path / "out") == ["é", 7]


async def test_credentials_from_files_and_the_environment(network, launch, tmp_path, monkeypatch):
    site = Site(network, {"/": page()})
    (tmp_path / "headers").write_bytes(b"\xef\xbb\xbfX-One: secret1\r\n\r\n")
    monkeypatch.setenv("MORE", "X-Two: secret2")
    monkeypatch.setenv("LOGIN", "u:p")
    secrets = ["--header-file", "headers", "--header-env", "MORE", "--auth-env", "LOGIN"]
    log = await ended(launch("--start", site.url(), *RULES, "--output", "out", *secrets))
    expected = {"x-one: secret1", "x-two: secret2", "authorization: basic dtpw"}
    assert expected <= set(site.requests[0].splitlines()) and "secret" not in log


async def test_https_is_checked_against_the_systems_authorities(network, launch, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes()
    tls = ssl.PrivateCertificate.loadPEM(pem).options()
    server = network.scripted(lambda peer: peer.send_and_close(tree(9)(peer.path)), tls)
    arguments = ["--start", server.url("/0"), *RULES, "--backoff", "0", "--output"]
    assert "is not trusted" in await ended(launch(*arguments, "refused"))
    assert not server.requests
    trusting = {**os.environ, "SSL_CERT_FILE": str(tmp_path / "ca.pem")}
    await ended(launch(*arguments, "out", env=trusting))
    assert set(values(tmp_path / "out")) == all_of(9, 2)


async def test_a_second_crawler_is_refused_and_sigterm_ends_the_first_well(network, launch):
    site = Site(network, tree(5))
    arguments = ["--start", site.url("/0"), *RULES, "--output", "out", "--revisit", "1000"]
    first = launch(*arguments)
    await until(lambda: site.hits.total() == 5)
    assert "in use by another crawler" in await ended(launch(*arguments), status=1)
    first.terminate()
    log = await ended(first, status=-signal.SIGTERM)
    assert "5 done" in log and "Starting factory" not in log


@pytest.mark.parametrize(("rows", "words"), [(1, "the crawl state"), (2000, "cannot write to")])
async def test_when_the_disk_fills_up_nothing_is_lost(network, launch, tmp_path, rows, words):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    site = Site(network, tree(40, rows))
    arguments = ["--start", site.url("/0"), *RULES, "--output", "out", "--per-host", "1"]
    assert words in await ended(launch(*arguments, preexec_fn=small_disk), status=1)
    assert len(values(tmp_path / "out")) < 40 * rows
    await ended(launch(*arguments))
    assert set(values(tmp_path / "out")) == all_of(40, rows)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--start is required"),
        (["--start", "http://a/", "--emit", "a.", "--output", "o"], "a."),
        (["--start", "http://a/", "--emit", "a", "--output", "o", "--state", "o"], "two files"),
        (["--start", "http://a/", "--emit", "a", "--output", "-"], "must be a file"),
        (["--state", "127.0.0.1:6379", "--list-failed"], "redis://"),
        (["--state", "none", "--list-failed"], "no crawl state"),
    ],
)
async def test_mistakes_in_the_usage(launch, arguments, words):
    # Older versions of twistd exit with 0 here.
    status = subprocess.run(
        [outside.script("twistd"), "--nonsense"], capture_output=True
    ).returncode
    status = 1 if words == "no crawl state" else status
    assert words in await ended(launch(*arguments), status=status)


async def test_a_mistake_is_not_buried_under_the_help(launch):
    process = launch("--config", "absent.toml")
    await until(lambda: process.poll() is not None)
    said = process.log.read_text().splitlines()
    assert len(said) < 5 and "cannot read absent.toml" in said[-1]
