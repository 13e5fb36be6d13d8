import gzip
import subprocess
import sys
import traceback
import tracemalloc
import zlib

import brotli
import pytest
from twisted.internet.defer import Deferred, gatherResults
from twisted.web.http_headers import Headers

import twisted_oboe
from tests.network import CHUNKED, chunk, head, response, sleep, until
from twisted_oboe import (
    HTTPStatusError,
    IncompleteJSON,
    JSONSyntaxError,
    StreamTimeout,
    TransportError,
    oboe,
)


async def test_abort_on_the_fifth_slow_number(network):
    server, seen = network.site(), []
    stream = oboe(server.url("/tenSlowNumbers?interval=0.05"), pool=network.pool)
    assert await stream.node("!.*", seen.append).node("![4]", stream.abort) == [0, 1, 2, 3, 4]
    await server.deserted()
    assert seen == [0, 1, 2, 3, 4]


async def test_abort_in_a_response_that_came_whole_spoils_no_pooled_connection(network):
    server, seen = network.scripted(response(b"[0,1,2,3,4,5,6,7,8,9]")), []
    stream = oboe(server.url(), pool=network.pool)
    await stream.node("!.*", seen.append).node("![4]", stream.abort)
    assert seen == [0, 1, 2, 3, 4]
    await sleep()
    assert len(await twisted_oboe.post(server.url(), pool=network.pool)) == 10
    assert server.accepted == 1


@pytest.mark.parametrize("waits_at", ["start", "node"])
async def test_a_waiting_callback_stops_a_fast_sender(network, waits_at):
    server, gate = network.site(), Deferred()
    stream = oboe(server.url("/endless?interval=0"), keep=False)
    stream.start(lambda: gate if waits_at == "start" else None).node("!.*", lambda: gate)
    await until(lambda: stream.status)
    [connection] = server.protocols
    stuck_for = 0
    while stuck_for < 20:  # At first it pauses only briefly, as the kernel's buffers fill.
        await sleep(0.005)
        stuck_for = stuck_for + 1 if connection.transport.producerPaused else 0
    assert stream.bytes_received <= 2**20
    gate.callback(None)
    await until(lambda: stream.bytes_received > 2**20)
    stream.abort()
    await server.deserted()


async def test_a_response_that_came_whole_leaves_its_connection_reading(network):
    server, gate = network.scripted(response(b"[1]")), Deferred()
    waiting = oboe(server.url(), idle_timeout=5).start(lambda: gate)
    await until(lambda: waiting.status)
    assert await oboe(server.url(), idle_timeout=5) == [1]
    gate.callback(None)
    assert await waiting == [1]
    assert server.accepted == 1


async def test_many_streams_share_one_pool(network):
    server = network.site()
    network.pool.maxPersistentPerHost = 8
    urls = [server.url(f"/item/{number}?interval=0") for number in range(8)]
    for _ in range(10):
        found = await gatherResults([oboe(url, pool=network.pool).when_done() for url in urls])
        assert [item["id"] for item in found] == list(range(8))
    assert server.accepted == 8


async def test_aggregation(network):
    stream = oboe(network.site().url("/db?interval=0"))
    document = await stream.node("{id url}", lambda record: oboe(record["url"]), concurrency=8)
    assert [record["id"] for record in document["data"] if "name" in record] == [*range(0, 80, 2)]


def test_under_the_asyncio_reactor(oboe_testserver):
    program = """
import asyncio, sys
import twisted_oboe
assert "twisted.internet.reactor" not in sys.modules
from twisted.internet import asyncioreactor, task
asyncioreactor.install()
async def main(reactor):
    double = lambda n: asyncio.ensure_future(asyncio.sleep(0.001, n * 2))
    print(await twisted_oboe.oboe(sys.argv[1]).node("!.*", double))
task.react(main)
"""
    url = oboe_testserver.url("/tenSlowNumbers?interval=0.001")
    printed = subprocess.check_output([sys.executable, "-c", program, url], text=True)
    assert printed == f"{list(range(0, 20, 2))}\n"


def test_a_stopped_reactor_is_named_as_the_cause(oboe_testserver):
    program = """
import sys, twisted_oboe
from twisted.internet import reactor
stream = twisted_oboe.oboe(sys.argv[1]).node("![0]", reactor.stop)
stream.fail(lambda failure: print(failure.value))
reactor.run()
"""
    command = [sys.executable, "-c", program, oboe_testserver.url("/endless")]
    assert subprocess.check_output(command).startswith(b"the reactor was stopped")


async def test_request_options(network):
    url = network.site().url
    mine = Headers({"X-Mine": ["1"]})
    echoed = await oboe(url("/echoBackHeaders"), headers=mine, auth=("u", "p"), cookies={"c": "d"})
    assert (echoed["x-mine"], echoed["authorization"]) == ("1", "Basic dTpw")
    assert (echoed["cookie"], echoed["accept-encoding"]) == ("c=d", "gzip, deflate, br, zstd")
    assert mine == Headers({"X-Mine": ["1"]})
    echoed = await oboe(url("/echoBackHeaders").replace("//", "//u:p@"))
    assert echoed["authorization"] == "Basic dTpw"
    query = await oboe(url("/echoBackQueryParams?a=é#x"), params={"b": "2 3"}, cached=False)
    assert int(query.pop("_")) > 10**12 and query == {"a": "é", "b": "2 3"}
    assert await twisted_oboe.post(url("/echoBackBody"), json={"a": None}) == {"a": None}
    assert await twisted_oboe.put(url("/echoBackBody"), data='"é"') == "é"


