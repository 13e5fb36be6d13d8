"""What each feature costs, on the small records, where the work for a match counts most."""

from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import Any
from unittest import mock

from twisted_oboe import DROP, Parser, scan
from twisted_oboe.engine import choice as engine

from .report import machine, table
from .shapes import Shape, shapes

ROUNDS = 3
_SECONDS = 1.0  # after which a round stops, and counts what it has read

_take = deque[Any](maxlen=1).append


def _on(event: str, pattern: str, callback: Any = _take, **options: Any) -> Callable[[], Parser]:
    return lambda: Parser(**{"keep": False, **options}).on(event, pattern, callback)


FEATURES = {
    "`!.items.*`": _on("node", "!.items.*"),
    "JSON Lines, `!`": _on("node", "!", framing="multiple"),
    "a duck, `!.items.*{id name}`": _on("node", "!.items.*{id name}"),
    "a callback that takes `path`": _on("node", "!.items.*", lambda node, path: None),
    "`partial` of each record": _on("partial", "!.items.*"),
    "`partial` of the document": _on("partial", "!"),
    "`text` of each name": _on("text", "name"),
    "`DROP`, with `keep=True`": _on("node", "!.items.*", DROP, keep=True),
    "a callback that takes `ancestors`": _on("node", "!.items.*", lambda node, path, above: None),
    "a capture, `!.items.$*.id`": _on("node", "!.items.$*.id"),
    "a slice with a step, `$.items[::2]`": _on("node", "$.items[::2]"),
    "a filter, `$.items[?@.score < 10]`": _on("node", "$.items[?@.score < 10]"),
}


def _speed(make: Callable[[], Parser], chunks: list[bytes]) -> float:
    parser, read, start = make(), 0, perf_counter()
    for chunk in chunks:
        parser.feed(chunk)
        read += len(chunk)
        if perf_counter() - start > _SECONDS:
            break
    return read / 1e6 / (perf_counter() - start)


def main() -> None:
    print(machine())
    shape = next(shapes())
    lines = Shape("", "", b"\n".join(scan(shape.source, "!.items.*", raw=True)))
    rows: list[list[object]] = []
    for name, make in FEATURES.items():
        chunks = (lines if "Lines" in name else shape).chunks()
        rows.append([name])
        for each in sorted(engine.ENGINES):
            with mock.patch.object(engine, "ENGINE", each):
                rows[-1].append(max(_speed(make, chunks) for _ in range(ROUNDS)))
    table("Features, MB/s", ["", *(f"{each} engine" for each in sorted(engine.ENGINES))], rows)


if __name__ == "__main__":
    main()
