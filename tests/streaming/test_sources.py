import gc
import gzip
import io
import os
import time

import pytest
import treq
from treq.testing import RequestTraversalAgent
from twisted.internet import reactor
from twisted.internet.defer import CancelledError, Deferred, succeed
from twisted.internet.endpoints import TCP4ClientEndpoint, connectProtocol
from twisted.internet.protocol import Factory, Protocol
from twisted.internet.task import Clock
from twisted.python.filepath import FilePath

from tests.network import sleep, until
from tests.streaming.wire import outcome
from twisted_oboe import JSONSyntaxError, OboeProtocol, PatternError, items, oboe, partials
from twisted_oboe.streaming import scheduler
from twisted_oboe.testing import root_resource


async def test_local_sources(tmp_path):
    path = tmp_path / "a.json"
    path.write_bytes(b"[1, 2]")

    async def slowly():
        yield b"[1,"
        await sleep()
        yield "2]"

    files = [path, FilePath(str(path)), io.BytesIO(b"[1, 2]"), io.StringIO("[1, 2]")]
    for source in [*files, b"[1, 2]", bytearray(b"[1, 2]"), [b"[1", b"", ",2]"], slowly()]:
        stream = oboe(source)
        assert await stream == [1, 2]
        assert stream.source is source and stream.status is None and stream.header("x") is None


async def test_a_files_name_gives_its_framing(tmp_path):
    (tmp_path / "a.ndjson.gz").write_bytes(gzip.compress(b"1\n2"))
    assert await oboe(tmp_path / "a.ndjson.gz") == [1, 2]


async def test_a_sources_own_error_is_the_failure(tmp_path):
    with pytest.raises(FileNotFoundError):
        await oboe(tmp_path / "none.json")
    with pytest.raises(TypeError, match="bytes or str"):
        await oboe([1])
    with pytest.raises(TypeError, match="IResponse"):
        await oboe(succeed(b"[]"))


@pytest.mark.parametrize(
    ("source", "options", "error"),
    [
        ("data.json", {}, ValueError),
        ("ftp://127.0.0.1/", {}, ValueError),
        ("http://127.0.0.1:secret/", {}, ValueError),
        ({"a": 1}, {}, TypeError),
        (b"1", {"headers": {}}, TypeError),
        (b"1", {"timeout": -1}, ValueError),
        ("http://127.0.0.1:1/", {"header": {}}, TypeError),
        ("http://127.0.0.1:1/", {"method": "GET /"}, ValueError),
        ("http://127.0.0.1:1/", {"headers": {"Key: secret": ""}}, ValueError),
    ],
)
def test_mistakes_in_the_arguments_raise_at_once(source, options, error):
    clock = Clock()
    with pytest.raises(error) as caught:
        oboe(source, reactor=clock, **options)
    assert "secret" not in str(caught.value) and clock.getDelayedCalls() == []


async def test_a_silent_pipe_does_not_hold_up_the_reactor():
    read_end, write_end = os.pipe()
    seen = []
    with open(read_end, "rb") as pipe:
        stream = oboe(pipe).node("!.*", seen.append)
        os.write(write_end, b"[1,")
        await until(lambda: seen == [1])
        os.write(write_end, b"2]")
        os.close(write_end)
        assert await stream == [1, 2]


async def test_abort_closes_generators():
    closed = []

    def plain():
        try:
            yield from [b"[1,", b"2]"]
        finally:
            closed.append("plain")

    async def waiting():
        try:
            yield b"[1,"
            await Deferred()
        finally:
            closed.append("waiting")

    first, second = oboe(plain()), oboe(waiting())
    await first.node("!.*", first.abort)
    await until(second.root)
    second.abort()
    assert closed == ["plain", "waiting"]


async def test_a_response_or_its_deferred(network):
    url = network.site().url("/jsonLines?interval=0&limit=2")
    for unbuffered in (True, False):
        pending = treq.get(url, unbuffered=unbuffered, pool=network.pool)
        assert len(await oboe(pending)) == 2
        started = []
        response = await treq.get(url, unbuffered=unbuffered, pool=network.pool)
        assert len(await oboe(response).start(started.append)) == 2
        assert started == [200]
        protocol = OboeProtocol(framing="multiple")
        (await treq.get(url, unbuffered=unbuffered, pool=network.pool)).deliverBody(protocol)
        assert len(await protocol.stream) == 2


