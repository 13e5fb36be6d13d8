"""Feeds that outlive their connections."""

import contextvars
import gc
import io
import re
import zlib

import pytest
import trustme
from treq.testing import RequestTraversalAgent
from twisted.internet import reactor, ssl
from twisted.internet.defer import Deferred
from twisted.internet.protocol import Factory, Protocol
from twisted.internet.task import Clock

from tests import outside
from tests.network import CHUNKED, chunk, head, response, sleep, until
from tests.streaming.wire import Wire, kinds, outcome
from twisted_oboe import (
    HTTPStatusError,
    IncompleteJSON,
    JSONSyntaxError,
    OboeError,
    Reconnect,
    StreamTimeout,
    TransportError,
    items,
    oboe,
)
from twisted_oboe.testing import root_resource

SSE = "Content-Type: text/event-stream"
AT_ONCE = Reconnect(backoff=0)
VALUES = [{"n": 0}, 12, "é", [3]]
TEXTS = [b'{"n": 0}', b"12", '"é"'.encode(), b"[\n3]"]


async def rest_of(values):
    return await anext(values, None)


def in_turn(network, *answers):
    """Each request gets the next answer, and then its connection is closed."""
    answers = iter(answers)
    return network.scripted(lambda peer: peer.send_and_close(next(answers)))


def events(body, *lines):
    return response(body, SSE, "Connection: close", *lines)


def status(code, *lines):
    return response(b"", "Connection: close", *lines, status=code)


def as_events(start):
    each = [
        b"data: %s\r\nid: %d\r\n\r\n" % (text.replace(b"\n", b"\ndata: "), n)
        for n, text in enumerate(TEXTS)
    ]
    return b"".join(each[start:]) + b"data: [DONE]\n\n"


@pytest.mark.parametrize("way", ["listener", "items"])
@pytest.mark.parametrize("framing", ["sse", "events", "multiple"])
async def test_cut_at_every_offset_each_value_comes_once(network, framing, way):
    def script(peer):
        found = re.search(rb"(?i)last-event-id: (\d)|after=(\d)", peer.request)
        start = int(found[1] or found[2]) + 1 if found else 0
        lines = b"".join(text + b"\n" for text in TEXTS[start:])
        body = lines if framing == "multiple" else as_events(start)
        if cuts:
            body = body[: cuts.pop()]
            cut = CHUNKED + (chunk(body) if body else b"")
            peer.send_and_close(cut if offset % 2 else head() + body)
        else:
            peer.send_and_close(response(body, "Connection: close") if body else status(204))

    async def take(value, path):
        await sleep(0.0005)
        seen.append((path[0], value))

    def next_request():
        return {"params": {"after": len(seen) - 1}} if seen else None

    server = network.scripted(script)
    policy = Reconnect(next_request, backoff=0) if framing == "multiple" else AT_ONCE
    options = {"framing": framing, "reconnect": policy}
    pattern = "!.data" if framing == "events" else "!"
    for offset in range(len(b"\n".join(TEXTS) if framing == "multiple" else as_events(0)) + 1):
        seen, cuts = [], [offset]
        if way == "items":
            async for path, value in items(server.url(), pattern, paths=True, **options):
                await take(value, path)
        else:
            assert await oboe(server.url(), **options).node(pattern, take) is None
        assert seen == list(enumerate(VALUES)), offset


async def test_a_thousand_reconnections_leave_nothing_behind(network):
    def count(record):
        ids.append(record["id"])
        if record["id"] in (200, 1200):
            gc.collect()
            sizes.append((len(gc.get_objects()), len(reactor.getDelayedCalls())))

    server, ids, sizes = network.site(), [], []
    stream = oboe(server.url("/events?limit=1202&drop=1&interval=0"), reconnect=AT_ONCE)
    await stream.node("!", count)
    assert ids == list(range(1202))
    assert (server.accepted, stream.last_event_id) == (1203, "1201")
    assert sizes[1][0] - sizes[0][0] < 300
    assert sizes[1][1] - sizes[0][1] < 3
    assert len(server.protocols) <= 1


