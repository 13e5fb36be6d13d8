"""The crawler beside Scrapy, and its memory as the crawl grows. Each run has its own process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

from .report import machine, peak_mib, table, verdict
from .servers import serving

CONNECTIONS = 16


def _by_oboe(base: str, folder: str) -> None:
    from twisted.internet import task

    from twisted_oboe.crawler import CrawlerService, JSONLinesSink

    async def crawl(reactor: Any) -> None:
        service = CrawlerService(
            start=f"{base}/0",
            follow="!.links.*",
            emit="!.rows.*",
            sink=JSONLinesSink(f"{folder}/out"),
            state=f"{folder}/state",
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


def _run(crawler: str, pages: int) -> list[Any]:
    with serving("tree", pages) as base, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks.crawl", crawler, base, folder]
        seconds, memory = json.loads(subprocess.check_output(command))
        with Path(folder, "out").open() as lines:
            assert sorted(json.loads(x)["value"]["id"] for x in lines) == list(range(3 * pages))
    return [crawler, f"{pages:,}", pages / seconds, memory]


def main() -> None:
    print(machine())
    rows = [_run("Scrapy", 10_000), _run("twisted-oboe", 10_000), _run("twisted-oboe", 100_000)]
    table("Crawling", ["crawler", "pages", "pages a second", "peak MiB"], rows)
    lead, more = rows[1][2] / rows[0][2], rows[2][3] - rows[1][3]
    print(f"\n{lead:.1f} times Scrapy (≥ 3): {verdict(lead >= 3)}")
    print(f"{more:.1f} MiB more for ten times the pages (< 5): {verdict(more < 5)}")


if __name__ == "__main__":
    if sys.argv[1:]:
        {"Scrapy": _by_scrapy, "twisted-oboe": _by_oboe}[sys.argv[1]](*sys.argv[2:])
    else:
        main()
