"""The `oboe_testserver` fixture.

The server has a process of its own, so it answers blocking clients too, under any reactor or
none. One process serves all tests, each on a new port with nothing remembered.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest


@dataclass(frozen=True)
class RunningServer:
    port: int
    static: Path  # what a test puts here is served under /static/json/

    def url(self, path: str = "/") -> str:
        return f"http://127.0.0.1:{self.port}/{path.removeprefix('/')}"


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
    process, static = _oboe_testserver_process, tmp_path_factory.mktemp("static")
    assert process.stdin is not None and process.stdout is not None
    print(json.dumps(str(static)), file=process.stdin, flush=True)
    port = process.stdout.readline()
    if not port:
        raise RuntimeError("the test server's process has ended; see its standard error")
    return RunningServer(int(port), static)
