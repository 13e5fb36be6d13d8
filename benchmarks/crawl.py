"""The crawler beside Scrapy, and its memory as the crawl grows. Each run has its own process."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from .report import machine, peak_mib, table, verdict
from .servers import serving

CONNECTIONS = 16
ROUNDS = 3


def _by_oboe(base: str, folder: str, state: str = "") -> None:
    from twisted.internet import task

    from twisted_oboe.crawler import CrawlerService, JSONLinesSink

    async def crawl(reactor: Any) -> None:
        service = CrawlerService(
            start=f"{base}/0",
            follow="!.links.*",
            emit="!.rows.*",
            sink=JSONLinesSink(f"{folder}/out"),
            state=state or f"{folder}/state",
            per_host=CONNECTIONS,
        )
        start = perf_counter()
        service.startService()
        await service.when_done()
        print(json.dumps([perf_counter() - start, peak_mib()]))

    task.react(crawl)


def _by_scrapy(base: str, folder: str) -> None:
    from scrapy import Spider
    from scrapy.crawler import CrawlerProcess

    times = []

    class Tree(Spider):
        name = "tree"
        start_urls = (f"{base}/0",)

        def parse(self, response: Any) -> Any:
            times[1:] = [perf_counter()]
            page = response.json()
            yield from ({"url": response.url, "value": row} for row in page["rows"])
            yield from response.follow_all(page["links"])

    process = CrawlerProcess(
        {
            "CONCURRENT_REQUESTS": CONNECTIONS,
            "CONCURRENT_REQUESTS_PER_DOMAIN": CONNECTIONS,
            "DOWNLOAD_DELAY": 0,
            "FEEDS": {f"{folder}/out": {"format": "jsonlines"}},
            "JOBDIR": f"{folder}/state",
            "LOG_LEVEL": "ERROR",
            "TELNETCONSOLE_ENABLED": False,
        }
    )
    process.crawl(Tree)
    process.start()
    print(json.dumps([times[1] - times[0], peak_mib()]))


@contextmanager
def _redis(folder: str) -> Iterator[tuple[str, Callable[[], int]]]:
    """A server's URL, and a function that gives the bytes that it uses."""

    def used() -> int:
        info = subprocess.check_output(["redis-cli", "-p", port, "info", "memory"], text=True)
        return int(info.split("used_memory:")[1].split()[0])

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--appendonly", "yes"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stdout if "Ready to accept" in line)
            before = used()
            yield f"redis://127.0.0.1:{port}", lambda: used() - before
        finally:
            process.kill()


def _run(crawler: str, pages: int) -> list[Any]:
    with serving("tree", pages) as base, ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        command = [sys.executable, "-m", "benchmarks.crawl", crawler, base, folder]
        if "Redis" in crawler:
            url, size = stack.enter_context(_redis(folder))
            command.append(url)
        else:
            size = partial(os.path.getsize, f"{folder}/state")
        seconds, memory = json.loads(subprocess.check_output(command))
        with Path(folder, "out").open() as lines:
            assert sorted(json.loads(x)["value"]["id"] for x in lines) == list(range(3 * pages))
        each = "" if crawler == "Scrapy" else size() / pages
    return [crawler, f"{pages:,}", pages / seconds, memory, each]


def main() -> None:
    print(machine())
    crawlers = [
        "Scrapy",
        "ours, SQLite",
        *(["ours, Redis"] if shutil.which("redis-server") else []),
    ]
    rounds = [[_run(crawler, 3000) for crawler in crawlers] for _ in range(ROUNDS)]
    rows = [sorted(runs, key=lambda row: row[2])[ROUNDS // 2] for runs in zip(*rounds, strict=True)]
    rows += [_run("ours, SQLite", pages) for pages in (10_000, 100_000)]
    header = ["crawler", "pages", "pages a second", "peak MiB", "bytes of state for each URL"]
    table("Crawling", header, rows)
    lead, more = rows[1][2] / rows[0][2], rows[-1][3] - rows[-2][3]
    print(f"\n{lead:.1f} times Scrapy (≥ 4): {verdict(lead >= 4)}")
    print(f"{more:.1f} MiB more for ten times the pages (< 5): {verdict(more < 5)}")


if __name__ == "__main__":
    if sys.argv[1:]:
        (_by_scrapy if sys.argv[1] == "Scrapy" else _by_oboe)(*sys.argv[2:])
    else:
        main()
