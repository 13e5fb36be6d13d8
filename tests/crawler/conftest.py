import subprocess

import pytest

from tests import outside
from tests.crawler.databases import PostgresServer


class RedisServer:
    def __init__(self, folder):
        self.port = outside.free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self._command = [outside.program("redis-server"), "--port", str(self.port), "--dir", folder]
        self._command += ["--bind", "127.0.0.1", "--save", "", "--appendonly", "yes"]
        self.start()

    def start(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        outside.await_port(self._process, self.port)
        while self.ask("ping") != "PONG":
            pass

    def signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def ask(self, *words):
        command = [outside.program("redis-cli"), "-p", str(self.port), *words]
        return subprocess.check_output(command, text=True).strip()


@pytest.fixture
def redis(tmp_path_factory):
    server = RedisServer(tmp_path_factory.mktemp("redis"))
    yield server
    server.kill()


@pytest.fixture(params=["sqlite", "redis"])
def state(request, tmp_path):
    """Runs a test once on each frontier."""
    if request.param == "redis":
        return request.getfixturevalue("redis").url
    return str(tmp_path / "state.sqlite")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def launch(tmp_path):
    processes = []

    def launch(*arguments, **options):
        command = [outside.script("twistd"), "-n", "--pidfile=", "oboe-crawl", *arguments]
        with (tmp_path / f"log{len(processes)}").open("wb") as log:
            process = subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log, **options)
        process.log = tmp_path / f"log{len(processes)}"
        processes.append(process)
        return process

    yield launch
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def output(request, tmp_path):
    """Runs a test once on each database."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database()
    return str(tmp_path / "out.db")
