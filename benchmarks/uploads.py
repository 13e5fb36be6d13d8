"""A live upload beside `Parser`, and beside a plain `Site` with `json.load`."""

import json
import subprocess
import sys
import tempfile
from collections import deque
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from twisted.internet import task, threads
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from twisted_oboe import Parser, StreamingSite, oboe

from .report import fastest, machine, table, verdict
from .shapes import Shape, shapes

ROUNDS = 7  # of `Parser` before the uploads, and again after them
# It prints the seconds from its first byte to the answer.
_CLIENT = """
import http.client, sys, time
port, file, rounds = sys.argv[1:]
body = open(file, "rb").read()
for path in ["/live", "/plain"]:
    times = []
    for _ in range(int(rounds)):
        client, start = http.client.HTTPConnection("127.0.0.1", int(port)), time.perf_counter()
        client.request("POST", path, body)
        last = client.getresponse().read()
        times.append(time.perf_counter() - start)
    print(min(times), last.decode())
"""


class _Ingest(Resource):
    """Answers with the ID of the last record."""

    isLeaf = True
    key = ""

    def render_POST(self, request: Any) -> Any:
        def answer(_: object) -> None:
            request.write(json.dumps(last[0]["id"]).encode())
            request.finish()

        last: deque[Any] = deque(maxlen=1)
        if request.path == b"/live":
            oboe(request, keep=False).node(f"!.{self.key}.*", last.append).done(answer)
        else:
            answer(last.extend(json.load(request.content)[self.key]))
        return NOT_DONE_YET


def _by_parser(key: str, chunks: list[bytes]) -> None:
    parser = Parser(keep=False).node(f"!.{key}.*", deque(maxlen=1).append)
    for chunk in chunks:
        parser.feed(chunk)
    parser.close()


async def _speeds(shape: Shape, port: int, file: Path) -> list[float]:
    file.write_bytes(shape.source)
    parse = partial(_by_parser, shape.key, shape.chunks())
    [before] = fastest([parse], ROUNDS)
    command = [sys.executable, "-c", _CLIENT, str(port), file, str(2 * ROUNDS)]
    printed = await threads.deferToThread(subprocess.check_output, command, text=True)
    lines = [line.split(maxsplit=1) for line in printed.splitlines()]
    assert all(json.loads(id) == json.loads(shape.source)[shape.key][-1]["id"] for _, id in lines)
    times = [min(before, *fastest([parse], ROUNDS)), *(float(seconds) for seconds, _ in lines)]
    return [len(shape.source) / 1e6 / seconds for seconds in times]


async def main(reactor: Any) -> None:
    print(machine())
    resource, rows = _Ingest(), []
    port = reactor.listenTCP(0, StreamingSite(resource, live=["/live"]), interface="127.0.0.1")
    with tempfile.TemporaryDirectory() as folder:
        for shape in shapes():
            resource.key = shape.key
            rows.append([shape.name, *await _speeds(shape, port.getHost().port, Path(folder, "a"))])
    table("Uploads, in MB/s", ["shape", "`Parser`", "live", "plain, `json.load`"], rows)
    of_parser, of_plain = (geometric_mean(row[2] / row[at] for row in rows) for at in (1, 3))
    print(f"\nLive over `Parser`: {of_parser:.2f} (≥ 0.7): {verdict(of_parser >= 0.7)}")
    print(f"Live over a plain `Site`: {of_plain:.2f}")


if __name__ == "__main__":
    task.react(main)