@pytest.mark.parametrize("method", ["get", "post", "put", "patch", "delete"])
async def test_shortcuts_set_the_method(network, method):
    server = network.scripted(response(b"{}"))
    await getattr(twisted_oboe, method)(server.url())
    assert server.requests[0].startswith(f"{method} / ")


async def test_start_comes_for_any_status_and_an_error_body_gives_no_node(network):
    seen = []
    stream = oboe(network.site().url("/401withData")).node("*", seen.append)
    with pytest.raises(HTTPStatusError, match="401 Unauthorized") as caught:
        await stream.start(lambda status, headers: seen.append((status, headers)))
    error = caught.value
    assert seen == [(401, error.headers)] and stream.status == error.status == 401
    assert error.json == {"error": "unauthorized"} and error.body.startswith(b"{")
    assert stream.header("www-authenticate") == "Bearer" and stream.header() is error.headers


@pytest.mark.parametrize(
    "answer",
    [
        head("Content-Length: 99999999", status=500) + b"x" * 3_000_000,
        response(gzip.compress(b"x" * 30_000_000), "Content-Encoding: gzip", status=500),
    ],
    ids=["plain", "gzip"],
)
async def test_an_error_body_is_kept_to_its_first_mib(network, answer):
    with pytest.raises(HTTPStatusError) as caught:
        await oboe(network.scripted(answer).url())
    assert caught.value.body == b"x" * 2**20 and caught.value.json is None


async def test_an_error_body_that_stalls_is_still_an_error_status(network):
    with pytest.raises(HTTPStatusError):
        await oboe(network.scripted(head(status=503) + b"{").url(), idle_timeout=0.5)


async def test_headers_that_never_end_are_refused(network):
    endless = head()[:-2] + (b"X-Filler: " + b"x" * 1000 + b"\r\n") * 3000
    fine = response(b"[%s]" % (b" " * 2_000_000))
    server = network.scripted(lambda peer: peer.send(endless if peer.path == "/bad" else fine))
    assert await oboe(server.url()) == await oboe(server.url()) == []
    with pytest.raises(TransportError, match="headers are longer"):
        await oboe(server.url("/bad"))
    await server.deserted()
    assert server.accepted == 1


async def test_responses_without_content(network):
    url = network.site().url
    assert await oboe(url("/204noData")) is None
    assert await oboe(url("/db"), method="HEAD") is None
    assert await oboe(network.scripted(response(b"", status=205)).url()) is None
    with pytest.raises(IncompleteJSON, match="empty"):
        await oboe(network.scripted(response(b"")).url())


async def test_a_sign_in_page_with_status_200(network):
    page = response(b"<!doctype html><title>Sign in</title>", "Content-Type: text/html")
    with pytest.raises(JSONSyntaxError, match="HTML"):
        await oboe(network.scripted(page).url())


@pytest.mark.parametrize(
    ("content_type", "body", "options", "expected"),
    [
        ("application/json; charset=ISO-8859-1", b'"\xe9"', {}, "é"),
        ("application/json; charset=ISO-8859-1", b'\xef\xbb\xbf"\xc3\xa9"', {}, "é"),
        ("application/json; charset=ISO-8859-1", b'"\xc3\xa9"', {"encoding": "utf-8"}, "é"),
        ("application/x-ndjson", b"1\n2", {}, [1, 2]),
        ("application/json-seq", b"\x1e1\n", {}, [1]),
        ("Text/Event-Stream; charset=utf-8", b"data: 1\n\n", {}, [1]),
    ],
)
async def test_the_content_type_is_heeded(network, content_type, body, options, expected):
    server = network.scripted(response(body, f"Content-Type: {content_type}"))
    assert await oboe(server.url(), **options) == expected


async def test_the_body_is_not_kept(network):
    size = 8_000_000
    body = b"[" + b" " * size + b"]"
    server = network.scripted(lambda peer: peer.send(response(body)) or tracemalloc.start())
    held = []
    try:
        stream = oboe(server.url(), keep=False)
        await stream.node("!", lambda: held.append(tracemalloc.take_snapshot()))
    finally:
        tracemalloc.stop()
    ours = held[0].filter_traces([tracemalloc.Filter(False, "*/internet/abstract.py")])
    assert sum(trace.size for trace in ours.traces) < size / 4


