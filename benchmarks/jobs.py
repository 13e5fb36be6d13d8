"""Everyday jobs beside what a user would pick instead, as ratios over the shapes."""

import gc
import gzip
import io
import json
import re
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from statistics import geometric_mean
from typing import Any, NamedTuple

import fastsimdjson
import httpx
import msgspec
import orjson
import simdjson
from httpx_sse import EventSource

from twisted_oboe import ROOT, Parser, scan

from .contenders import FIELD, RECORDS, Take
from .report import fastest, machine, table, verdict
from .shapes import Shape, cut, shapes

Run = Callable[[Take], object]


class Job(NamedTuple):
    """`ours` must give `expected`, and so must `others`, unless they do less or more."""

    name: str
    target: float
    size: int
    expected: list[Any]
    ours: Run
    others: list[Run]
    is_alike: bool = True


def _parsing(source: bytes, pattern: Any, **options: Any) -> Run:
    chunks = cut(source)
    of_node = {name: options.pop(name) for name in ("fields", "where") if name in options}

    def run(take: Take) -> None:
        parser = Parser(keep=False, **options).node(pattern, take, **of_node)
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()

    return run


def _each(results: Callable[[], Any]) -> Run:
    return lambda take: deque(map(take, results()), maxlen=0)


def _typed(source: bytes, key: str | None, sample: dict[str, Any], names: list[str]) -> Run:
    """msgspec at its fastest: a struct for each record, and no garbage collection meanwhile.

    Without a `key`, the source is JSON Lines.
    """
    record = msgspec.defstruct("Record", [(name, type(sample[name])) for name in names], gc=False)
    kind = msgspec.defstruct("Document", [(key, list[record])]) if key else record
    decoder = msgspec.json.Decoder(kind)

    def records() -> Any:
        gc.disable()
        try:
            return getattr(decoder.decode(source), key) if key else decoder.decode_lines(source)
        finally:
            gc.enable()

    return _each(records)


def three_names(records: list[dict[str, Any]]) -> list[str]:
    """`id`, and the first two others that have one type throughout, scalars before containers."""
    steady = [n for n in records[0] if n != "id" and len({type(r.get(n)) for r in records}) == 1]
    steady.sort(key=lambda name: isinstance(records[0][name], dict | list))
    return ["id", *steady[:2]]


def _by_httpx_sse(source: bytes) -> Run:
    chunks = cut(source)

    def values() -> Iterator[Any]:
        headers = {"content-type": "text/event-stream"}
        response = httpx.Response(200, headers=headers, content=iter(chunks))
        return (orjson.loads(event.data) for event in EventSource(response).iter_sse())

    return _each(values)


def _inflating(packed: bytes) -> Run:
    chunks = cut(packed)
    return lambda take: deque(map(zlib.decompressobj(31).decompress, chunks), maxlen=0)


def _streaming_others(shape: Shape, contenders: dict[str, Any]) -> list[Run]:
    return [lambda take, n=n: contenders[n](shape, [], take) for n in ("ijson", "jsonslicer")]


