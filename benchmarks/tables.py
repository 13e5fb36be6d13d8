"""JSON to tables, beside DuckDB, Polars and pyarrow. By wall time, with all cores for everyone."""

import compileall
import json
import random
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import duckdb
import polars
import pyarrow
import pyarrow.json

import twisted_oboe
from twisted_oboe import OboeWarning, scan, scan_arrow

from .command import DUCKDB, OBOE
from .jobs import three_names
from .report import fastest, machine, peak_mb_of, table, verdict
from .shapes import Shape, shapes

SIZE = 64_000_000
MOST_MB = 250
_PEERS = ("DuckDB", "Polars", "pyarrow")
_UNNEST = """
COPY (
    SELECT code, price.price AS price, price.kind AS kind FROM (
        SELECT code, unnest(rate.prices) AS price FROM (
            SELECT service.code AS code, unnest(service.rates) AS rate FROM (
                SELECT unnest(services) AS service
                FROM read_json('{source}', maximum_object_size = 1000000000))))
) TO '{target}'
"""


def _as_lines(shape: Shape, path: Path) -> list[Any]:
    records = list(scan(shape.source, f"!.{shape.key}.*"))
    lines = "".join(
        json.dumps(record, separators=(",", ":"), ensure_ascii=number % 2 == 0) + "\n"
        for number, record in enumerate(records)
    ).encode()
    times = max(1, round(SIZE / len(lines)))
    path.write_bytes(lines * times)
    return records * times


def _ours(path: Path, **options: Any) -> Any:
    return pyarrow.table(scan_arrow(path, "!", **options))


def _with_schema(path: Path, schema: Any) -> list[Callable[[], Any]]:
    empty = schema.empty_table()
    relation = duckdb.from_arrow(empty)
    columns = dict(zip(relation.columns, map(str, relation.types), strict=True))
    options = pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
    of_polars = polars.DataFrame(empty).schema
    return [
        partial(_ours, path, schema=schema),
        lambda: pyarrow.table(duckdb.read_json(str(path), columns=columns)),
        lambda: polars.read_ndjson(path, schema=of_polars),
        lambda: pyarrow.json.read_json(path, parse_options=options),
    ]


def _without_schema(path: Path) -> list[Callable[[], Any]]:
    """DuckDB and Polars guess from their usual sample, and we read all."""
    return [
        partial(_ours, path),
        lambda: pyarrow.table(duckdb.read_json(str(path))),
        lambda: polars.read_ndjson(path),
        lambda: pyarrow.json.read_json(path),
    ]


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(each) for key, each in value.items() if each is not None}
    return list(map(_without_nulls, value)) if isinstance(value, list) else value


def _speeds(runs: list[Callable[[], Any]], expected: list[Any], size: int) -> list[float]:
    ours = runs[0]()
    ends = [*ours.slice(0, 2000).to_pylist(), *ours.slice(len(ours) - 2000).to_pylist()]
    if len(ours) != len(expected) or _without_nulls(ends) != _without_nulls(
        expected[:2000] + expected[-2000:]
    ):
        raise SystemExit("scan_arrow gives other rows than json.loads")
    if any(len(run()) != len(expected) for run in runs[1:]):
        raise SystemExit("a peer gives another number of rows")
    return [size / 1e6 / seconds for seconds in fastest(runs)]


def _report(title: str, speeds: dict[str, list[float]]) -> float:
    ratios = {name: row[0] / max(row[1:]) for name, row in speeds.items()}
    rows: list[list[object]] = [[name, *row, ratios[name]] for name, row in speeds.items()]
    table(f"{title}, in MB/s", ["shape", "ours", *_PEERS, "over the fastest"], rows)
    return geometric_mean(ratios.values())


def _of_lines(folder: Path) -> list[list[Any]]:
    three, whole, gains = {}, {}, []
    for shape in shapes():
        records = _as_lines(shape, path := folder / "input.jsonl")
        size, names = path.stat().st_size, three_names(records)
        found = pyarrow.schema(scan_arrow(path, "!"))
        schema = pyarrow.schema([found.field(name) for name in names])
        picked = [{name: record[name] for name in names} for record in records]
        three[shape.name] = _speeds(_with_schema(path, schema), picked, size)
        whole[shape.name] = _speeds(_without_schema(path), records, size)
        for given in (schema, None):
            one, two = fastest([partial(_ours, path, schema=given, threads=n) for n in (1, 2)])
            gains.append(one / two)
    return [
        ["three columns with `schema=`, over the fastest", _report("Three columns", three), 1],
        ["all columns, schema found, over the fastest", _report("All columns", whole), 1],
        ["two threads over one", geometric_mean(gains), 1.6],
    ]


def _write_rates(path: Path, services: int) -> None:
    rng = random.Random(1)
    with path.open("w") as file:
        file.write('{"plan":"gold","services":[')
        for number in range(services):
            rates = [
                {
                    "group": rng.randrange(10**6),
                    "prices": [
                        {
                            "price": rng.randrange(10**6) / 100,
                            "kind": rng.choice(["negotiated", "fee schedule"]),
                        }
                        for _ in range(10)
                    ],
                }
                for _ in range(10)
            ]
            service = {"code": f"C{number:06}", "rates": rates}
            file.write("," * bool(number) + json.dumps(service, separators=(",", ":")))
        file.write("]}")


def _of_a_document(folder: Path) -> list[list[Any]]:
    source, ours, theirs = folder / "rates.json", folder / "ours.parquet", folder / "theirs.parquet"
    pattern, fields = "!.services.*.rates.*.prices.*", "code=^.^.code,price,kind"
    commands = [
        [OBOE, source, pattern, "--fields", fields, "-o", ours],
        [sys.executable, "-c", DUCKDB, _UNNEST.format(source=source, target=theirs)],
    ]
    _write_rates(source, 12_000)
    seconds = fastest([partial(subprocess.run, each, check=True) for each in commands], slow=10)
    if not polars.read_parquet(ours).equals(polars.read_parquet(theirs)):
        raise SystemExit("our table is not DuckDB's")
    size, peaks = source.stat().st_size / 1e6, [peak_mb_of(each) for each in commands]
    rows: list[list[object]] = [
        [name, size, *pair] for name, *pair in zip(("ours", "DuckDB"), seconds, peaks, strict=True)
    ]
    _write_rates(source, 120_000)
    [longer] = fastest([partial(subprocess.run, commands[0], check=True)], rounds=1)
    rows.append(["ours", source.stat().st_size / 1e6, longer, peak := peak_mb_of(commands[0])])
    table("A nested document to Parquet", ["", "MB of input", "seconds", "peak MB"], rows)
    print(f"\nUnder {MOST_MB} MB at both sizes: {verdict(max(peak, peaks[0]) < MOST_MB)}")
    return [["a nested document to Parquet, over DuckDB's `unnest`", seconds[1] / seconds[0], 4]]


def main() -> None:
    print(machine())
    warnings.simplefilter("error", OboeWarning)
    compileall.compile_dir(twisted_oboe.__path__[0], quiet=1)
    duckdb.execute("SET enable_progress_bar = false")
    with tempfile.TemporaryDirectory() as folder:
        ratios = _of_lines(Path(folder)) + _of_a_document(Path(folder))
    rows = [[*row, verdict(row[1] >= row[2])] for row in ratios]
    table("Ratios", ["job", "measured", "target", ""], rows)


if __name__ == "__main__":
    main()
