"""`relay`, to real clients."""

import itertools
import json
import socket

import pytest
from twisted.internet.defer import CancelledError
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from tests.network import head, sleep, until
from tests.streaming.wire import kinds, outcome
from twisted_oboe import HTTPStatusError, TransportError, items, oboe, relay, scan

FRAMINGS = ["single", "multiple", "sse"]


class Relaying(Resource):
    isLeaf = True

    def __init__(self, values, **options):
        self.values, self.options, self.ended = values, options, []

    def render_GET(self, request):
        def failed(failure):
            if not (request.startedWriting or failure.check(CancelledError)):
                request.setResponseCode(502)
                request.finish()
            return failure

        self.ended = outcome(relay(self.values(), request, **self.options).addErrback(failed))
        return NOT_DONE_YET


def asking(server):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    client.connect(("127.0.0.1", server.port.getHost().port))
    client.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
    return client


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("count", [0, 1, 6])
async def test_each_value_stays_one_value(network, framing, count):
    values = ["a\n\ndata: 1\r", b'{\r\n\n"data:": [1,\n2]}', "[DONE]", None, 12, "\ud800\u2028"]
    resource = Relaying(lambda: values[:count], framing=framing)
    expected = [json.loads(each) if isinstance(each, bytes) else each for each in values]
    assert await oboe(network.site(resource).url()) == expected[:count]
    assert resource.ended == [count]


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("bad", [b"1, 2", b"", b"[", b"1\x1e", [float("nan")], object(), OSError()])
async def test_a_failure_never_looks_like_a_whole_document(network, framing, bad):
    async def values():
        for value in good:
            yield value
            await sleep(0.005)
        if isinstance(bad, Exception):
            raise bad
        yield bad

    resource = Relaying(values, framing=framing)
    url = network.site(resource).url()
    for good, error in (([{}], TransportError), ([], HTTPStatusError)):  # noqa: B007
        with pytest.raises(error):
            await oboe(url)
        assert isinstance(resource.ended[0], ValueError | TypeError | OSError)


async def test_a_stalled_client_holds_upstream_and_one_that_leaves_closes_it(network):
    def chunks():
        yield b"["
        while True:
            read.append(1)
            yield b'"%s",' % (b"x" * 9997)

    read, source = [], chunks()
    resource = Relaying(lambda: items(source, "!.*", raw=True))
    with asking(network.site(resource)):
        await until(lambda: read)
        for before in (len(read) for _ in itertools.count()):
            await sleep(0.2)
            if len(read) == before:
                break
        assert len(read) * 10_000 < 5_000_000
    await until(lambda: resource.ended)
    assert kinds(resource.ended) == [CancelledError]
    assert source.gi_frame is None


async def test_a_client_that_leaves_closes_a_silent_upstream(network):
    upstream = network.scripted(head() + b"[1,")
    resource = Relaying(lambda: items(upstream.url(), "!.*"))
    async with items(network.site(resource).url(), "!.*"):
        await until(lambda: upstream.requests)
        assert upstream.protocols
    await upstream.deserted()
    assert kinds(resource.ended) == [CancelledError]


async def test_an_endless_iterator_shares_the_reactor(network):
    resource = Relaying(itertools.count, framing="multiple")
    assert await oboe(network.site(resource).url()).node("!") == 0
    await until(lambda: resource.ended)
    assert kinds(resource.ended) == [CancelledError]


@pytest.mark.parametrize("values", ["[1]", b"[1]", {"a": 1}, 5])
def test_what_is_no_iterable_of_values(values):
    with pytest.raises(TypeError, match="iterable of values"):
        relay(values, None)


@pytest.mark.parametrize("raw", [False, True])
async def test_events_keep_their_names_and_ids(network, raw):
    feed = 'data: 1\n\nevent: a\nid: é\ndata: {"n":\ndata: 1.5}\n\ndata: "x"\n\n'.encode()
    feed += b"id\ndata: null\n\ndata:  no\ndata: JSON\n\ndata: [DONE]\n\n"
    resource = Relaying(lambda: scan(feed, "!", framing="events", raw=raw), framing="events")
    relayed = await oboe(network.site(resource).url(), framing="events")
    assert relayed == list(scan(feed, "!", framing="events")) and relayed[2]["id"] == "é"


@pytest.mark.parametrize(
    "event", [1, {"id": "1"}, {"data": 1, "evnt": "a"}, {"data": 1, "event": "a\ndata: 2"}]
)
async def test_what_is_no_event_is_refused(network, event):
    resource = Relaying(lambda: [event], framing="events")
    with pytest.raises(HTTPStatusError):
        await oboe(network.site(resource).url())
    assert kinds(resource.ended) == [ValueError]