def _document_jobs(shape: Shape, records: list[Any]) -> Iterator[Job]:
    source, each, size = shape.source, f"!.{shape.key}.*", len(shape.source)
    ids, whole, one = (
        [r["id"] for r in records],
        _parsing(source, each),
        _parsing(source, f"{each}.id"),
    )
    others = _streaming_others(shape, FIELD)
    yield Job("one field / the faster of ijson and jsonslicer", 8, size, ids, one, others)
    others = _streaming_others(shape, RECORDS)
    yield Job("whole records / the same", 3.3, size, records, whole, others)
    others = [_typed(source, shape.key, records[0], ["id"])]
    yield Job("one field / msgspec", 1.1, size, ids, one, others)
    names = three_names(records)
    picked = [{name: record[name] for name in names} for record in records]
    ours, others = (
        _parsing(source, each, fields=names),
        [_typed(source, shape.key, records[0], names)],
    )
    yield Job("three with `fields=` / msgspec", 0.9, size, picked, ours, others)
    planned = b'{"plan":"basic",' + source.lstrip()[1:]
    ours, others = _parsing(planned, each, fields=[*names, "^.plan"]), [ours]
    expected = [row | {"^.plan": "basic"} for row in picked]
    yield Job(
        "three fields and an outer one / three fields", 0.8, size, expected, ours, others, False
    )
    tape = simdjson.Parser()
    ours, others = _parsing(source, "!.absent"), [lambda take: tape.parse(source)]
    yield Job("skipping everything / simdjson", 1.1, size, [], ours, others)
    packed = gzip.compress(source, 6)
    ours, others = _parsing(packed, f"{each}.id"), [_inflating(packed)]
    yield Job("one field of a `.gz` / zlib inflating alone", 0.9, size, ids, ours, others, False)


