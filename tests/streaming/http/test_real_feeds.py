"""Feeds of servers that we did not write, which are stopped and started again in their middle."""

import base64
import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from twisted.internet.defer import CancelledError, Deferred

from tests import outside
from tests.network import sleep, until
from twisted_oboe import IncompleteJSON, OboeError, Reconnect, ReportedError, oboe, post

SIGNALS = (signal.SIGTERM, signal.SIGKILL)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


async def stop(process, number):
    process.send_signal(number)
    await until(lambda: process.poll() is not None)


@pytest.fixture
def starlette(stack):
    outside.module("sse_starlette")
    port, folder = outside.free_port(), outside.REPOSITORY / "tests/streaming/http"
    command = [sys.executable, "-m", "uvicorn", "--port", str(port), "starlette_feed:app"]

    def start():
        return stack.enter_context(outside.running(command, port, cwd=folder))

    return f"http://127.0.0.1:{port}/", start


class Command:
    """`oboe` in the background."""

    def __init__(self, stack, folder, *arguments):
        self._out, self._err = folder / "out", folder / "err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self._process = subprocess.Popen(
                [outside.script("oboe"), *arguments], stdout=out, stderr=err
            )
        stack.callback(self._process.wait)
        stack.callback(self._process.kill)

    def printed(self):
        return list(map(json.loads, self._out.read_text().splitlines()))

    async def ending(self):
        await until(lambda: self._process.poll() is not None, patience=90)
        return self._process.returncode, self._err.read_text()


async def test_sse_starlette_under_uvicorn(starlette, warned):
    (url, start), seen, statuses = starlette, [], []
    process = start()
    stream = oboe(url, events=["update"], reconnect=Reconnect(backoff=0.05))
    stream.node("!.n", seen.append).start(statuses.append)
    for number in SIGNALS:
        await until(lambda goal=len(seen) + 8: len(seen) >= goal)  # noqa: B008
        await stop(process, number)
        process = start()
    await stream
    assert seen == list(range(60))
    assert statuses == [200] * 3
    assert all("three times in a row" in each for each in warned)


async def test_a_graceful_stop_is_no_good_end_with_until(starlette):
    (url, start), seen = starlette, []
    process = start()
    stream = oboe(f"{url}?count=400", events=["update"], until="[DONE]")
    stream.node("!.n", lambda n: seen.append(n) or (process.terminate() if n == 67 else None))
    with pytest.raises(IncompleteJSON, match=r"ends before \[DONE\]"):
        await stream
    assert 67 < len(seen) < 400


async def test_the_command_on_sse_starlette(starlette, stack, tmp_path):
    url, start = starlette
    flags = ["!.n", "--events", "update", "--reconnect", "--error", "!.error", "--until", "[DONE]"]
    process, command = start(), Command(stack, tmp_path, url, *flags)
    await until(lambda: len(command.printed()) > 8)
    await stop(process, signal.SIGTERM)
    start()
    status, said = await command.ending()
    assert (status, command.printed()) == (0, list(range(60))) and "connecting again" in said
    command = Command(stack, tmp_path, f"{url}?fail=3", *flags)
    status, said = await command.ending()
    assert (status, command.printed()) == (1, [0, 1, 2]) and "overloaded" in said


class Etcd:
    key = base64.b64encode(b"job").decode()

    def __init__(self, stack, folder):
        self._stack, self._port = stack, outside.free_port()
        self.url, peers = (f"http://127.0.0.1:{port}" for port in (self._port, outside.free_port()))
        self._command = [outside.program("etcd"), "--data-dir", folder, "--listen-peer-urls", peers]
        self._command += ["--initial-advertise-peer-urls", peers]
        self._command += ["--initial-cluster", f"default={peers}"]
        self._command += ["--listen-client-urls", self.url, "--advertise-client-urls", self.url]
        self._command += ["--heartbeat-interval", "20", "--election-timeout", "100"]

    async def start(self):
        self.process = self._stack.enter_context(outside.running(self._command, self._port))
        while True:
            try:
                return await post(f"{self.url}/v3/kv/range", json={"key": self.key}, timeout=2)
            except OboeError:
                await sleep(0.05)

    async def put(self, numbers):
        for n in numbers:
            value = base64.b64encode(b"%d" % n).decode()
            await post(f"{self.url}/v3/kv/put", json={"key": self.key, "value": value})


async def follow_by_the_recipe(etcd, seen):
    """Runs the very code of the docs."""
    page = (outside.REPOSITORY / "docs/guides/feed.md").read_text()
    names = {"print": lambda value: seen.append(int(value))}
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[-1], names)
    await names["follow"](etcd.url)


async def test_a_watch_of_etcd(stack, tmp_path, warned):
    etcd, seen = Etcd(stack, tmp_path), []
    following = Deferred.fromCoroutine(follow_by_the_recipe(etcd, seen))
    for start, number in zip((0, 20, 40), (*SIGNALS, None), strict=True):
        await etcd.start()
        await etcd.put(range(start, start + 20))
        await until(lambda start=start: len(seen) > start)
        if number:
            await stop(etcd.process, number)
    await until(lambda: len(seen) == 60)
    following.cancel()
    with pytest.raises(CancelledError):
        await following
    assert seen == list(range(60))
    assert all("three times in a row" in each for each in warned)
    await post(f"{etcd.url}/v3/kv/compaction", json={"revision": 30})
    with pytest.raises(ReportedError, match=r'"canceled": true.*"compact_revision": "30"'):
        await follow_by_the_recipe(etcd, [])


async def test_the_command_on_etcd(stack, tmp_path):
    etcd = Etcd(stack, tmp_path / "etcd")
    watch = json.dumps({"create_request": {"key": etcd.key, "start_revision": 1}})
    flags = [f"{etcd.url}/v3/watch", "!.result.events.*.kv.version", "-d", watch]
    flags += ["--framing", "multiple", "--reconnect-anyway", "--error", "$[?@.canceled]"]
    flags += ["--until", "$.result.events[?@.kv.version == '6']"]
    await etcd.start()
    await etcd.put(range(3))
    command = Command(stack, tmp_path, *flags)
    await until(lambda: len(command.printed()) == 3)
    await stop(etcd.process, signal.SIGTERM)
    await etcd.start()
    await etcd.put(range(3))
    assert (await command.ending())[0] == 0
    assert command.printed() == [*"123", *"123456"]  # It was told to accept repeats.
    await post(f"{etcd.url}/v3/kv/compaction", json={"revision": 4})
    status, said = await Command(stack, tmp_path, *flags).ending()
    assert status == 1 and "compact_revision" in said
