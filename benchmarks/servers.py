"""Servers for the benchmarks, each in a process of its own. This file is also that process."""

import json
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from twisted.internet.protocol import Factory, Protocol
from twisted.web.server import Site

from twisted_oboe.testing import root_resource


@contextmanager
def serving(kind: str, argument: object = "") -> Iterator[str]:
    """The base URL of the test server, a folder's `files`, or a `tree` or `chain` of pages."""
    command = [sys.executable, "-m", "benchmarks.servers", kind, str(argument)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


def _response(body: bytes, more: bytes = b"") -> bytes:
    head = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n"
    return head % len(body) + more + b"\r\n" + body


class _Tree(Protocol):
    """So plain a server that the client is what is measured. Page N links to its ten children."""

    received = b""

    def dataReceived(self, data: bytes) -> None:
        *requests, self.received = (self.received + data).split(b"\r\n\r\n")
        for request in requests:
            self.transport.write(_response(self.page(request.split()[1])))

    def page(self, path: bytes) -> bytes:
        number = int(path[1:])
        children = range(10 * number + 1, min(10 * number + 11, self.factory.size))
        rows = [{"id": 3 * number + n, "name": f"row {n} of page {number}"} for n in range(3)]
        return json.dumps({"links": [f"/{child}" for child in children], "rows": rows}).encode()


class _Chain(_Tree):
    """Pages of 100 rows, each with the cursor of the next. Each row has one child."""

    def page(self, path: bytes) -> bytes:
        if path.startswith(b"/child/"):
            return b'{"rows": [{"id": %s}]}' % path[7:]
        number = int(path.partition(b"cursor=")[2] or 0)
        ids = range(100 * number, 100 * number + 100)
        rows = [{"id": n, "name": f"row {n}", "score": n / 8, "ok": n % 2 == 0} for n in ids]
        following = str(number + 1) if number + 1 < self.factory.size else None
        return json.dumps({"rows": rows, "next": following}).encode()


def _serve_files(folder: str) -> None:
    def answer(connection: socket.socket) -> None:
        with connection:
            while request := connection.recv(65536):
                connection.sendall(responses[request.split()[1][1:].decode()])

    codings = {".br": b"Content-Encoding: br\r\n"}
    responses = {
        path.name: _response(path.read_bytes(), codings.get(path.suffix, b""))
        for path in Path(folder).iterdir()
    }
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        while True:
            threading.Thread(target=answer, args=listener.accept()[:1]).start()


def _serve(reactor: Any, kind: str, argument: str) -> None:
    factory: Any = Site(root_resource())
    if kind in ("tree", "chain"):
        factory = Factory.forProtocol(_Tree if kind == "tree" else _Chain)
        factory.size = int(argument)
    print(reactor.listenTCP(0, factory, interface="127.0.0.1").getHost().port, flush=True)
    reactor.run()


if __name__ == "__main__":
    if sys.argv[1] == "files":
        _serve_files(sys.argv[2])
    else:
        from twisted.internet import reactor

        _serve(reactor, *sys.argv[1:])