@pytest.mark.parametrize(
    ("coding", "body"),
    [
        ("gzip", gzip.compress(b"[1,") + gzip.compress(b"2]")),
        ("GZIP", gzip.compress(b"[1,2]")),
        ("deflate", zlib.compress(b"[1,2]")),
        ("deflate", zlib.compress(b"[1,2]", wbits=-15)),
        ("deflate, gzip", gzip.compress(zlib.compress(b"[1,2]"))),
    ],
    ids=["members", "capitals", "deflate", "bare deflate", "both"],
)
async def test_compressed_bodies(network, coding, body):
    stream = oboe(network.scripted(response(body, f"Content-Encoding: {coding}")).url())
    assert await stream == [1, 2]
    assert stream.header("content-encoding") == coding and stream.bytes_received == len(body)


async def test_truncated_gzip_and_unknown_codings_are_errors(network):
    cut = response(gzip.compress(b"[1]")[:-4], "Content-Encoding: gzip")
    with pytest.raises(IncompleteJSON):
        await oboe(network.scripted(cut).url())
    with pytest.raises(TransportError, match="'compress'"):
        await oboe(network.scripted(response(b"..", "Content-Encoding: compress")).url())


@pytest.mark.parametrize(("coding", "pack"), [("gzip", gzip.compress), ("br", brotli.compress)])
async def test_a_body_is_inflated_in_bounded_steps(network, coding, pack):
    bomb = response(pack(b"[" + b" " * 20_000_000 + b"]"), f"Content-Encoding: {coding}")
    tracemalloc.start()
    try:
        await oboe(network.scripted(bomb).url())
        assert tracemalloc.get_traced_memory()[1] < 8_000_000  # brotli's window has 4 MiB
    finally:
        tracemalloc.stop()


def redirect(location, status=302):
    return response(b"", f"Location: {location}", status=status)


async def test_a_redirects_socket_is_freed(network):
    target = network.scripted(response(b"{}"))
    endless = head(f"Location: {target.url()}", "Transfer-Encoding: chunked", status=302)
    first = network.scripted(endless + chunk(b"moved"))
    assert await oboe(first.url(), pool=network.pool) == {}
    await first.deserted()


async def test_each_location_is_resolved_against_its_own_hop_and_secrets_stay_home(network):
    away = network.scripted(
        lambda peer: peer.send(redirect("/c" if peer.path == "/b" else home.url("/back")))
    )
    home = network.scripted(
        lambda peer: peer.send(redirect(away.url("/b")) if "/a" in peer.path else response(b"{}"))
    )
    headers = {"X-Api-Key": "secret", "Accept": "application/json", "User-Agent": "me"}
    await oboe(home.url("/a"), headers=headers, auth=("u", "p"), params={"q": "secret"})
    assert [request.split()[1] for request in away.requests] == ["/b", "/c"]
    for request in away.requests:
        assert "secret" not in request and "authorization" not in request
        assert "accept: application/json" in request and "user-agent: me" in request
    assert "x-api-key: secret" in home.requests[1] and "authorization" in home.requests[1]


async def test_a_redirected_post_is_an_error_status_unless_it_says_see_other(network):
    url = network.site().url
    for status in (301, 302, 307, 308):
        with pytest.raises(HTTPStatusError) as caught:
            await twisted_oboe.post(url(f"/redirect?status={status}&key=secret"), json=1)
        assert caught.value.status == status and "secret" not in str(caught.value)
    echoed = await twisted_oboe.post(url("/redirect?status=303&to=/echoBackHeaders"), json=1)
    assert "content-type" not in echoed
    with pytest.raises(HTTPStatusError):
        await oboe(url("/redirect"), allow_redirects=False)


@pytest.mark.parametrize(("location", "words"), [("/", "20 redirects"), ("file:///x", "no http")])
async def test_redirects_that_lead_nowhere(network, location, words):
    with pytest.raises(TransportError, match=words):
        await oboe(network.scripted(redirect(location)).url())


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (None, TransportError, "refused"),
        (b"", TransportError, "without a whole answer"),
        (b"SSH-2.0\r\n\r\n", TransportError, "no HTTP response"),
        (CHUNKED + chunk(b"[]"), TransportError, "cut"),
        (CHUNKED + b"zz\r\n", TransportError, "broke off"),
        (response(b"no", status=403), HTTPStatusError, "403"),
    ],
)
async def test_faults_are_plain_and_show_no_credentials(network, answer, error, words):
    server = network.scripted(lambda peer: peer.send_and_close(answer))
    url = server.url("/p?token=secret").replace("//", "//user:secret@")
    if answer is None:
        await server.port.stopListening()
    headers = {"X-Key": "secret"}
    stream = oboe(url, headers=headers)
    with pytest.raises(error, match=words) as caught:
        await stream
    assert "secret" not in "".join(traceback.format_exception(caught.value)) + repr(stream)
    assert (caught.value.__cause__ is not None) == (error is TransportError)


@pytest.mark.parametrize("answer", [b"", CHUNKED + chunk(b"[1,")], ids=["headers", "body"])
@pytest.mark.parametrize("option", ["timeout", "idle_timeout"])
async def test_both_timeouts_cover_headers_and_body(network, answer, option):
    server = network.scripted(answer)
    with pytest.raises(StreamTimeout, match=rf"\({option}\)"):
        await oboe(server.url(), **{option: 0.05})
    await server.deserted()
