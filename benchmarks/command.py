"""The `oboe` command beside jq and DuckDB: whole processes, writing to a file."""

import compileall
import csv
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import twisted_oboe
from twisted_oboe import scan

from .report import fastest, machine, peak_mb_of, table, verdict
from .shapes import shapes

SIZE = 80_000_000
MOST_MB = 60
OBOE = str(Path(sys.executable).parent / "oboe")
DUCKDB = """
import duckdb, sys
database = duckdb.connect()
database.execute("SET enable_progress_bar = false")
database.execute(sys.argv[1])
"""


class Input(NamedTuple):
    name: str
    path: Path
    pattern: str
    filter: str
    second_field: str
    bound: int  # a tenth of the records have an `id` below it


def _inputs(folder: Path) -> Iterator[Input]:
    by_name = {shape.name: shape for shape in shapes()}
    for name, of, field in [
        ("small records", "small records", "name"),
        ("tweets", "twitter", "user.screen_name"),
        ("JSON Lines", "small records", "name"),
    ]:
        if (shape := by_name.get(of)) is None:
            continue
        records, size = [], 0
        for record in cycle(scan(shape.source, f"!.{shape.key}.*", raw=True)):
            records.append(record)
            if (size := size + len(record) + 1) > SIZE:
                break
        ids = sorted(json.loads(record)["id"] for record in records)
        bound = ids[len(ids) // 10] - ids[len(ids) // 10] % 1024  # jq compares them as floats.
        if name == "JSON Lines":
            (path := folder / "input.jsonl").write_bytes(b"\n".join(records))
            yield Input(name, path, "!", ".", field, bound)
        else:
            (path := folder / "input.json").write_bytes(b'{"items":[%s]}' % b",".join(records))
            yield Input(name, path, "!.items.*", ".items[]", field, bound)


def _run(command: list[Any], output: Path) -> None:
    with output.open("wb") as file:
        subprocess.run(command, stdout=file, check=True)


def _rows(path: Path, job: str, is_ours: bool) -> Iterator[Any]:
    """With numbers as floats, since jq rounds large integers."""
    with path.open(newline="") as file:
        if "CSV" in job:
            rows = csv.reader(file)
            if is_ours:
                next(rows)  # the header
            yield from ((float(first), second) for first, second in rows)
        else:
            yield from (json.loads(line, parse_int=float) for line in file)


def _jobs(given: Input) -> dict[str, tuple[list[str], list[str], str, int]]:
    """Our arguments, jq's, DuckDB's columns, and the target."""
    pattern, each, field = given.pattern, given.filter, given.second_field
    as_csv = [pattern, "--fields", f"id,{field}", "--format", "csv"]
    return {
        "records": ([pattern], ["-c", each], "*", 4),
        "one field": ([f"{pattern}.id"], ["-c", f"{each} | .id"], "id", 6),
        "`--where` keeps a tenth": (
            [pattern, "--where", f"@.id < {given.bound}"],
            ["-c", f"{each} | select(.id < {given.bound})"],
            f"* FROM '{given.path}' WHERE id < {given.bound}",
            10,
        ),
        "two fields as CSV": (
            as_csv,
            ["-r", f"{each} | [.id, .{field}] | @csv"],
            f"id, {field}",
            6,
        ),
    }


def _compare(given: Input, folder: Path) -> Iterator[list[object]]:
    ours_out, jq_out, duck_out = (folder / name for name in ("ours", "jq", "duck"))
    seconds = {}
    for job, (arguments, jq_arguments, columns, target) in _jobs(given).items():
        command = [OBOE, given.path, *arguments]
        runs: list[Callable[[], object]] = [
            partial(_run, command, ours_out),
            partial(_run, ["jq", *jq_arguments, given.path], jq_out),
        ]
        if given.name == "JSON Lines":
            form = "json" if columns.startswith("*") else "csv"
            rows = columns if "FROM" in columns else f"{columns} FROM '{given.path}'"
            query = f"COPY (SELECT {rows}) TO '{duck_out}' (FORMAT {form})"
            runs.append(partial(subprocess.run, [sys.executable, "-c", DUCKDB, query], check=True))
        seconds[job], jq, *duck = fastest(runs, rounds=3, slow=60)
        pairs = zip_longest(_rows(ours_out, job, True), _rows(jq_out, job, False))
        if any(one != other for one, other in pairs):
            raise SystemExit(f"{job} of {given.name}: the output is not that of jq")
        lead, peak = jq / seconds[job], peak_mb_of(command)
        met = verdict(lead >= target and peak < MOST_MB)
        yield [given.name, job, seconds[job], jq, *(duck or [""]), lead, f"≥ {target}", peak, met]
    command = [OBOE, given.path, "--shape"]
    [shape] = fastest([partial(_run, command, ours_out)], rounds=3, slow=60)
    share = seconds["records"] / shape
    goal = f"{share:.2f} of records, ≥ 0.25"
    yield [
        given.name,
        "`--shape`",
        shape,
        "",
        "",
        "",
        goal,
        peak_mb_of(command),
        verdict(share >= 0.25),
    ]


def _small_things(folder: Path) -> None:
    (path := folder / "small.json").write_text('{"items": [1, 2, 3]}')
    commands = [[OBOE, path, "!.items.*"], [sys.executable, "-c", "import treq"]]
    ours, treq = fastest([partial(_run, command, folder / "ours") for command in commands])
    print(
        f"\nA small file: {1000 * ours:.0f} ms, {ours / treq:.2f} of `import treq` (≤ 0.5):",
        end=" ",
    )
    print(verdict(ours <= treq / 2))
    peaks = []
    for count in (100_000, 1_000_000):
        path.write_text(json.dumps({f"key {n}": {"n": n} for n in range(count)}))
        peaks.append(peak_mb_of([OBOE, path, "--shape"]))
    more = peaks[1] - peaks[0]
    print(
        f"`--shape` of a million keys: {peaks[1]:.1f} MB, {more:.1f} more than of a tenth:", end=" "
    )
    print(verdict(more < 3))


def main() -> None:
    print(machine(), subprocess.check_output(["jq", "--version"], text=True).strip(), sep=", ")
    compileall.compile_dir(Path(twisted_oboe.__file__).parent, quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [row for given in _inputs(folder) for row in _compare(given, folder)]
        header = ["80 MB of", "job", "oboe, s", "jq", "DuckDB", "times jq", "target", "our MB", ""]
        table("The command", header, rows)
        _small_things(folder)


if __name__ == "__main__":
    main()
