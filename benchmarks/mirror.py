"""A paginated API into a keyed table, beside dlt. Each run has its own process."""

import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from statistics import median
from time import perf_counter
from typing import Any

from .report import machine, table, verdict
from .servers import serving

PAGES = 200
ROWS = 100 * PAGES
ROUNDS = 3


def _by_oboe(base: str, folder: str) -> None:
    from twisted.internet import task

    from twisted_oboe.crawler import CrawlerService, Cursor, SQLiteSink

    async def crawl(reactor: Any) -> None:
        start = perf_counter()
        service = CrawlerService(
            start=f"{base}/rows",
            emit="!.rows.*",
            paginate=Cursor("cursor", "!.next"),
            sink=SQLiteSink(f"{folder}/rows.db", "id"),
            state=f"{folder}/state",
        )
        service.startService()
        await service.when_done()
        print(perf_counter() - start)
        with closing(sqlite3.connect(f"{folder}/rows.db")) as database:
            assert database.execute("SELECT count(*) FROM records").fetchone() == (ROWS,)

    task.react(crawl)


def _by_dlt(base: str, folder: str) -> None:
    os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"
    import dlt
    import duckdb
    from dlt.sources.rest_api import rest_api_source

    start = perf_counter()
    paginator = {"type": "cursor", "cursor_path": "next", "cursor_param": "cursor"}
    resource = {
        "name": "records",
        "endpoint": {"path": "rows", "data_selector": "rows", "paginator": paginator},
        "primary_key": "id",
        "write_disposition": "merge",
    }
    destination = dlt.destinations.duckdb(f"{folder}/rows.duckdb")
    pipeline = dlt.pipeline("mirror", folder, destination=destination, dataset_name="api")
    pipeline.run(rest_api_source({"client": {"base_url": base}, "resources": [resource]}))
    print(perf_counter() - start)
    with duckdb.connect(f"{folder}/rows.duckdb") as database:
        assert database.execute("SELECT count(*) FROM api.records").fetchone() == (ROWS,)


TOOLS = {"dlt's REST source into DuckDB": _by_dlt, "ours into SQLiteSink": _by_oboe}


def _rate(tool: str, base: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks.mirror", tool, base, folder]
        return ROWS / float(subprocess.check_output(command))


def main() -> None:
    print(machine())
    with serving("chain", PAGES) as base:
        rounds = [[_rate(tool, base) for tool in TOOLS] for _ in range(ROUNDS)]
    theirs, ours = rates = [median(runs) for runs in zip(*rounds, strict=True)]
    table("Mirroring", ["tool", "rows a second"], list(map(list, zip(TOOLS, rates, strict=True))))
    print(f"\n{ours / theirs:.1f} times dlt (≥ 3): {verdict(ours >= 3 * theirs)}")


if __name__ == "__main__":
    if sys.argv[1:]:
        TOOLS[sys.argv[1]](*sys.argv[2:])
    else:
        main()
