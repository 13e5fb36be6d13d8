"""What ordinary servers do, and ordinary callers ask, that Twisted or treq would get wrong."""

import http.server
import io
import re
import socket
import threading

import pytest
import trustme
from treq.testing import RequestTraversalAgent
from twisted.internet import reactor, ssl
from twisted.internet.defer import Deferred
from twisted.internet.task import Clock

from tests import outside
from tests.network import CHUNKED, chunk, head, response, sleep
from tests.streaming.http.test_http import redirect
from tests.streaming.wire import outcome
from twisted_oboe import HTTPStatusError, TransportError, get, items, oboe, post
from twisted_oboe.testing import root_resource


@pytest.mark.parametrize("status", [307, 308])
async def test_a_gets_body_is_sent_again_to_the_same_origin(network, status):
    url = network.site().url(f"/redirect?status={status}&to=/echoBackBody")
    assert await get(url, json={"q": 1}) == {"q": 1}
    assert await get(url, data="x" * 100_000) == "x" * 100_000
    with pytest.raises(HTTPStatusError, match=r"redirect to http://.*/echoBackBody that was not"):
        await get(url, data=io.BytesIO(b"1"))


async def test_any_other_redirect_of_a_body_is_an_error_that_names_its_target(network):
    away = network.scripted(response(b"{}"))
    for answer in (redirect(away.url("/b?key=secret"), 307), redirect("/b", 302)):
        with pytest.raises(HTTPStatusError, match="/b that was not followed"):
            await get(network.scripted(answer).url(), json=1)
    assert not away.requests


async def test_posts_to_a_server_that_closes_each_connection():
    class Echo(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

    with http.server.HTTPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        try:
            assert [await post(url, json=n) for n in range(100)] == list(range(100))
        finally:
            server.shutdown()


@pytest.fixture
def my_service(monkeypatch):
    """A resolver that knows one name, as Docker's does."""

    class Resolver:
        def resolveHostName(self, receiver, name, *rest, **options):
            known = {"my_service": "127.0.0.1"}.get(name, name)
            return real.resolveHostName(receiver, known, *rest, **options)

    real = reactor.installNameResolver(Resolver())
    yield
    reactor.installNameResolver(real)


async def test_a_name_with_an_underscore(network, my_service, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server = network.scripted(response(b"1"))
    url = server.url().replace("127.0.0.1", "my_service")
    assert await oboe(url) == await oboe(url, pool=network.pool) == 1
    assert await oboe(network.scripted(redirect(url)).url()) == 1
    assert "host: my_service:" in server.requests[0]
    pem = authority.issue_cert("other.test").private_key_and_cert_chain_pem.bytes()
    secure = network.scripted(response(b"1"), ssl.PrivateCertificate.loadPEM(pem).options())
    with pytest.raises(TransportError, match="is not for that name"):
        await oboe(secure.url().replace("127.0.0.1", "my_service"), ca_file=tmp_path / "ca.pem")
    assert not secure.requests


async def test_an_ipv6_address(network):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    server = network.scripted(response(b"1"), interface="::1")
    url = server.url().replace("127.0.0.1", "[::1]")
    assert await oboe(url) == await oboe(network.scripted(redirect(url)).url()) == 1
    assert "host: [::1]:" in server.requests[0]


async def test_a_cookie_that_is_not_ascii_is_taken_and_sent_back(network):
    first = response(b"", "Set-Cookie: city=Zürich", "Location: /b", status=302)
    last = response(b"[1]", "Set-Cookie: é=é")
    server = network.scripted(lambda peer: peer.send(last if peer.path == "/b" else first))
    stream = oboe(server.url(), cookies={"mine": "ø"})
    assert await stream == [1] and stream.header("set-cookie") == "é=é"
    assert "cookie: city=zürich; mine=ø" in server.requests[1]


async def test_long_headers_and_the_ones_that_twisted_changes(network):
    stream = oboe(network.scripted(response(b"[1]", "X-Long: " + "x" * 900_000)).url())
    assert await stream == [1] and len(stream.header("x-long")) == 900_000
    assert (stream.header("content-length"), stream.header("content-encoding")) == ("3", None)
    with pytest.raises(TransportError, match="longer than 1 MiB"):
        await oboe(network.scripted(response(b"[1]", "X-Long: " + "x" * 3_000_000)).url())


@pytest.mark.parametrize(
    "line", ["no colon", " folded", "Content-Length: x", "Transfer-Encoding: ?", "Cookie=secret"]
)
async def test_a_malformed_header_is_called_that(network, line):
    server = network.scripted(head(line) + b"[]")
    with pytest.raises(
        TransportError, match=f"a header .* malformed: '{re.split('[:=]', line)[0]}'$"
    ):
        await oboe(server.url())
    await server.deserted()


@pytest.mark.parametrize(
    "answer",
    [response(b"no", status=413), head("Transfer-Encoding: chunked", status=413) + chunk(b"no")],
    ids=["whole", "unfinished"],
)
async def test_a_refusal_during_an_upload(network, answer):
    peers = []

    def refuse(peer):
        peers.append(peer)
        peer.transport.pauseProducing()
        peer.send(answer)

    server = network.scripted(refuse)
    with pytest.raises(HTTPStatusError, match="413"):
        await post(server.url(), data=bytes(50_000_000), idle_timeout=0.5)
    peers[0].transport.resumeProducing()
    await server.deserted()


async def test_the_first_urls_extension_outlasts_a_redirect(network):
    answers = {"/data.jsonl": redirect("/blob/9f2c"), "/blob/9f2c": response(b"1\n2\n")}
    server = network.scripted(lambda peer: peer.send(answers[peer.path]))
    assert await oboe(server.url("/data.jsonl")) == [1, 2]


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("ISO-8859-1", "utf-8"), ("us-ascii", "utf-8"), ("windows-1252", "cp1252")],
)
async def test_a_latin_1_label_is_checked_against_the_body(network, label, encoding):
    for text in ("café", "é", "café €é"):
        body = f'["{text}"]'.encode(encoding)
        start = (
            CHUNKED[:-2] + b"Content-Type: application/json; charset=%s\r\n\r\n" % label.encode()
        )
        bytewise = b"".join(chunk(body[at : at + 1]) for at in range(len(body)))
        assert await oboe(network.scripted(start + bytewise + chunk(b"")).url()) == [text]
    forced = network.scripted(response('"é"'.encode(), f"Content-Type: a/b; charset={label}"))
    assert await oboe(forced.url(), encoding="latin-1") == "Ã©"


