"""Jobs whose bookkeeping could grow faster than their input, at one size and at ten times that."""

import json
from collections.abc import Callable
from time import perf_counter
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import Clock

from twisted_oboe import DROP, Parser, oboe, scan

from .report import machine, table, verdict

ROUNDS = 7


def _in_flight(count: int) -> Callable[[], int]:
    def run() -> int:
        clock, calls = Clock(), []
        stream = oboe(source, reactor=clock)
        stream.node("!.*", lambda: calls.append(Deferred()) or calls[-1], concurrency=4000)
        clock.advance(0)
        for call in calls:
            call.callback(1)
        return sum(stream.root())

    source = json.dumps([0] * count).encode()
    return run


def _deep(depth: int) -> Callable[[], int]:
    source = b"[" * (depth + 2) + b"]" * (depth + 2)
    return lambda: sum(1 for _ in scan(source, "$[?@]..*"))


def _one_by_one(width: int) -> Callable[[], int]:
    async def take(stream: Any, found: list[Any]) -> None:
        while len(found) < width:
            found.append(await stream.node("$[?@.x]"))

    def run() -> int:
        clock, found = Clock(), []
        Deferred.fromCoroutine(take(oboe(source, reactor=clock), found))
        clock.advance(0)
        return len(found)

    source = json.dumps({f"k{n}": {"x": n} for n in range(width)}).encode()
    return run


def _drops(length: int) -> Callable[[], int]:
    def run() -> int:
        parser = Parser().node("$.rows[?@ < $.min]", DROP)
        parser.feed(source)
        return 2 * length - len(parser.close()["rows"])

    source = json.dumps({"rows": list(range(2 * length)), "min": length})
    return run


JOBS = {
    "dropping the front half of a list that is held": (_drops, 20_000),
    "calls in flight, `concurrency=4000`": (_in_flight, 400),
    "`$[?@]..*`, by depth": (_deep, 100),
    '`await stream.node("$[?@.x]")`, by width': (_one_by_one, 500),
}


def _seconds(make: Callable[[int], Callable[[], int]], size: int) -> float:
    run, times = make(size), []
    for _ in range(ROUNDS):
        start = perf_counter()
        assert run() == size
        times.append(perf_counter() - start)
    return min(times)


def main() -> None:
    print(machine())
    rows: list[list[object]] = []
    for name, (make, size) in JOBS.items():
        short, long = _seconds(make, size), _seconds(make, 10 * size)
        rows.append([name, 10 * size, 1000 * long, long / short, verdict(long / short < 15)])
    table("Ten times the work", ["job", "size", "ms", "times as long", ""], rows)


if __name__ == "__main__":
    main()