@pytest.mark.parametrize("how", ["abort", "timeout", "leave"])
async def test_a_wait_between_attempts_can_be_ended(network, lines, how):
    server = in_turn(network, events(b"id: 1\ndata: 1\n\n"))
    options = {"reconnect": Reconnect(backoff=5000, max_backoff=5000), "idle_timeout": None}
    if how == "leave":
        async with items(server.url(), "!", **options) as values:
            assert await anext(values) == 1
            ended = outcome(Deferred.fromCoroutine(rest_of(values)))
            await until(lambda: lines)
    else:
        stream = oboe(server.url(), timeout=0.5 if how == "timeout" else None, **options)
        ended = outcome(stream.when_done())
        await until(lambda: lines)
        if how == "abort":
            stream.abort()
    await until(lambda: ended)
    assert kinds(ended) == [StreamTimeout if how == "timeout" else type(None)]
    assert all(call.getTime() < reactor.seconds() + 2000 for call in reactor.getDelayedCalls())


def waits(lines):
    return [float(re.search(r"again in (\S+) s", line)[1]) for line in lines]


async def test_waits_double_start_afresh_and_honour_the_server(network, lines, warned):
    starts, value = [], events(b"id: 1\ndata: 1\n\n")
    answers = [status(503), status(408), b"", value, status(429, "Retry-After: 1")]
    server = in_turn(network, *answers, events(b"retry: 90\ndata: 2\n\n"), status(204))
    stream = oboe(server.url(), reconnect=Reconnect(backoff=0.02), keep=True)
    assert await stream.start(starts.append) == [1, 2]
    bounds = [(0.01, 0.02), (0.02, 0.04), (0.04, 0.08), (0.01, 0.02), (1, 1), (0.09, 0.09)]
    assert all(low <= w <= high for w, (low, high) in zip(waits(lines), bounds, strict=True))
    assert "answered 503" in lines[0]
    assert len(warned) == 1 and "three times in a row" in warned[0]
    assert starts == [503, 408, 200, 429, 200, 204]
    assert ["last-event-id: 1" in each for each in server.requests] == [False] * 4 + [True] * 3
    assert all("accept-encoding: identity" in each for each in server.requests)


async def test_silence_leads_to_a_new_connection_and_done_ends_an_open_one(network):
    bodies = iter([b"id: 1\ndata: 1\n\ndata: [", b"data: 2\n\ndata: [DONE]\n\n"])
    server = network.scripted(lambda peer: peer.send(head(SSE) + next(bodies)))
    policy = Reconnect(backoff=0.6)  # The wait is longer than the timeout, and is no silence.
    assert await oboe(server.url(), reconnect=policy, idle_timeout=0.2, keep=True) == [1, 2]
    await server.deserted()


@pytest.mark.parametrize(
    "answers, error, words",
    [
        ([status(401)], HTTPStatusError, "401"),
        ([status(503), status(500), status(502)], HTTPStatusError, "502"),
        ([events(b":\n")] * 3, TransportError, "ended its response"),
        ([events(b"data: 1\n\n")], TransportError, "next_request=lambda: None"),
        ([events(b"id: 1\n\nid\ndata: 1\n\n")], TransportError, "no event ID"),
        ([events(b"id: 1\ndata: x\n\n")], JSONSyntaxError, "line 2"),
        ([events(b"invalid api key")], JSONSyntaxError, "no server-sent event"),
        ([response(b"[1]")], ValueError, "several values"),
    ],
)
async def test_what_fails_a_feed(network, answers, error, words):
    server = in_turn(network, *answers)
    with pytest.raises(error, match=words):
        await oboe(server.url(), reconnect=Reconnect(backoff=0, attempts=3))
    assert len(server.requests) == len(answers)


async def test_a_refused_certificate_is_not_tried_again(network):
    pem = trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes()
    server = network.scripted(b"", ssl.PrivateCertificate.loadPEM(pem).options())
    with pytest.raises(TransportError, match="not trusted"):
        await oboe(server.url(), reconnect=AT_ONCE)


async def test_the_next_request_is_merged_with_the_first(network):
    async def next_request():
        await sleep()
        return {"params": {"since": 5, "b": 3}, "headers": {"x-two": "new"}, "data": b"12345"}

    server = in_turn(network, events(b"data: 1\n\n"), status(204))
    first = {"params": {"a": 1, "b": 2}, "headers": {"X-One": "1", "X-Two": "old"}, "json": []}
    await oboe(server.url("/?since=0&k=v"), reconnect=Reconnect(next_request, backoff=0), **first)
    sent = server.requests[1].split("\r\n")
    assert sent[0] == "get /?k=v&a=1&since=5&b=3 http/1.1"
    assert {"x-one: 1", "x-two: new", "content-length: 5"} <= set(sent)
    assert "x-two: old" not in sent


