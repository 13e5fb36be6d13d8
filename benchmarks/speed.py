"""Parsing speed beside other libraries. `--chart FILE` also draws it."""

import argparse
import gc
import json
from collections import deque
from statistics import geometric_mean
from time import perf_counter
from typing import Any

import orjson
import simdjson

from twisted_oboe import scan

from .contenders import DOCUMENT, FIELD, OURS, RECORDS, Contender, ours
from .report import machine, table, verdict
from .shapes import Shape, shapes

ROUNDS = 5
_SLOW = 1.0  # seconds; what takes longer is not repeated

Speeds = dict[str, dict[str, float]]  # MB/s by shape and contender

_RARE = [f"..rare{n}" if n % 2 else f"!.KEY.*.seldom_{n}" for n in range(1, 101)]
VARIATIONS: dict[str, Contender] = {
    "`..id`": ours("..id"),
    "`$.items[*].id`": ours("$.KEY[*].id"),
    "records, `raw=True`": ours("!.KEY.*", raw=True),
    "1 rare pattern": ours(_RARE[0]),
    "100 rare patterns": ours(*_RARE),
}


def _ids(node: Any) -> list[Any]:
    if isinstance(node, dict):
        return [x for key, value in node.items() for x in _ids(value) + [value] * (key == "id")]
    return [x for value in node for x in _ids(value)] if isinstance(node, list) else []


def _check(shape: Shape, contenders: dict[str, Contender], expected: list[Any]) -> None:
    for name, contender in contenders.items():
        found: list[Any] = []
        contender(shape, shape.chunks(), found.append)
        if "raw" in name:
            found = list(map(json.loads, found))
        if found != expected:
            raise SystemExit(f"{name} gives other results than json.loads on {shape.name}")


def _check_all(shape: Shape) -> None:
    document = json.loads(shape.source)
    records = document[shape.key]
    ids = [record["id"] for record in records]
    for contenders, expected in [(RECORDS, records), (FIELD, ids), (DOCUMENT, [document])]:
        _check(shape, contenders, expected)
    for name, expected in zip(VARIATIONS, [_ids(document), ids, records, [], []], strict=True):
        _check(shape, {name: VARIATIONS[name]}, expected)


def _time(shape: Shape, contenders: dict[str, Contender]) -> dict[str, float]:
    """The best of several rounds, in each of which all take a turn."""
    chunks, best = shape.chunks(), dict.fromkeys(contenders, float("inf"))
    for number in range(ROUNDS):
        for name, contender in contenders.items():
            if number == 0 or best[name] < _SLOW:
                last: deque[Any] = deque(maxlen=1)
                gc.collect()
                start = perf_counter()
                contender(shape, chunks, last.append)
                best[name] = min(best[name], perf_counter() - start)
    return {name: len(shape.source) / 1e6 / seconds for name, seconds in best.items()}


def _ceilings(shape: Shape) -> dict[str, float]:
    cut = list(scan(shape.source, f"!.{shape.key}.*", raw=True))
    tape = simdjson.Parser()
    return _time(
        shape,
        {
            "orjson, records already cut apart": lambda *_: deque(map(orjson.loads, cut), maxlen=1),
            "simdjson, validating only": lambda *_: tape.parse(shape.source),
        },
    )


def _show(title: str, speeds: Speeds) -> None:
    names = list(next(iter(speeds.values())))
    rows: list[list[object]] = [[shape, *row.values()] for shape, row in speeds.items()]
    means = [geometric_mean(row[name] for row in speeds.values()) for name in names]
    table(f"{title}, MB/s", ["shape", *names], [*rows, ["geometric mean", *means]])


def _targets(records: Speeds, field: Speeds, document: Speeds, others: Speeds) -> None:
    def lead(speeds: Speeds) -> list[float]:
        return [row[OURS] / max(row["ijson"], row["jsonslicer"]) for row in speeds.values()]

    anywhere = [others[shape]["`..id`"] / field[shape][OURS] for shape in field]
    whole = [row[OURS] / row["json.loads"] for row in document.values()]
    many = [row["1 rare pattern"] / row["100 rare patterns"] for row in others.values()]
    rows: list[list[object]] = []
    for job, ratios, target, met in [
        ("records: speed over the faster of ijson and jsonslicer", lead(records), "≥ 2", 2),
        ("one field: the same", lead(field), "≥ 4", 4),
        ("`..id`: speed over that of one field", anywhere, "≥ 0.5", 0.5),
        ("whole document: speed over `json.loads`", whole, "≥ 1", 1),
        ("100 rare patterns: time over that of one", many, "≤ 1.3", 1.3),
    ]:
        mean = geometric_mean(ratios)
        passed = mean >= met if target.startswith("≥") else mean <= met
        rows.append([job, mean, min(ratios), max(ratios), target, verdict(passed)])
    table("Ratios", ["job", "geometric mean", "lowest", "highest", "target", ""], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", metavar="FILE")
    chart_path = parser.parse_args().chart
    print(machine())
    jobs = {"Records": RECORDS, "One field": FIELD, "Whole document": DOCUMENT, "Ours": VARIATIONS}
    results: dict[str, Speeds] = {job: {} for job in jobs}
    ceilings: Speeds = {}
    for shape in shapes():
        _check_all(shape)
        ceilings[shape.name] = _ceilings(shape)
        for job, contenders in jobs.items():
            results[job][shape.name] = _time(shape, contenders)
    for job, speeds in results.items():
        _show(job, speeds)
    _show("Ceilings", ceilings)
    _targets(*results.values())
    if chart_path:
        from .chart import draw

        draw({job: results[job] for job in ("Records", "One field")}, chart_path)


if __name__ == "__main__":
    main()
