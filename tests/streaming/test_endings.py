"""However a stream ends, it ends once and leaves nothing behind."""

import gc
import io
import os
import random
import weakref
from collections import Counter

import pytest
import trustme
from twisted.internet import reactor, ssl
from twisted.internet.defer import CancelledError, Deferred, gatherResults
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS, FileBodyProducer
from twisted.web.iweb import UNKNOWN_LENGTH

from tests.documents import feed
from tests.network import CHUNKED, chunk, head, response, sleep, until
from twisted_oboe import IncompleteJSON, Parser, StreamTimeout, TransportError, oboe, post

BODY = '[{"a": "é"}, 12, [true], "x"]'.encode()
# Each node, and how much of the body shows that it is whole.
NODES = [({"a": "é"}, 12), (12, 17), ([True], 24), ("x", 29)]


def sockets():
    links = [f"/proc/self/fd/{name}" for name in os.listdir("/proc/self/fd")]
    return {os.readlink(link) for link in links if os.path.exists(link)}


needs_proc = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="no /proc/self/fd")


@pytest.mark.parametrize("framing", ["length", "chunked", "close"])
async def test_a_response_cut_at_every_byte(network, framing):
    whole = {
        "length": response(BODY),
        "chunked": CHUNKED + chunk(BODY) + chunk(b""),
        "close": head() + BODY,
    }[framing]
    start = whole.index(BODY)
    server = network.scripted(lambda peer: peer.send_and_close(whole[: int(peer.path[1:])]))
    for length in range(len(whole) + 1):
        seen, endings = [], []
        stream = oboe(server.url(f"/{length}"), pool=network.pool).node("!.*", seen.append)
        stream.done(lambda root, endings=endings: endings.append("done"))
        stream.fail(lambda failure, endings=endings: endings.append(failure.type))
        await stream.when_done().addErrback(lambda _: None)
        await server.deserted()
        assert seen == [node for node, needs in NODES if needs <= length - start]
        undetected = framing == "close" and length >= start
        cut = IncompleteJSON if undetected else TransportError
        assert endings == ["done" if length == len(whole) else cut], length


@pytest.fixture(scope="module")
def tls():
    authority = trustme.CA()
    pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes()
    policy = BrowserLikePolicyForHTTPS(ssl.Certificate.loadPEM(authority.cert_pem.bytes()))
    return ssl.PrivateCertificate.loadPEM(pem).options(), Agent(reactor, policy)


@needs_proc
@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("how", ["abort", "timeout"])
async def test_our_socket_is_freed_though_the_server_never_reads(network, tls, secure, paused, how):
    def script(peer):
        peer.send(CHUNKED + chunk(b"[1," + b" " * 300_000))
        peer.transport.pauseProducing()

    server = network.scripted(script, tls[0] if secure else None)
    before = sockets()
    stream = oboe(server.url(), agent=tls[1], timeout=0.5 if how == "timeout" else None)
    if paused:
        stream.node("!.*", stream.pause)
    if how == "abort":
        await until(stream.root)
        stream.abort()
    else:
        with pytest.raises(StreamTimeout):
            await stream
    await until(lambda: len(sockets() - before) == 1)
    assert len(server.protocols) == 1


@needs_proc
@pytest.mark.parametrize("length_is_known", [True, False])
async def test_abort_during_an_upload_frees_the_socket(network, length_is_known):
    body = FileBodyProducer(io.BytesIO(b"x" * 50_000_000))
    body.length = body.length if length_is_known else UNKNOWN_LENGTH
    server = network.scripted(lambda peer: peer.transport.pauseProducing())
    before = sockets()
    stream = post(server.url(), data=body, pool=network.pool)
    await until(lambda: server.requests)
    stream.abort()
    await until(lambda: len(sockets() - before) == 1)


EXPECTED = {
    "done": list,
    "abort": list,
    "early abort": type(None),
    "cancel": CancelledError,
    "timeout": StreamTimeout,
    "reset": TransportError,
    "error": ZeroDivisionError,
}


@needs_proc
async def test_a_thousand_mixed_endings_leave_nothing(network):
    def script(peer):
        peer.send(CHUNKED + chunk(b"[1, 2,"))
        if peer.path == "/done":
            reactor.callLater(0, peer.send, chunk(b"3]") + chunk(b""))
        elif peer.path == "/reset":
            reactor.callLater(0.002, peer.reset)

    def one(how, paused):
        path = how.replace(" ", "-")
        options = {"timeout": 0.05} if how == "timeout" else {}
        stream = oboe(server.url(f"/{path}"), pool=network.pool, **options)
        streams.add(stream)
        waiter = stream.when_done()
        act = {"abort": stream.abort, "cancel": waiter.cancel}.get(how, stream.resume)

        def first():
            if paused:
                stream.pause()
                reactor.callLater(0.002, act if how != "timeout" else lambda: None)
            else:
                act()

        stream.node("![0]", first)
        if how == "error":
            stream.node("![0]", lambda: Deferred(), concurrency=2).node("![1]", lambda: 1 / 0)
        elif how == "early abort":
            stream.abort()
        waiter.addBoth(lambda result: getattr(result, "type", type(result)))
        return waiter.addCallback(lambda kind: (how, kind))

    await sleep()  # The test's own time limit is a delayed call too.
    server, streams, rng = network.scripted(script), weakref.WeakSet(), random.Random(7)
    before, calls, results = sockets(), set(reactor.getDelayedCalls()), Counter()
    for _ in range(20):
        batch = [one(rng.choice(list(EXPECTED)), rng.random() < 0.5) for _ in range(50)]
        results.update(await gatherResults(batch))
    assert set(results) == set(EXPECTED.items()) and results.total() == 1000
    await sleep(0.01)
    await network.pool.closeCachedConnections()
    await until(lambda: sockets() <= before and set(reactor.getDelayedCalls()) <= calls)
    gc.collect()
    assert list(streams) == []


async def test_a_document_does_not_wait_for_the_garbage_collector(network):
    class Number:
        def __init__(self, text):
            alive.add(self)

    alive, url = weakref.WeakSet(), network.scripted(response(b"[1, [2]]")).url()
    gc.disable()
    try:
        feed(Parser(parse_int=Number).node("*", [].append), b"[1, [2]]")
        await oboe(url, parse_int=Number, pool=network.pool).node("*", [].append)
        await sleep()
        assert list(alive) == []
    finally:
        gc.enable()
