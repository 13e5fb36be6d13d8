"""How long other work on the reactor waits while a big source is read."""

import bz2
import gzip
import io
import lzma
import random
import tempfile
import zipfile
from functools import partial
from itertools import pairwise
from json import dumps
from pathlib import Path
from time import perf_counter
from typing import Any

import brotli
from backports import zstd
from twisted.internet import task
from twisted.internet.defer import gatherResults

from twisted_oboe import ENGINE, items, oboe

from .report import machine, table, verdict
from .servers import serving
from .shapes import small_record

ROUNDS = 3
COPIES = 1000 if ENGINE == "c" else 30


def _zipped(data: bytes) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("bomb.json", data)
    return file.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstd.compress,
    "br": partial(brotli.compress, quality=5),
    "zip": _zipped,
}


async def _waits(job: Any) -> list[float]:
    ticks: list[float] = []
    ticker = task.LoopingCall(lambda: ticks.append(perf_counter()))
    ticker.start(0)
    await job()
    ticker.stop()
    return sorted(1000 * (b - a) for a, b in pairwise([*ticks, perf_counter()]))


async def main(reactor: Any) -> None:
    def read(source: Any) -> Any:
        return oboe(source, keep=False).node("!.*", lambda record: None).when_done()

    def decide_late() -> Any:
        return oboe(integers).node("$.rows[?@ > $.min]", lambda number: None).when_done()

    async def iterate() -> None:
        async for _ in items(source, "!.*"):
            pass

    print(machine())
    rng = random.Random(1)
    some = dumps([small_record(rng, number) for number in range(1000)])[1:-1].encode()
    source = b"[%s]" % b",".join([some] * COPIES)
    bomb = b"[%s]" % b",".join([b"[]"] * (COPIES * 10_000))
    integers = dumps({"min": 10, "rows": list(range(100_000))}).encode()
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(source)
        for suffix, pack in PACKERS.items():
            Path(folder, f"bomb.{suffix}").write_bytes(pack(bomb))
        with serving("files", folder) as base:
            for name, job in {
                "`bytes`": lambda: read(source),
                "a file": lambda: read(Path(folder, "file")),
                "a response": lambda: read(f"{base}/file"),
                **{
                    f"a bomb, {s}": partial(
                        read, Path(folder, "bomb.zip") if s == "zip" else f"{base}/bomb.{s}"
                    )
                    for s in PACKERS
                },
                "`items()`": iterate,
                "`$.rows[?@ > $.min]`, 100,000 integers": decide_late,
                "four streams at once": lambda: gatherResults([read(source) for _ in range(4)]),
            }.items():
                rounds = [await _waits(job) for _ in range(ROUNDS)]
                waits = sorted(rounds, key=max)[ROUNDS // 2]
                rows.append([name, waits[len(waits) // 2], waits[-1], verdict(waits[-1] <= 16)])
    table("Waits of other work, ms", ["source", "median", "longest", "≤ 16"], rows)


if __name__ == "__main__":
    task.react(main)
