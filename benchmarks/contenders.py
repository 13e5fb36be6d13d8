"""Each library's fastest way to do each job. A contender gives every result to `take`."""

import io
import json
from collections.abc import Callable
from typing import Any

import ijson
import json_stream
import orjson
import simdjson
from jsonslicer import JsonSlicer

from twisted_oboe import Parser

from .shapes import CHUNK, Shape

Take = Callable[[Any], None]
Contender = Callable[[Shape, list[bytes], Take], None]

OURS = "twisted-oboe"
_YAJL = ijson.get_backend("yajl2_c")


def ours(*patterns: str, raw: bool = False) -> Contender:
    def run(shape: Shape, chunks: list[bytes], take: Take) -> None:
        parser = Parser(keep=False)
        for pattern in patterns:
            parser.node(pattern.replace("KEY", shape.key), take, raw=raw)
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()

    return run


def _pulling(results: Callable[[Shape], Any]) -> Contender:
    def run(shape: Shape, chunks: list[bytes], take: Take) -> None:
        for result in results(shape):
            take(result)

    return run


def _ijson(shape: Shape, prefix: str) -> Any:
    return _YAJL.items(io.BytesIO(shape.source), prefix, use_float=True, buf_size=CHUNK)


def _slicer(shape: Shape, *path: str | None) -> Any:
    return JsonSlicer(io.BytesIO(shape.source), path, read_size=CHUNK)


def _selecting(load: Callable[[bytes], Any], pick: Callable[[Any], Any] | None = None) -> Contender:
    if pick is None:
        return _pulling(lambda shape: load(shape.source)[shape.key])
    return _pulling(lambda shape: map(pick, load(shape.source)[shape.key]))


def _lazily(source: bytes) -> Any:
    return json_stream.load(io.BytesIO(source))


def _tape(source: bytes) -> Any:
    return simdjson.Parser().parse(source)


RECORDS: dict[str, Contender] = {
    OURS: ours("!.KEY.*"),
    "ijson": _pulling(lambda shape: _ijson(shape, f"{shape.key}.item")),
    "jsonslicer": _pulling(lambda shape: _slicer(shape, shape.key, None)),
    "json-stream": _selecting(_lazily, json_stream.to_standard_types),
    "json.loads": _selecting(json.loads),
    "orjson": _selecting(orjson.loads),
    "pysimdjson": _selecting(_tape, simdjson.Object.as_dict),
}
FIELD: dict[str, Contender] = {
    OURS: ours("!.KEY.*.id"),
    "ijson": _pulling(lambda shape: _ijson(shape, f"{shape.key}.item.id")),
    "jsonslicer": _pulling(lambda shape: _slicer(shape, shape.key, None, "id")),
    **{
        name: _selecting(load, lambda record: record["id"])
        for name, load in [
            ("json-stream", _lazily),
            ("json.loads", json.loads),
            ("orjson", orjson.loads),
            ("pysimdjson", _tape),
        ]
    },
}
DOCUMENT: dict[str, Contender] = {
    OURS: ours("!"),
    "json.loads": _pulling(lambda shape: [json.loads(shape.source)]),
    "orjson": _pulling(lambda shape: [orjson.loads(shape.source)]),
    "pysimdjson": _pulling(lambda shape: [simdjson.loads(shape.source)]),
}
