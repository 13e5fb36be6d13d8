"""Parsing speed beside other libraries. `--chart FILE` also draws it."""

import argparse
import json
from collections import deque
from functools import partial
from statistics import geometric_mean
from typing import Any

from .contenders import DOCUMENT, FIELD, OURS, RECORDS, Contender, ours
from .report import fastest, machine, table, verdict
from .shapes import Shape, shapes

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
    chunks, take = shape.chunks(), deque[Any](maxlen=1).append
    best = fastest([partial(contender, shape, chunks, take) for contender in contenders.values()])
    return {name: len(shape.source) / 1e6 / s for name, s in zip(contenders, best, strict=True)}


def _show(title: str, speeds: Speeds) -> None:
    names = list(next(iter(speeds.values())))
    rows: list[list[object]] = [[shape, *row.values()] for shape, row in speeds.items()]
    means = [geometric_mean(row[name] for row in speeds.values()) for name in names]
    table(f"{title}, MB/s", ["shape", *names], [*rows, ["geometric mean", *means]])


def _targets(field: Speeds, document: Speeds, others: Speeds) -> None:
    anywhere = [others[shape]["`..id`"] / field[shape][OURS] for shape in field]
    whole = [row[OURS] / row["json.loads"] for row in document.values()]
    many = [row["1 rare pattern"] / row["100 rare patterns"] for row in others.values()]
    rows: list[list[object]] = []
    for job, ratios, target, met in [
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
    parser.add_argument("--whole", action="store_true", help="only the whole document")
    flags = parser.parse_args()
    print(machine())
    if flags.whole:
        _show("Whole document", {shape.name: _time(shape, DOCUMENT) for shape in shapes()})
        return
    jobs = {"Records": RECORDS, "One field": FIELD, "Whole document": DOCUMENT, "Ours": VARIATIONS}
    results: dict[str, Speeds] = {job: {} for job in jobs}
    for shape in shapes():
        _check_all(shape)
        for job, contenders in jobs.items():
            results[job][shape.name] = _time(shape, contenders)
    for job, speeds in results.items():
        _show(job, speeds)
    _targets(results["One field"], results["Whole document"], results["Ours"])
    if flags.chart:
        from .chart import draw

        draw({job: results[job] for job in ("Records", "One field")}, flags.chart)


if __name__ == "__main__":
    main()
