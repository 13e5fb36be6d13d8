"""Over loopback HTTP: throughput, aggregation, and Oboe.js's own benchmark."""

import gc
import json
import random
import tempfile
from collections import deque
from collections.abc import Awaitable, Callable
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter
from typing import Any

import treq
from twisted.internet import task
from twisted.internet.defer import DeferredSemaphore, gatherResults
from twisted.web.client import HTTPConnectionPool

from twisted_oboe import Parser, oboe

from .report import machine, table, verdict
from .servers import serving
from .shapes import Shape, shapes

ROUNDS = 15
PARALLEL = 8


async def _seconds(job: Callable[[], Awaitable[object]]) -> float:
    from twisted.internet import reactor

    # Until the reactor has had a turn, the last job's result is still on the stack.
    await task.deferLater(reactor, 0)
    gc.collect()
    start = perf_counter()
    await job()
    return perf_counter() - start


async def _speeds(shape: Shape, url: str, pool: HTTPConnectionPool) -> list[float]:
    pattern, chunks, last = f"!.{shape.key}.*", shape.chunks(), deque(maxlen=1)

    async def by_parser() -> None:
        parser = Parser(keep=False).node(pattern, last.append)
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()

    async def by_oboe() -> None:
        await oboe(url, keep=False).node(pattern, last.append)

    async def by_treq() -> None:
        last.extend((await treq.json_content(await treq.get(url, pool=pool)))[shape.key])

    found: list[Any] = []
    await oboe(url, keep=False).node(pattern, found.append)
    assert found == json.loads(shape.source)[shape.key]
    del found
    rounds = [[await _seconds(job) for job in (by_parser, by_oboe)] for _ in range(ROUNDS)]
    # Apart, as the heap that it leaves would slow whichever job came next.
    times = [*zip(*rounds, strict=True), [await _seconds(by_treq) for _ in range(3)]]
    return [len(shape.source) / 1e6 / min(each) for each in times]


async def throughput(pool: HTTPConnectionPool) -> None:
    rows: list[list[Any]] = []
    for shape in shapes():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "it").write_bytes(shape.source)
            with serving("files", folder) as base:
                rows.append([shape.name, *await _speeds(shape, f"{base}/it", pool)])
    means = [geometric_mean(column) for column in list(zip(*rows, strict=True))[1:]]
    rows = [[*row, row[2] / row[1]] for row in [*rows, ["geometric mean", *means]]]
    header = ["shape", "`Parser`", "`oboe()`", "`treq.json_content`", "`oboe()` / `Parser`"]
    table("Records over HTTP, MB/s", header, rows)
    print(f"\n≥ 0.8, and ahead of treq: {verdict(rows[-1][-1] >= 0.8 and means[1] > means[2])}")


async def aggregation(pool: HTTPConnectionPool) -> None:
    async def fetch_whole(url: str) -> Any:
        return await treq.json_content(await treq.get(url, pool=pool))

    async def by_treq(url: str, got: Callable[[Any], None]) -> None:
        turns = DeferredSemaphore(PARALLEL)
        urls = [record["url"] for record in (await fetch_whole(url))["data"] if "url" in record]
        await gatherResults([turns.run(fetch_whole, each).addCallback(got) for each in urls])

    async def by_oboe(url: str, got: Callable[[Any], None]) -> None:
        async def fetch(record: Any) -> None:
            got(await oboe(record["url"], pool=pool))

        await oboe(url, pool=pool).node("{id url}", fetch, concurrency=PARALLEL)

    async def first_and_last(job: Any, url: str) -> tuple[float, float]:
        times, start = [], perf_counter()
        await job(url, lambda item: times.append(1000 * (perf_counter() - start)))
        assert len(times) == 40
        return times[0], times[-1]

    rows: list[list[Any]] = []
    with serving("testserver") as base:
        for name, job in (("`oboe()`", by_oboe), ("`treq.json_content`", by_treq)):
            rounds = [await first_and_last(job, f"{base}/db") for _ in range(3)]
            rows.append([name, *map(median, zip(*rounds, strict=True))])
    sooner = [rows[1][column] / rows[0][column] for column in (1, 2)]
    table("Aggregation, ms", ["", "first item", "last item"], [*rows, ["times sooner", *sooner]])
    print(f"\nFirst ≥ 10, last ≥ 1: {verdict(sooner[0] >= 10 and sooner[1] >= 1)}")


async def oboe_js(pool: HTTPConnectionPool) -> None:
    rng = random.Random(1)

    def person(number: int) -> dict[str, Any]:
        friends = [{"id": n, "name": f"friend {n}"} for n in range(3)]
        tags = [f"tag {rng.randrange(99)}" for _ in range(4)]
        facts = {"id": number, "age": rng.randrange(90), "name": f"n{number}", "company": "c"}
        return {**facts, "tags": tags, "friends": friends}

    source = json.dumps({"id": 1, "result": [person(n) for n in range(100)]}).encode()
    nodes: list[Any] = []
    Parser().node("*", nodes.append).feed(source)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "it").write_bytes(source)
        with serving("files", folder) as base:

            async def search() -> None:
                found: list[Any] = []
                stream = oboe(f"{base}/it", pool=pool)
                await stream.node("!.$result..{age name company}", found.append)
                assert len(found) == 100

            took = median([await _seconds(search) for _ in range(51)])
    table("Oboe.js's benchmark", ["nodes", "matches", "ms"], [[len(nodes), 100, took * 1000]])


async def main(reactor: Any) -> None:
    print(machine())
    pool = HTTPConnectionPool(reactor)
    pool.maxPersistentPerHost = PARALLEL + 1
    for benchmark in (throughput, aggregation, oboe_js):
        await benchmark(pool)


if __name__ == "__main__":
    task.react(main)
