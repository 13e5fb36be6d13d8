"""What `test_asyncio.py` runs, each in a process that has no reactor yet."""

import asyncio
import sys
import tempfile
from pathlib import Path
from unittest import mock

import aiofiles
import aiohttp
import httpx
import pytest
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater

from twisted_oboe import ENGINE, StreamTimeout, items, oboe, partials

COUNT = 5_000 if ENGINE == "python" else 100_000
LARGE = b"[%s0]" % (b"1," * COUNT)


async def httpx_bodies(base):
    async def tick():
        while True:
            ticks.append(await asyncio.sleep(0))

    async def count(path, pattern):
        async with httpx.AsyncClient() as client, client.stream("GET", base + path) as response:
            return len([None async for _ in items(response.aiter_bytes(), pattern)])

    ticks = []
    ticker = asyncio.create_task(tick())
    assert await count("tenSlowNumbers?interval=0.02", "!.*") == 10
    records = 50_000 if ENGINE == "c" else 200
    ticks.clear()
    assert await count(f"static/json/{records}.json", "!.*") == records
    assert len(ticks) > 20
    ticker.cancel()


async def async_reads(base):
    line = b'["%s", 7]' % (b"x" * 5_000_000)
    reader = asyncio.StreamReader()
    reader.feed_data(line)
    reader.feed_eof()
    assert [each async for each in items(reader, "![1]")] == [7]
    limit = COUNT * 2
    async with (
        aiohttp.ClientSession() as client,
        client.get(f"{base}largeResponse?limit={limit}") as response,
    ):
        with pytest.raises(TypeError, match="pass its content"):
            items(response, "!")
        assert [each async for each in items(response.content, f"!.data[{limit - 1}].id")] == [
            limit - 1
        ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.jsonl")).write_text("1\n" * 1000)
        for mode in ("r", "rb"):
            async with aiofiles.open(path, mode) as file:
                with mock.patch.object(type(file), "readline", side_effect=AssertionError):
                    assert await oboe(file) == [1] * 1000


async def large_input(base):
    assert len(await oboe(LARGE)) == COUNT + 1
    assert await oboe(LARGE).node(f"![{COUNT}]") == 0
    assert [len(each) async for each in partials(["[1,", None, "2]"])] == [1, 2]
    shared = items(LARGE, "!.*")

    async def worker():
        return sum([each async for each in shared])

    assert sum(await asyncio.gather(worker(), worker(), worker())) == COUNT


async def cancelling(base):
    async def chunks():
        try:
            yield b"[1,"
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0)
            closed.append(True)

    async def iterate():
        async for _ in items(chunks(), "!.*"):
            pass

    closed = []
    for awaitable in (iterate(), oboe(chunks())):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(awaitable, 0.05)
    with pytest.raises(StreamTimeout):
        await oboe(chunks(), idle_timeout=0.05)
    await asyncio.sleep(0.05)
    assert closed == [True] * 3


async def without_a_reactor(base):
    with pytest.raises(RuntimeError, match=r"asyncioreactor.*aiter_bytes"):
        oboe(base)

    async def double(n):
        return await asyncio.sleep(0.001, 2 * n)

    assert await oboe(b"[1, 2]").node("!.*", double) == [2, 4]


async def with_the_reactor(base):
    from twisted.internet import reactor

    async def by_twisted():
        return await oboe(base + "item/3"), [n async for n in items(chunks(), "!.*")]

    async def chunks():
        yield await deferLater(reactor, 0.001, lambda: b"[1,")
        yield await deferLater(reactor, 0.001, lambda: b"2]")

    async def double(n):
        return await deferLater(reactor, 0.001, lambda: 2 * n)

    expected = ({"id": 3, "name": "Dev 3"}, [1, 2])
    assert await by_twisted() == expected
    started = Deferred.fromCoroutine(by_twisted())
    assert await started.asFuture(asyncio.get_running_loop()) == expected
    assert await oboe(chunks()).node("!.*", double) == [2, 4]


async def with_another_reactor(base):
    from twisted.internet import reactor

    with pytest.raises(RuntimeError, match=f"cannot wait for {type(reactor).__name__}"):
        await oboe(b"[%s0]" % (b"1," * 3_000_000))


async def run(programs):
    for program in programs:
        await program(sys.argv[2])


if __name__ == "__main__":
    everywhere = [async_reads, httpx_bodies, large_input, cancelling]
    if sys.argv[1] == "none":
        asyncio.run(run([*everywhere, without_a_reactor]))
        assert "twisted.internet.reactor" not in sys.modules
        asyncio.run(run([with_another_reactor]))
    else:
        from twisted.internet import asyncioreactor, task

        loop = asyncio.new_event_loop()
        asyncioreactor.install(loop)
        main = loop.create_task(run([*everywhere, with_the_reactor]))
        task.react(lambda reactor: Deferred.fromFuture(main))
