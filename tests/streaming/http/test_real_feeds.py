"""Feeds of servers that we did not write, which are stopped and started again in their middle."""

import base64
import signal
import sys
from contextlib import ExitStack

import pytest
from twisted.internet.defer import Deferred

from tests import outside
from tests.network import sleep, until
from twisted_oboe import OboeError, Reconnect, items, oboe, post

SIGNALS = (signal.SIGTERM, signal.SIGKILL)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


async def stop(process, number):
    process.send_signal(number)
    await until(lambda: process.poll() is not None)


async def test_sse_starlette_under_uvicorn(stack):
    outside.module("sse_starlette")
    port, seen, statuses = outside.free_port(), [], []
    command = [sys.executable, "-m", "uvicorn", "--port", str(port), "starlette_feed:app"]

    def start():
        folder = outside.REPOSITORY / "tests/streaming/http"
        return stack.enter_context(outside.running(command, port, cwd=folder))

    process = start()
    stream = oboe(f"http://127.0.0.1:{port}/", events=["update"], reconnect=Reconnect(backoff=0.05))
    stream.node("!.n", seen.append).start(statuses.append)
    for number in SIGNALS:
        await until(lambda goal=len(seen) + 8: len(seen) >= goal)  # noqa: B008
        await stop(process, number)
        process = start()
    await stream
    assert seen == list(range(60))
    assert statuses == [200] * 3


async def test_a_watch_of_etcd(stack, tmp_path):
    port, seen = outside.free_port(), []
    etcd, peers = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{outside.free_port()}"
    command = [outside.program("etcd"), "--data-dir", tmp_path, "--listen-peer-urls", peers]
    command += ["--initial-advertise-peer-urls", peers, "--initial-cluster", f"default={peers}"]
    command += ["--listen-client-urls", etcd, "--advertise-client-urls", etcd]
    command += ["--heartbeat-interval", "20", "--election-timeout", "100"]
    key, revision = base64.b64encode(b"job").decode(), 0

    def watch():
        return {"json": {"create_request": {"key": key, "start_revision": revision + 1}}}

    async def follow():
        nonlocal revision
        options = dict(method="POST", framing="multiple", reconnect=Reconnect(watch), **watch())
        async for change in items(f"{etcd}/v3/watch", "!.result.events.*.kv", **options):
            await sleep(0.01)
            revision = int(change["mod_revision"])
            seen.append(int(base64.b64decode(change["value"])))
            if len(seen) == 60:
                break

    async def is_ready():
        try:
            return await post(f"{etcd}/v3/kv/range", json={"key": key}, timeout=2)
        except OboeError:
            return False

    following = Deferred.fromCoroutine(follow())
    for start, number in zip((0, 20, 40), (*SIGNALS, None), strict=True):
        process = stack.enter_context(outside.running(command, port))
        while not await is_ready():
            await sleep(0.05)
        for n in range(start, start + 20):
            value = base64.b64encode(b"%d" % n).decode()
            await post(f"{etcd}/v3/kv/put", json={"key": key, "value": value})
        await until(lambda start=start: len(seen) > start)
        if number:
            await stop(process, number)
    await following
    assert seen == list(range(60))
