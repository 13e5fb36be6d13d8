"""Memory and time as the input grows, and inputs that never end. Each run has its own process."""

import itertools
import json
import resource
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from time import perf_counter
from typing import Any

from twisted_oboe import DROP, ENGINE, LimitExceeded, Parser

from .report import machine, peak_mib, table, verdict

BLOCK = 64 * 1024
MEMORY_CAP = 2 * 1024**3
TIME_CAP = 600
# The Python engine gets less to do where the work is in tokens.
SCALE = 1 if ENGINE == "c" else 50


def _records(count: int) -> Iterator[bytes]:
    """An object with ever new keys, in its records too."""
    yield b'{"items": {"first": 0'
    for start in range(0, count, 500):
        numbers = range(start, start + 500)
        yield b"".join(
            b',"k%07d": {"price": %2d, "x%07d": [1.5]}' % (n, n % 20, n) for n in numbers
        )
    yield b"}}"


def _string(length: int) -> Iterator[bytes]:
    return itertools.chain([b'["'], itertools.repeat(b"x" * BLOCK, length // BLOCK), [b'"]'])


def _bytewise(chunks: Iterable[bytes]) -> Iterator[bytes]:
    return (chunk[at : at + 1] for chunk in chunks for at in range(len(chunk)))


def _endless(head: bytes, filler: bytes) -> Iterator[bytes]:
    """It gives up after 1 GB, by when memory has shown itself flat or not."""
    return itertools.chain([head], itertools.repeat(filler * BLOCK, 10**9 // BLOCK))


def _bomb(head: bytes, filler: bytes) -> Iterator[bytes]:
    packer = zlib.compressobj(wbits=31)
    packed = b"".join(map(packer.compress, _endless(head, filler)))
    return iter([packed + packer.flush(zlib.Z_SYNC_FLUSH)])


def _ignore(node: object) -> None:
    pass


def _selecting(pattern: str, event: str = "node") -> Callable[[], Parser]:
    return lambda: Parser(keep=False).on(event, pattern, _ignore)


# A parser, its input by size, the smaller size, and whether memory must be flat.
GROWING: dict[str, tuple[Callable[[], Parser], Callable[[int], Iterator[bytes]], int, bool]] = {
    "`keep=False`, ever new keys": (_selecting("!.items.*"), _records, 500_000 // SCALE, True),
    "`DROP`, ever new keys": (
        lambda: Parser().node("!.items.*", DROP),
        _records,
        200_000 // SCALE,
        True,
    ),
    "JSONPath filter": (_selecting("$.items[?@.price < 10]"), _records, 10_000, True),
    "one-byte chunks": (_selecting("!.items.*"), lambda n: _bytewise(_records(n)), 1000, True),
    "`text`, one string": (_selecting("!.*", "text"), _string, 10**8, True),
    "one string, built": (_selecting("!.*"), _string, 2 * 10**7, False),
    "one string, built, one-byte chunks": (
        _selecting("!.*"),
        lambda n: _bytewise(_string(n)),
        BLOCK,
        False,
    ),
    "`partial`, records": (_selecting("!", "partial"), _records, 100_000 // SCALE, False),
    "`partial`, one string": (_selecting("!", "partial"), _string, 2 * 10**7, False),
}
ENDLESS: dict[str, tuple[str, Callable[[], Iterator[bytes]]]] = {
    "nesting": ("!.x", lambda: _endless(b"", b"[")),
    "a number": ("!.x", lambda: _endless(b"[1", b"0")),
    "a key": ("!.x", lambda: _endless(b'{"', b"k")),
    "a string that matches": ("!.x", lambda: _endless(b'{"x": "', b"s")),
    "a string that does not": ("!.x", lambda: _endless(b'{"y": "', b"s")),
    "a gzip bomb of blanks": ("!.x", lambda: _bomb(b"[", b" ")),
    "a gzip bomb that matches": ("!.x", lambda: _bomb(b'{"x": "', b"s")),
}


def _measure(name: str, factor: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    if name in GROWING:
        make, source, size, _ = GROWING[name]
        parser, chunks = make(), source(size * int(factor))
    else:
        parser, chunks = _selecting(ENDLESS[name][0])(), ENDLESS[name][1]()
    before, start, fed, ending = peak_mib(), perf_counter(), 0, "still reading after 1 GB"
    try:
        for chunk in chunks:
            fed += len(chunk)
            parser.feed(chunk)
    except LimitExceeded as error:
        ending = f"`{error.limit}`"
    print(json.dumps([fed / 1e6, perf_counter() - start, peak_mib() - before, ending]))


def _run(name: str, factor: int = 1) -> Any:
    command = [sys.executable, "-m", "benchmarks.growth", name, str(factor)]
    return json.loads(subprocess.check_output(command, timeout=TIME_CAP))


def main() -> None:
    print(machine())
    rows: list[list[object]] = []
    for name, (*_, flat) in GROWING.items():
        short, long = (min((_run(name, n) for _ in range(2)), key=lambda r: r[1]) for n in (1, 10))
        more, slower = long[2] - short[2], long[1] / short[1]
        met = slower < 15 and (not flat or (more < 3 and long[2] < 10))
        rows.append([name, long[0], slower, long[2], more, verdict(met)])
    header = ["input", "MB", "times as long", "MiB added", "MiB more", ""]
    table("Ten times the input", header, rows)
    rows = [[name, ending, *cost] for name in ENDLESS for _, *cost, ending in [_run(name)]]
    table("Endless input", ["what never ends", "outcome", "seconds", "MiB added"], rows)


if __name__ == "__main__":
    _measure(*sys.argv[1:]) if sys.argv[1:] else main()