@pytest.mark.parametrize(
    "next_request, error", [(lambda: 1 / 0, ZeroDivisionError), (lambda: {"url": ""}, TypeError)]
)
async def test_a_faulty_next_request_fails_the_feed(network, next_request, error):
    server = in_turn(network, status(503))
    with pytest.raises(error):
        await oboe(server.url(), reconnect=Reconnect(next_request, backoff=0))


def test_mistakes_raise_at_once():
    with pytest.raises(TypeError, match="no URL"):
        oboe(b"1", reconnect=True)
    with pytest.raises(ValueError, match="sent again"):
        oboe("http://127.0.0.1:1/", reconnect=True, data=io.BytesIO())
    with pytest.raises(ValueError, match="several values"):
        oboe("http://127.0.0.1:1/", reconnect=True, framing="single")
    with pytest.raises(ValueError, match="backoff"):
        Reconnect(backoff=-1)


def test_a_feed_on_a_clock():
    clock = Clock()
    agent = RequestTraversalAgent(root_resource(reactor=clock))
    url = "http://127.0.0.1/events?limit=5&drop=2"
    stream = oboe(url, reconnect=True, keep=True, agent=agent, reactor=clock)
    ended = outcome(stream.node("!", lambda record: record["id"]).when_done())
    for _ in range(100):
        clock.advance(0.1)
        agent.flush()
    assert ended == [[0, 1, 2, 3, 4]]


def test_the_last_event_id_is_that_of_the_value_in_hand():
    wire, ids = Wire(framing="sse"), []
    stream = wire.stream
    stream.node("!", lambda n: stream.abort() if n == 2 else ids.append(stream.last_event_id))
    assert stream.last_event_id is None
    wire.send(b"".join(b"id: e%d\ndata: %d\n\n" % (n, n) for n in range(5)))
    assert (ids, stream.last_event_id) == (["e0", "e1"], "e2")


@pytest.mark.parametrize("body, advised", [(b"", True), (b"1\n", False)])
async def test_a_silent_compressed_response_gets_advice(network, body, advised):
    packer = zlib.compressobj(wbits=31)
    packed = packer.compress(body) + packer.flush(zlib.Z_SYNC_FLUSH)
    server = network.scripted(head("Content-Encoding: gzip") + packed)
    with pytest.raises(StreamTimeout) as raised:
        await oboe(server.url(), idle_timeout=0.3, framing="multiple")
    assert ("Accept-Encoding: identity" in str(raised.value)) == advised


ERROR_EVENTS = [b'event: error\ndata: {"why": "quota"}\n\n', b'data: {"error": "quota"}\n\n']


@pytest.mark.parametrize("pattern", ["!.n", "!"])
@pytest.mark.parametrize("error", ERROR_EVENTS)
async def test_errors_do_not_count_as_values(network, lines, warned, error, pattern):
    server = in_turn(network, events(b'id: 1\ndata: {"n": 1}\n\n'), *[events(error)] * 2)
    stream = oboe(server.url(), reconnect=Reconnect(backoff=0.01, attempts=2))
    with pytest.raises(TransportError, match=r"reported an error.*quota"):
        await stream.node(pattern, lambda: None)
    first, second = waits(line for line in lines if "again" in line)
    assert first <= 0.01 <= second
    assert any("quota" in each for each in warned) == (pattern != "!")


async def test_only_a_match_a_new_id_or_time_starts_the_wait_afresh(network, lines):
    created, match = events(b'data: {"created": 1}\n\n'), events(b'data: {"n": 1}\n\n')
    answers = [created, created, created, match, created, events(b"id: 9\n\n"), status(204)]
    policy = Reconnect(lambda: None, backoff=0.01, attempts=1)
    await oboe(in_turn(network, *answers).url(), reconnect=policy).node("!.n", lambda: None)
    bounds = [0.01, 0.02, 0.04, 0.01, 0.02, 0.01]
    assert all(high / 2 <= w <= high for w, high in zip(waits(lines), bounds, strict=True))