async def test_a_body_that_was_read_already(network):
    response = await treq.get(network.site().url("/item/1"), unbuffered=True, pool=network.pool)
    await oboe(response)
    with pytest.raises(ValueError, match="read already"):
        await oboe(response)


async def test_the_protocol_on_a_plain_endpoint(network):
    class Teller(Protocol):
        def connectionMade(self):
            self.transport.write(b'{"a": 1}')
            self.transport.loseConnection()

    port = network.serve(Factory.forProtocol(Teller)).port.getHost().port
    protocol = await connectProtocol(TCP4ClientEndpoint(reactor, "127.0.0.1", port), OboeProtocol())
    assert await protocol.stream == {"a": 1}


def test_request_traversal_agent():
    clock, seen = Clock(), []
    agent = RequestTraversalAgent(root_resource(reactor=clock))
    stream = oboe("http://example.test/tenSlowNumbers", agent=agent, reactor=clock)
    done = outcome(stream.node("!.*", seen.append).when_done())
    clock.advance(0)
    assert seen == [0]
    for _ in range(9):
        clock.advance(0.5)
        agent.flush()
    assert done == [list(range(10))]


def test_on_a_clock_a_short_stall_changes_nothing():
    stream = oboe(b"[1, 2, 3]", reactor=Clock()).node("!.*", lambda: time.sleep(0.01))
    assert outcome(Deferred.fromCoroutine(_awaited(stream))) == [[1, 2, 3]]


async def _awaited(stream):
    return await stream


@pytest.mark.parametrize("packed", [False, True])
def test_a_big_source_is_worked_in_slices(monkeypatch, packed):
    monkeypatch.setattr(scheduler, "SLICE", 1e-9)
    clock, source = Clock(), b"[" + b" " * 1_000_000 + b"1]"
    done = outcome(oboe(gzip.compress(source) if packed else source, reactor=clock).when_done())
    turns = 0
    while not done:
        call = clock.getDelayedCalls()[0]
        function = call.func
        clock.calls.remove(call)
        function()
        turns += 1
    assert done == [[1]] and turns > 15


async def test_items_reads_only_as_fast_as_it_is_consumed():
    sent = []

    def chunks():
        yield "["
        for number in range(100):
            sent.append(number)
            yield f"{number},"

    async with items(chunks(), "!.*", paths=True) as numbers:
        async for path, number in numbers:
            await sleep()
            assert path == (number,) and sent[-1] <= number + 1
            if number == 20:
                break
    assert [number async for number in numbers] == []


async def test_items_yields_a_captured_node_as_it_was_at_each_match():
    assert [len(rows) async for rows in items(b'{"rows": [1, 2, 3]}', "!.$rows.*")] == [1, 2, 3]


async def test_items_raises_after_the_matches_before_the_error():
    seen = []
    with pytest.raises(JSONSyntaxError):
        async for text in items(b"[1, 2.0, x", "!.*", raw=True):
            seen.append(text)
    assert seen == [b"1", b"2.0"]


async def test_items_with_a_bad_pattern_sends_no_request(network):
    server = network.site()
    with pytest.raises(PatternError):
        items(server.url("/db"), "a.")
    await sleep(0.02)
    assert server.accepted == 0


@pytest.mark.parametrize("way", ["exit", "aclose", "drop", "cancel"])
async def test_leaving_items_closes_the_connection(network, way):
    server = network.site()
    records = items(server.url("/stall"), "!.data.*", pool=network.pool)
    assert (await anext(records))["id"] == 0
    if way == "exit":
        async with records:
            pass
    elif way == "aclose":
        await records.aclose()
    elif way == "drop":
        del records
        gc.collect()
    else:
        waiting = Deferred.fromCoroutine(anext(records))
        waiting.cancel()
        with pytest.raises(CancelledError):
            await waiting
    await server.deserted()


async def test_partials_do_not_change_while_they_are_looked_at():
    seen = []
    async for value in partials(['{"a": "h', 'i", "b": [', "1]}"]):
        await sleep(0.001)
        seen.append(repr(value))
    assert seen == ["{'a': 'h'}", "{'a': 'hi', 'b': []}", "{'a': 'hi', 'b': [1]}"]