def _tenth(records: list[Any]) -> tuple[Any, str, list[Any]]:
    """The least `id` that is not kept, the filter, and what it keeps."""
    bound = sorted(record["id"] for record in records)[len(records) // 10]
    return bound, f"@.id < {json.dumps(bound)}", [each for each in records if each["id"] < bound]


def _filter_jobs(shape: Shape, records: list[Any]) -> Iterator[Job]:
    source, size, key = shape.source, len(shape.source), shape.key
    bound, test, kept = _tenth(records)
    whole = [_parsing(source, f"!.{key}.*")]
    ours = _parsing(source, f"$.{key}[?{test}]")
    yield Job("a filter that keeps a tenth / our whole records", 1, size, kept, ours, whole, False)
    sized = next(n for n, v in records[0].items() if n != "id" and isinstance(v, str | list))
    ours = _parsing(source, f"$.{key}[?length(@.{sized}) > 1 && {test}]")
    expected = [each for each in kept if len(each[sized]) > 1]
    yield Job("a filter with `length()` too / the same", 1, size, expected, ours, whole, False)
    ours, expected = _parsing(source, f"$.{key}[?{test}].id"), [each["id"] for each in kept]
    yield Job("a filter and then `.id` / the same", 1.5, size, expected, ours, whole, False)
    chunks, steps = cut(source), ROOT.child(key).child().where(lambda record: record["id"] < bound)
    others = [_each(lambda: (each for each in scan(chunks, f"!.{key}.*") if each["id"] < bound))]
    ours = _each(lambda: scan(chunks, steps))
    yield Job("`ROOT.where(function)` / `scan` and an `if`", 0.6, size, kept, ours, others)


def _sequence_jobs(shape: Shape, records: list[Any]) -> Iterator[Job]:
    lines = [raw.replace(b"\n", b"") for raw in scan(shape.source, f"!.{shape.key}.*", raw=True)]
    source = b"".join(b"data: %s\n\n" % line for line in lines)
    others = [_by_httpx_sse(source)]
    for framing, pattern in (("sse", "!"), ("events", "!.data")):
        name = f'`framing="{framing}"` / httpx-sse with orjson'
        yield Job(name, 2, len(source), records, _parsing(source, pattern, framing=framing), others)
    text = b"\n".join(lines)
    ours = _parsing(text, "!", framing="multiple")
    others = [_each(lambda: map(orjson.loads, io.BytesIO(text)))]
    yield Job("JSON Lines / orjson line by line", 1, len(text), records, ours, others)
    others = [_each(lambda: fastsimdjson.loads_many(text))]
    yield Job("JSON Lines / fastsimdjson", 0.8, len(text), records, ours, others)
    names = three_names(records)
    picked = [{name: record[name] for name in names} for record in records]
    ours = _parsing(text, "!", framing="multiple", fields=names)
    others = [_each(lambda: fastsimdjson.loads_many(text, fields=[f"/{name}" for name in names]))]
    yield Job("three fields of JSON Lines / fastsimdjson", 0.8, len(text), picked, ours, others)
    others = [_typed(text, None, records[0], names)]
    yield Job("three fields of JSON Lines / msgspec", 1, len(text), picked, ours, others)
    ours, others = (
        _parsing(text, "!.id", framing="multiple"),
        [_typed(text, None, records[0], ["id"])],
    )
    ids = [record["id"] for record in records]
    yield Job("one field of JSON Lines / msgspec", 1.2, len(text), ids, ours, others)
    bound, test, kept = _tenth(records)
    ours = _parsing(text, "!", framing="multiple", where=test)
    others = [_each(lambda: (x for x in fastsimdjson.loads_many(text) if x["id"] < bound))]
    yield Job("`where=` keeps a tenth / fastsimdjson and an `if`", 2, len(text), kept, ours, others)


def _small_job(shape: Shape) -> Job:
    """A document of 1 kB, or of one record if that is longer, again and again."""
    raws = list(islice(scan(shape.source, f"!.{shape.key}.*", raw=True), 20))
    while len(raws) > 1 and len(b",".join(raws)) > 1000:
        raws.pop()
    small = Shape("", "items", b'{"items":[%s]}' % b",".join(raws))

    def repeated(run: Run) -> Run:
        return lambda take: [run(take) for _ in range(1000)]

    ours, theirs = _parsing(small.source, "!.items.*"), _streaming_others(small, RECORDS)[0]
    expected, size = list(map(json.loads, raws)) * 1000, 1000 * len(small.source)
    name = "a 1 kB document, set-up included / ijson"
    return Job(name, 0.5, size, expected, repeated(ours), [repeated(theirs)])


def _check(job: Job) -> None:
    for run in [job.ours, *job.others * job.is_alike]:
        found: list[Any] = []
        run(found.append)
        if found and isinstance(found[0], msgspec.Struct):
            has_one = len(found[0].__struct_fields__) == 1
            found = [each.id if has_one else msgspec.structs.asdict(each) for each in found]
        elif found and isinstance(found[0], tuple):
            found = [dict(zip(job.expected[0], each, strict=True)) for each in found]
        if found != job.expected:
            raise SystemExit(f"{job.name}: the results are not those of json.loads")


def _jobs(shape: Shape, wanted: str) -> list[Job]:
    """Checked, and then without their results, which would slow the garbage collector."""
    records = json.loads(shape.source)[shape.key]
    kinds = (_document_jobs, _filter_jobs, _sequence_jobs)
    jobs = [*(job for kind in kinds for job in kind(shape, records)), _small_job(shape)]
    jobs = [job for job in jobs if re.search(wanted, job.name)]
    for job in jobs:
        _check(job)
    return [job._replace(expected=[]) for job in jobs]


def main(wanted: str = "") -> None:
    print(machine())
    names, speeds = [], {}
    for shape in shapes():
        names.append(shape.name)
        for job in _jobs(shape, wanted):
            take = deque[Any](maxlen=1).append
            ours, *others = fastest([partial(run, take) for run in [job.ours, *job.others]])
            pair = (job.size / 1e6 / ours, job.size / 1e6 / min(others))
            speeds.setdefault((job.name, job.target), []).append(pair)
    rows = [[name, *(f"{a:,.0f} / {b:,.0f}" for a, b in x)] for (name, _), x in speeds.items()]
    table("Jobs, MB/s", ["ours / beside", *names], rows)
    summary: list[list[object]] = []
    for (name, target), pairs in speeds.items():
        ours, theirs = map(geometric_mean, zip(*pairs, strict=True))
        ratio, lowest = ours / theirs, min(a / b for a, b in pairs)
        summary.append([name, ours, theirs, ratio, lowest, target, verdict(ratio >= target)])
    header = ["ours / beside", "MB/s", "beside", "ratio", "lowest shape", "target", ""]
    table("Geometric means", header, summary)


if __name__ == "__main__":
    main(*sys.argv[1:])