async def test_logins_and_our_own_headers(network):
    url = network.site().url("/echoBackHeaders")
    echoed = await oboe(url, auth=["u", "p"])
    assert echoed["authorization"] == "Basic dTpw" and echoed["accept"] == "*/*"
    assert echoed["user-agent"].startswith("twisted-oboe/")
    echoed = await oboe(url.replace("//", "//u:p@"), headers={"Authorization": "Bearer t"})
    assert echoed["authorization"] == "Bearer t"
    for auth in ("u:secret", ["u", "secret", 1], {"u": "secret"}):
        with pytest.raises(TypeError) as caught:
            oboe(url, auth=auth)
        assert "secret" not in str(caught.value)


async def test_a_callers_length_or_coding_frames_the_body(network):
    server = network.scripted(lambda peer: peer.send_and_close(response(b"1", "Connection: close")))
    await post(server.url(), data=b"abc", headers={"Content-Length": "3"})
    assert server.requests[0].count("content-length") == 1
    url = network.site().url
    chunked = {"data": b"[1]", "headers": {"Transfer-Encoding": "chunked"}}
    assert await post(url("/echoBackBody"), **chunked) == [1]
    assert "content-length" not in await post(url("/echoBackHeaders"), **chunked)
    with pytest.raises(ValueError, match="Content-Length"):
        post(server.url(), data=b"abc", headers={"Content-Length": "2"})


@pytest.mark.parametrize("target", ["//a/b", "/a;b?c=%2F", "/a//b/../c"])
async def test_the_target_is_requested_as_given(network, target):
    server = network.scripted(response(b"1"))
    await oboe(server.url(target))
    assert server.requests[0].startswith(f"get {target.lower()} http")


async def test_a_slow_head_is_a_sign_of_life(network):
    async def dawdle(peer):
        for part in [head(status=102)] * 4 + [b"HTTP/1.1 200 OK\r\n", b"A: b\r\n", b"C: d\r\n"]:
            peer.send(part)
            await sleep(0.15)
        peer.send(b"Content-Length: 1\r\n\r\n1")

    server = network.scripted(lambda peer: Deferred.fromCoroutine(dawdle(peer)))
    assert await oboe(server.url(), idle_timeout=0.55) == 1


@pytest.mark.parametrize("size", [1, 200_000])
def test_a_body_without_sockets(size):
    clock = Clock()
    agent = RequestTraversalAgent(root_resource(reactor=clock))
    stream = post("http://example.test/echoBackBody", json="x" * size, agent=agent, reactor=clock)
    done = outcome(stream.when_done())
    for _ in range(10):
        clock.advance(0)
        agent.flush()
    assert done == ["x" * size]


async def test_an_unused_proxy_in_the_environment_is_mentioned(monkeypatch):
    url = f"http://127.0.0.1:{outside.free_port()}/"
    monkeypatch.setenv("http_proxy", url)
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(TransportError, match=r'refused .* proxy="env"'):
        await oboe(url)
    with pytest.raises(TransportError, match=r"the proxy .* refused"):
        await oboe(url, proxy="env")


@pytest.mark.parametrize(
    "options",
    [
        {"proxy": "socks5://u:secret@127.0.0.1:1"},
        {"proxy": "env", "unix_socket": "s"},
        {"ca_file": "ca.pem", "agent": object()},
    ],
)
def test_connection_options_that_cannot_be(options):
    with pytest.raises(ValueError, match=r"proxy|agent") as caught:
        oboe("http://127.0.0.1:1/", **options)
    assert "secret" not in str(caught.value)


async def test_a_connection_whose_end_is_still_unread_is_not_reused(network):
    peers = []
    server = network.scripted(lambda peer: (peers.append(peer), peer.send(response(b"[]"))))
    assert await oboe(server.url(), method="POST") == []
    peers[0].transport.getHandle().shutdown(socket.SHUT_WR)
    assert await oboe(server.url(), method="POST") == []


async def test_a_part_is_an_error_unless_it_was_asked_for(network):
    def serve(extent):
        return network.scripted(
            response(b"[1]", f"Content-Range: bytes {extent}", status=206)
        ).url()

    with pytest.raises(HTTPStatusError, match=r"206.*none was asked for"):
        await oboe(serve("0-2/9"))
    assert await oboe(serve("0-2/9"), headers={"Range": "bytes=0-2"}) == [1]
    assert await oboe(serve("0-2/3")) == [1]


async def test_a_document_that_is_only_an_error_is_warned_of(network, warned):
    url = network.scripted(response(b'{"error": "bad key"}')).url()
    assert (await oboe(url), warned) == ({"error": "bad key"}, [])
    assert [each async for each in items(url, "!.data.*")] == []
    assert len(warned) == 1 and "bad key" in warned[0]
