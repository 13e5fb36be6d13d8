"""What each feature costs, on the small records, where the work for a match counts most."""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

from twisted_oboe import DROP, Parser, items, scan
from twisted_oboe.engine import choice as engine

from .report import fastest, machine, table, verdict
from .shapes import cut, shapes

Run = Callable[[list[bytes]], None]

_take = deque[Any](maxlen=1).append


def _on(event: str, pattern: str, callback: Any = _take, **options: Any) -> Run:
    def run(chunks: list[bytes]) -> None:
        parser = Parser(**{"keep": False, **options})
        for each in event.split():
            parser.on(each, pattern, callback)
        for chunk in chunks:
            parser.feed(chunk)

    return run


def _by_items(chunks: list[bytes]) -> None:
    async def read() -> None:
        async for record in items([*chunks, b"]}"], "!.items.*"):
            _take(record)

    asyncio.run(read())


WHOLE = "`!.items.*`"
# These are to reach half of that speed.
FAST = {
    "`DROP`, with `keep=True`": _on("node", "!.items.*", DROP, keep=True),
    "two listeners": _on("node node", "!.items.*"),
    "a `path` listener": _on("path", "!.items.*"),
    "a slice with a step, `$.items[::2]`": _on("node", "$.items[::2]"),
    "JSON Lines with `on_invalid`": _on("node", "!", on_invalid=print),
    "`items()`": _by_items,
}
OTHERS = {
    "JSON Lines": _on("node", "!", framing="multiple"),
    "a duck, `!.items.*{id name}`": _on("node", "!.items.*{id name}"),
    "a callback that takes `path`": _on("node", "!.items.*", lambda node, path: None),
    "replacing each record, with `keep=True`": _on("node", "!.items.*", len, keep=True),
    "`partial` of each record": _on("partial", "!.items.*"),
    "`partial` of the document": _on("partial", "!"),
    "`text` of each name": _on("text", "name"),
    "a capture, `!.items.$*.id`": _on("node", "!.items.$*.id"),
    "a simple filter, `$.items[?@.score < 1000]`": _on("node", "$.items[?@.score < 1000]"),
    "the same, and then `.name`": _on("node", "$.items[?@.score < 1000].name"),
    "another filter, `$.items[?length(@.tags) > 2]`": _on("node", "$.items[?length(@.tags) > 2]"),
}


def _speeds(features: dict[str, Run], records: list[bytes]) -> list[float]:
    document, lines = b'{"items":[%s' % b",".join(records), b"\n".join(records)
    runs = [partial(run, cut(lines if "Lines" in n else document)) for n, run in features.items()]
    return [len(document) / 1e6 / seconds for seconds in fastest(runs)]


def main() -> None:
    print(machine())
    records = list(scan(next(shapes()).source, "!.items.*", raw=True))
    features = {WHOLE: _on("node", "!.items.*"), **FAST, **OTHERS}
    speeds = _speeds(features, records[:50_000])
    with mock.patch.object(engine, "ENGINE", "python"):
        slower = _speeds(features, records[:500])
    rows: list[list[object]] = []
    for name, speed, slow in zip(features, speeds, slower, strict=True):
        met = verdict(speed >= speeds[0] / 2) if name in FAST else ""
        rows.append([name, speed, speed / speeds[0], met, slow])
    table("Features, MB/s", ["", "C engine", "of whole records", "≥ 0.5", "Python engine"], rows)


if __name__ == "__main__":
    main()
