"""The documents to be parsed. Each has an array of records with an `id`, under one key."""

import json
import os
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from twisted_oboe import scan

SIZE = 16_000_000
CHUNK = 64 * 1024
_DEFAULT_DATA = Path(__file__).parents[2] / "shared" / "data"
_DATA = Path(os.environ.get("TWISTED_OBOE_TEST_DATA", _DEFAULT_DATA)) / "bench"
_WORDS = ["alpha", "river", "stone", "quiet", "harbour", "lantern", "meadow", "copper"]
_HARD_WORDS = [*_WORDS, "naïve", "größer", "日本語", "привет", "😀", '"so"', "a\nb", "c:\\d"]


class Shape(NamedTuple):
    name: str
    key: str
    source: bytes

    def chunks(self) -> list[bytes]:
        return cut(self.source)


def cut(source: bytes) -> list[bytes]:
    return [source[at : at + CHUNK] for at in range(0, len(source), CHUNK)]


def small_record(rng: random.Random, number: int) -> dict[str, Any]:
    return {
        "id": number,
        "name": " ".join(rng.sample(_WORDS, 2)),
        "active": rng.random() < 0.5,
        "score": rng.randrange(10_000),
        "tags": rng.sample(_WORDS, rng.randrange(4)),
    }


def _floats(rng: random.Random, number: int) -> dict[str, Any]:
    points = [[rng.uniform(-180, 180), rng.uniform(-90, 90)] for _ in range(rng.randrange(4, 16))]
    return {"id": number, "points": points}


def _text(rng: random.Random, number: int) -> dict[str, Any]:
    title, body = (" ".join(rng.choices(_HARD_WORDS, k=count)) for count in (4, 30))
    return {"id": number, "title": title, "body": body}


def _nested(rng: random.Random, number: int) -> dict[str, Any]:
    return {**small_record(rng, number), "owner": {"login": rng.choice(_WORDS), "site": None}}


def _generated(name: str, make: Callable[[random.Random, int], object], indent: int = 0) -> Shape:
    rng, records, size = random.Random(name), [], 0
    while size < SIZE:
        record = make(rng, len(records))
        text = json.dumps(
            record,
            indent=indent or None,
            separators=None if indent else (",", ":"),
            ensure_ascii=len(records) % 2 == 0,
        )
        records.append(text.replace("\n", "\n" + " " * 2 * indent).encode())
        size += len(records[-1]) + 1
    return Shape(name, "items", b'{"items":[%s]}' % b",".join(records))


def _repeated(name: str, key: str, source: bytes) -> Shape:
    """The document with its records, as they were written, repeated up to SIZE."""
    [array] = scan(source, f"!.{key}", raw=True)
    longer = b"[%s]" % b",".join([array[1:-1]] * (SIZE // len(array)))
    return Shape(name, key, source.replace(array, longer, 1))


def shapes() -> Iterator[Shape]:
    yield _generated("small records", small_record)
    yield _generated("floats", _floats)
    yield _generated("escapes, non-ASCII", _text)
    yield _generated("indented", _nested, indent=4)
    if _DATA.is_dir():
        yield _repeated("twitter", "statuses", (_DATA / "twitter.json").read_bytes())
        yield _repeated("citm", "performances", (_DATA / "citm_catalog.json").read_bytes())
        names, *rows = scan(_DATA / "amazon_cellphones.ndjson", "!")
        records = [dict(zip(["id", *names[1:]], row, strict=True)) for row in rows]
        yield _repeated("amazon", "items", json.dumps({"items": records}).encode())