@pytest.mark.parametrize("options", [{}, {"events": ["message"]}])
async def test_only_done_itself_ends_a_feed_and_nothing_follows_it(network, options):
    first = b"id: 1\ndata: 1\n\nevent: log\ndata: [DONE] step 1 of 3\n\n"
    server = in_turn(network, events(first), events(b"data: 2\n\ndata: [DONE]\n\ndata: 3\n\n"))
    assert await oboe(server.url(), reconnect=AT_ONCE, keep=True, **options) == [1, 2]


@pytest.mark.parametrize("answer", [status(204), events(b"data: [DONE]\n\n")])
async def test_a_server_that_says_stop_before_until_holds(network, answer):
    with pytest.raises(IncompleteJSON, match="until="):
        await oboe(in_turn(network, answer).url(), reconnect=AT_ONCE, until="!.last")


async def test_a_closed_port_is_warned_of_and_named_by_the_timeout(warned):
    url = f"http://127.0.0.1:{outside.free_port()}/"
    with pytest.raises(StreamTimeout, match=r"timeout.*refused the connection"):
        await oboe(url, reconnect=Reconnect(backoff=0.01), timeout=1.5)
    assert len(warned) == 1 and "refused the connection" in warned[0]


@pytest.mark.parametrize(
    ("answer", "scheme", "is_proxy", "words"),
    [
        (status(407), "https", True, "wants a user and a password"),
        (status(407), "http", True, "407"),
        (status(302, "Location: /"), "http", False, "redirects"),
        (status(400), "https", False, "plain http"),
    ],
)
async def test_what_waiting_cannot_mend_fails_at_once(
    network, lines, answer, scheme, is_proxy, words
):
    class Blunt(Protocol):
        def dataReceived(self, data):
            self.transport.write(answer)
            self.transport.loseConnection()

    url = network.serve(Factory.forProtocol(Blunt)).url()
    options = {"proxy": url} if is_proxy else {}
    with pytest.raises(OboeError, match=words):
        await oboe(url.replace("http", scheme), reconnect=AT_ONCE, **options)
    assert lines == []


@pytest.mark.parametrize("is_elsewhere", [False, True])
async def test_after_a_303_the_target_is_asked_with_its_cookies(network, is_elsewhere):
    def script(peer):
        if peer.request.startswith(b"POST"):
            peer.send_and_close(status(303, f"Location: {target.url('/job/7')}"))
        elif b"Last-Event-Id" in peer.request.title():
            peer.send_and_close(events(b"data: 2\n\ndata: [DONE]\n\n"))
        else:
            peer.send_and_close(events(b"id: 1\ndata: 1\n\n", "Set-Cookie: node=a"))

    home = network.scripted(script)
    target = network.scripted(script) if is_elsewhere else home
    options = {"method": "POST", "params": {"q": 1}, "json": {}, "headers": {"X-Key": "secret"}}
    assert await oboe(home.url(), reconnect=AT_ONCE, keep=True, **options) == [1, 2]
    last = target.requests[-1]
    assert sum(each.startswith("post") for each in home.requests) == 1
    assert last.startswith("get /job/7 ") and "cookie: node=a" in last and "content-" not in last
    assert ("secret" in last) != is_elsewhere


async def test_the_callers_id_counts_until_another_comes(network, warned):
    answers = [events(b"data: 1\n\n"), events(b"id: 8\ndata: 2\n\n"), status(204)]
    server = in_turn(network, *answers)
    await oboe(server.url(), reconnect=AT_ONCE, headers={"Last-Event-ID": "5"}).node("!", str)
    assert [re.search(r"event-id: (\d)", each)[1] for each in server.requests] == ["5", "5", "8"]
    assert len(warned) == 1 and "may repeat" in warned[0]


async def test_events_are_utf8_whatever_the_label_says(network):
    body = response('data: "é"\n\n'.encode(), f"{SSE}; charset=utf-16")
    assert await oboe(network.scripted(body).url()) == ["é"]


async def test_callbacks_run_in_the_context_of_the_caller(network):
    def note(*_):
        seen.append(variable.get())

    async def note_later():
        await sleep()
        note()

    def start():
        variable.set("mine")
        stream = oboe(server.url(), reconnect=Reconnect(note, backoff=0))
        return stream.start(note).node("!", note).node("!", note_later).done(note)

    variable, seen = contextvars.ContextVar("who", default="nobody"), []
    server = in_turn(network, events(b"data: 1\n\n"), status(204))
    await contextvars.Context().run(start)
    assert seen == ["mine"] * 6
