import http.client
import json
import subprocess
from contextlib import closing
from urllib.request import urlopen

import pytest
from treq.testing import RequestTraversalAgent
from twisted.internet.task import Clock

from tests import outside
from tests.streaming.wire import outcome
from twisted_oboe import HTTPStatusError, JSONSyntaxError, StreamTimeout, TransportError, oboe
from twisted_oboe.testing import root_resource


def status_of(server, target):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request("GET", target)
        return connection.getresponse().status


def test_the_fixture_serves_blocking_clients_and_lists_the_endpoints(oboe_testserver):
    with urlopen(oboe_testserver.url("/")) as answer:
        assert {"/tenSlowNumbers", "/db", "/flaky", "/events"} < json.load(answer).keys()


@pytest.mark.parametrize(
    ("path", "pattern", "count"),
    [
        ("/db?", "{id url}", 40),
        ("/db?", "!.data.*", 80),
        ("/twoHundredItems?", "!.data.*", 200),
        ("/gzippedTwoHundredItems?", "!.data.*", 200),
        ("/largeResponse?limit=5000&", "!.data.*", 5000),
        ("/largeResponse?limit=0&", "!.data.*", 0),
        ("/jsonLines?", "!.id", 10),
        ("/events?limit=3&", "!.id", 3),
        ("/redirect?", "name", 1),
    ],
)
async def test_documents(oboe_testserver, path, pattern, count):
    found = []
    await oboe(oboe_testserver.url(f"{path}interval=0")).node(pattern, found.append)
    assert len(found) == count


@pytest.mark.parametrize(
    ("path", "error", "count"),
    [
        ("/invalidJson", JSONSyntaxError, 2),
        ("/404json", HTTPStatusError, 0),
        ("/cut?after=70", TransportError, 2),
        ("/cut?after=0", TransportError, 0),
        ("/stall", StreamTimeout, 1),
    ],
)
async def test_faults(oboe_testserver, path, error, count):
    found = []
    with pytest.raises(error):
        await oboe(oboe_testserver.url(path), idle_timeout=1).node("!.data.*", found.append)
    assert len(found) == count


@pytest.mark.parametrize("test", ["first", "second"])
def test_flaky_starts_afresh_in_each_test(oboe_testserver, test):
    statuses = [status_of(oboe_testserver, "/flaky?failures=2") for _ in range(4)]
    assert statuses == [503, 503, 200, 200]


@pytest.mark.parametrize(
    "target",
    ["/db?interval=nan", "/db?interval=-1", "/jsonLines?limit=1e99", "/redirect?to=//elsewhere"],
)
def test_parameters_are_bounded(oboe_testserver, target):
    assert status_of(oboe_testserver, target) == 400


async def test_static_serves_its_folder_in_chunks_and_nothing_else(oboe_testserver):
    static = oboe_testserver.static
    (static / "a.json").write_text('"abcd"')
    (static.parent / "secret.json").write_text("1")
    (static / "link.json").symlink_to(static.parent / "secret.json")
    received = []
    stream = oboe(oboe_testserver.url("/static/json/a.json?chunk=2"))
    assert await stream.text("!", received.append) == "".join(received) == "abcd"
    for name in ("../secret", "%2e%2e%2fsecret", "link", f"{static.parent}/secret", "a%00"):
        assert status_of(oboe_testserver, f"/static/json/{name}.json") == 404


def test_a_slow_endpoint_stops_when_its_client_leaves():
    clock = Clock()
    agent = RequestTraversalAgent(root_resource(reactor=clock))
    first = outcome(oboe("http://a/endless", agent=agent, reactor=clock).node("![0].id"))
    assert clock.getDelayedCalls()
    clock.advance(0)
    agent.flush()
    assert first == [0] and clock.getDelayedCalls() == []


@pytest.mark.parametrize("runner", [["twistd", "-n", "--pidfile="], ["twist"]], ids=lambda r: r[0])
def test_the_plugin(runner, tmp_path):
    port = outside.free_port()
    (tmp_path / "a.json").write_text("[1]")
    command = [outside.script(runner[0]), *runner[1:], "oboe-testserver", "--static", "."]
    command += ["--listen", f"tcp:{port}:interface=127.0.0.1"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        try:
            outside.await_port(process, port)
            with urlopen(f"http://127.0.0.1:{port}/static/json/a.json") as answer:
                assert answer.read() == b"[1]"
            second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert second.returncode == 1 and "Traceback" not in second.stdout + second.stderr
            assert "already in use" in second.stdout + second.stderr
        finally:
            process.terminate()


def test_no_content_has_no_length(oboe_testserver):
    with urlopen(oboe_testserver.url("/204noData")) as answer:
        assert answer.status == 204 and "Content-Length" not in answer.headers
