"""The `oboe_testserver` fixture.

The server has a process of its own, so it answers blocking clients too, under any reactor or
none. One process serves all tests, each on a new port with nothing remembered.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import pytest


@dataclass(frozen=True)
class ReceivedRequest:
    method: str
    path: str  # with its query
    headers: dict[str, str]  # by their names in lower case
    body: bytes


@dataclass(frozen=True)
class RunningServer:
    port: int
    static: Path  # what a test puts here is served under /static/
    _ask: Callable[[object], Any] = field(default=lambda _: [], repr=False, compare=False)

    def url(self, path: str = "/") -> str:
        return f"http://127.0.0.1:{self.port}/{path.removeprefix('/')}"

    def serve(self, body: object, name: str = "body.json", **faults: float | bool) -> str:
        """The URL of this body, with these parameters of `/static/`.

        `bytes` and `str` are served as they are, and any other value as JSON.
        """
        if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).name:
            raise ValueError(f"name must be that of a file, such as 'body.json', not {name!r}")
        # An earlier URL keeps its body, and each has its own count of failures.
        names = (f"{number}/{name}" if number > 1 else name for number in count(1))
        name = next(each for each in names if not (self.static / each).exists())
        (self.static / name).parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(body, bytes | bytearray):
            body = (body if isinstance(body, str) else json.dumps(body)).encode()
        (self.static / name).write_bytes(body)
        query = urlencode({key: int(v) if isinstance(v, bool) else v for key, v in faults.items()})
        return self.url(f"/static/{quote(name)}{'?' * bool(query)}{query}")

    @property
    def requests(self) -> list[ReceivedRequest]:
        """What it has received in this test, in order."""
        return [
            ReceivedRequest(method, path, dict(headers), body.encode("latin-1"))
            for method, path, headers, body in self._ask(None)
        ]


@pytest.fixture(scope="session")
def _oboe_testserver_process() -> Iterator["subprocess.Popen[str]"]:
    command = [sys.executable, "-m", "twisted_oboe.testing.process"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        yield process
        process.kill()


@pytest.fixture
def oboe_testserver(
    _oboe_testserver_process: "subprocess.Popen[str]", tmp_path_factory: pytest.TempPathFactory
) -> RunningServer:
    """A running test server on loopback. `.url("/db")` is the URL of an endpoint."""
    ask, static = partial(_ask, _oboe_testserver_process), tmp_path_factory.mktemp("static")
    return RunningServer(ask(str(static)), static, ask)


def _ask(process: "subprocess.Popen[str]", question: object) -> Any:
    assert process.stdin is not None and process.stdout is not None
    print(json.dumps(question), file=process.stdin, flush=True)
    if not (answer := process.stdout.readline()):
        raise RuntimeError("the test server's process has ended; see its standard error")
    return json.loads(answer)
