"""A paginated API into a typed table, beside dlt, and many parents. Each run is a process."""

import os
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter
from typing import Any

from tests.crawler.databases import PostgresServer, query

from .report import machine, peak_mib, table, verdict
from .servers import serving

PAGES = 200
ROWS = 100 * PAGES
ROUNDS = 3


def _mirror(folder: str, output: str, resources: list[Any], table: str, rows: int) -> None:
    from twisted.internet import task

    from twisted_oboe.crawler import CrawlerService

    async def crawl(reactor: Any) -> None:
        start = perf_counter()
        service = CrawlerService(resources=resources, output=output, state=f"{folder}/state")
        service.startService()
        assert not (await service.when_done()).failed
        print(perf_counter() - start, peak_mib())
        assert query(output, f"SELECT count(id) AS n FROM {table}") == [{"n": rows}]

    task.react(crawl)


def _rows(base: str) -> Any:
    from twisted_oboe.crawler import Cursor, Resource

    paginate = Cursor("cursor", "!.next")
    return Resource(
        "rows", start=f"{base}/rows", emit="!.rows.*", paginate=paginate, primary_key="id"
    )


def _by_oboe(base: str, folder: str, output: str) -> None:
    _mirror(folder, output, [_rows(base)], "rows", ROWS)


def _with_children(base: str, folder: str, parents: str) -> None:
    from twisted_oboe.crawler import Resource

    child = Resource(
        "children", parent="rows", start="/child/{id}", emit="!.rows.*", primary_key="id"
    )
    _mirror(folder, f"{folder}/rows.db", [_rows(base), child], "children", int(parents))


def _by_dlt(base: str, folder: str, output: str) -> None:
    os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"
    import dlt
    from dlt.sources.rest_api import rest_api_source

    start = perf_counter()
    paginator = {"type": "cursor", "cursor_path": "next", "cursor_param": "cursor"}
    resource = {
        "name": "records",
        "endpoint": {"path": "rows", "data_selector": "rows", "paginator": paginator},
        "primary_key": "id",
        "write_disposition": "merge",
    }
    if "://" in output:
        destination, dataset = dlt.destinations.postgres(output), "api"
    else:
        destination, dataset = dlt.destinations.sqlalchemy(f"sqlite:///{output}"), "main"
    pipeline = dlt.pipeline("mirror", folder, destination=destination, dataset_name=dataset)
    pipeline.run(rest_api_source({"client": {"base_url": base}, "resources": [resource]}))
    print(perf_counter() - start, peak_mib())
    assert query(output, f"SELECT count(id) AS n FROM {dataset}.records") == [{"n": ROWS}]


TOOLS = {"dlt": _by_dlt, "ours": _by_oboe, "children": _with_children}


def _measured(tool: str, base: str, argument: str | None) -> list[float]:
    """Its seconds, and its peak in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        words = [tool, base, folder, argument or f"{folder}/rows.db"]
        printed = subprocess.check_output([sys.executable, "-m", "benchmarks.mirror", *words])
        return list(map(float, printed.split()))


def main() -> None:
    print(machine())
    rows: list[list[object]] = []
    with serving("chain", PAGES) as base, PostgresServer() as postgres:
        for name, output, target in [
            ("SQLite", lambda: None, 4),
            ("PostgreSQL", postgres.new_database, 3),
        ]:
            rounds = [
                [_measured(t, base, output())[0] for t in ("dlt", "ours")] for _ in range(ROUNDS)
            ]
            theirs, ours = (ROWS / median(runs) for runs in zip(*rounds, strict=True))
            rows.append(
                [name, theirs, ours, ours / theirs, target, verdict(ours >= target * theirs)]
            )
    table("Mirroring, in rows a second", ["into", "dlt", "ours", "ratio", "target", ""], rows)
    rows = []
    for parents in (10_000, 100_000):
        with serving("chain", parents // 100) as base:
            rows.append([f"{parents:,}", *_measured("children", base, str(parents))])
    table("A request for each parent", ["parents", "seconds", "peak MiB"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        TOOLS[sys.argv[1]](*sys.argv[2:])
    else:
        main()
