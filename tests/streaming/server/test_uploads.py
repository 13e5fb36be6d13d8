"""Request bodies, on a plain `Site` and live."""

import gzip
import json
import os
import random
import subprocess
import sys
import zlib
from types import SimpleNamespace

import pytest
import treq
import trustme
from klein import Klein
from twisted.internet import reactor, ssl
from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint, connectProtocol, wrapClientTLS
from twisted.internet.error import ConnectionLost
from twisted.internet.protocol import Protocol
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS
from twisted.web.iweb import UNKNOWN_LENGTH, IBodyProducer
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site
from zope.interface import implementer

from tests import outside
from tests.network import chunk, sleep, until
from twisted_oboe import (
    JSONSyntaxError,
    LimitExceeded,
    Limits,
    OboeError,
    StreamingSite,
    StreamTimeout,
    TransportError,
    items,
    oboe,
    relay,
)

LINES = b"Content-Type: application/x-ndjson"
CHUNKED = b"Transfer-Encoding: chunked"
GET = b"GET /plain HTTP/1.1\r\nHost: a\r\n\r\n"


def post(*lines, path=b"/ingest"):
    return b"\r\n".join([b"POST %s HTTP/1.1" % path, b"Host: a", *lines, b"", b""])


def sized(body, *lines, **where):
    return post(LINES, b"Content-Length: %d" % len(body), *lines, **where) + body


class Ingest(Resource):
    """Answers with the number of records, or with 400 at an error."""

    isLeaf = True

    def __init__(self, take=None, answers=True, **options):
        self.records, self.errors = [], []
        self._take, self._answers, self._options = take or self.records.append, answers, options

    def render_GET(self, request):
        return b"got"

    def render_POST(self, request):
        if request.args.get(b"refuse"):
            request.setResponseCode(403)
            return b"refused"
        gone = []
        request.notifyFinish().addErrback(gone.append)

        def answer(outcome):
            if isinstance(outcome, Failure):
                self.errors.append(outcome.value)
                request.setResponseCode(400)
            if self._answers and not gone:
                request.write(b"%d" % len(self.records))
                request.finish()

        oboe(request, keep=False, **self._options).node("!", self._take).when_done().addBoth(answer)
        return NOT_DONE_YET


class Line:
    """One connection on a fake clock."""

    def __init__(self, resource=None, site=StreamingSite, **options):
        self.clock = Clock()
        self.resource = resource or Ingest(reactor=self.clock, **options)
        live = {"live": ["/ingest", "/bulk/*"]} if site is StreamingSite else {}
        self.protocol = site(self.resource, reactor=self.clock, **live).buildProtocol(None)
        self.transport = StringTransport(lenient=True)
        self.protocol.makeConnection(self.transport)

    def send(self, *parts):
        for part in parts:
            self.clock.advance(0)
            self.protocol.dataReceived(part)
        self.clock.advance(0)
        return self.transport.value()

    def close(self):
        self.protocol.connectionLost(Failure(ConnectionLost()))
        self.clock.advance(0)
        assert not self.clock.getDelayedCalls()


def statuses(sent):
    return [int(part[:3]) for part in sent.split(b"HTTP/1.1 ")[1:]]


def test_pipelined_requests_are_answered_in_order_wherever_they_are_cut():
    smuggled = b'"' + GET + b'"'
    requests = [
        (sized(b"1\n2\n"), 200),
        (GET, 200),
        (post(LINES, CHUNKED, path=b"/bulk/a?b") + chunk(b"3\n4") + chunk(b"\n") + chunk(b""), 200),
        (sized(b"5\n", path=b"/not/live"), 200),
        (sized(smuggled, path=b"/ingest?refuse=1"), 403),
        (sized(b"?" + smuggled), 400),
    ]
    for seed in range(300):
        rng, line = random.Random(seed), Line()
        some = rng.choices(requests, k=6)
        data = b"".join(request for request, _ in some)
        cuts = sorted(rng.sample(range(1, len(data)), rng.choice([0, 3, 40])))
        line.send(*(data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)))
        assert statuses(line.send()) == [status for _, status in some], seed
        assert not line.transport.disconnecting and line.transport.producerState == "producing"
        line.close()


def test_other_paths_give_the_bytes_of_a_plain_site(monkeypatch):
    monkeypatch.setattr("twisted.web.server.datetimeToString", lambda: b"now")
    form = b"Content-Type: application/x-www-form-urlencoded"
    for request in [
        GET + sized(b"1\n", b"Expect: 100-continue", path=b"/other") + GET,
        post(form, b"Content-Length: 8", path=b"/ingest/more") + b"refuse=1",
        post(CHUNKED, path=b"/other") + b"zz\r\n",
        post(b"Content-Length: 1", CHUNKED),
        b"GET /ingest HTTP/1.0\r\n\r\n",
        b"nonsense\r\n\r\n",
    ]:
        ours, plain = Line(), Line(site=Site)
        assert ours.send(request) == plain.send(request) != b""
        assert ours.transport.disconnecting == plain.transport.disconnecting


def test_continue_is_sent_once_the_resource_reads_and_not_if_it_refuses():
    requests, expect = [], b"Expect: 100-continue"
    waiting = Resource()
    waiting.isLeaf, waiting.render = True, lambda request: requests.append(request) or NOT_DONE_YET
    line = Line(waiting)
    assert line.send(post(expect, CHUNKED)) == b""
    stream = oboe(requests[0], reactor=line.clock)
    assert line.send() == b"HTTP/1.1 100 Continue\r\n\r\n"
    with pytest.raises(ValueError, match="only once"):
        oboe(requests[0])
    with pytest.raises(RuntimeError, match="is live"):
        requests[0].content.read()
    line.send(chunk(b"[1]") + chunk(b""))
    assert stream.root() == [1]
    line = Line()
    sent = line.send(post(expect, b"Content-Length: 9", path=b"/ingest?refuse=1"), GET)
    assert statuses(sent) == [403] and b"Connection: close" in sent and line.transport.disconnecting


@pytest.mark.parametrize("answers", [True, False])
@pytest.mark.parametrize(
    ("rest", "seconds", "error", "status"),
    [
        (b"", 60, StreamTimeout, 408),
        (b"zz\r\n" + GET, 0, TransportError, 400),
        (chunk(b"oops\n"), 60, JSONSyntaxError, 408),
        (chunk(b" " * 100), 60, LimitExceeded, 408),
    ],
)
def test_a_bad_upload_fails_its_stream_and_ends_its_connection(
    rest, seconds, error, status, answers
):
    line = Line(answers=answers, limits=Limits(max_bytes=50))
    line.send(post(LINES, CHUNKED), chunk(b"{}\n") + rest)
    line.clock.pump([seconds, 1, 5])
    assert line.resource.records == [{}] and list(map(type, line.resource.errors)) == [error]
    assert statuses(line.send()) == [400 if answers else status] and line.transport.disconnecting
    line.close()


def test_a_cut_upload_fails_even_between_records_and_silence_ends_a_request_that_nobody_reads():
    line = Line()
    line.send(post(LINES, b"Content-Length: 9"), b"{}\n")
    line.close()
    assert line.resource.records == [{}] and "cut before" in str(line.resource.errors[0])
    deaf = Resource()
    deaf.isLeaf, deaf.render = True, lambda request: NOT_DONE_YET
    line = Line(deaf)
    line.send(post(CHUNKED))
    line.clock.pump([60, 0])
    assert statuses(line.send()) == [408] and line.transport.disconnecting
    line.close()


def test_a_slow_callback_holds_the_sender_and_is_no_stall():
    waits = []
    line = Line(take=lambda node: waits.append(Deferred()) or waits[-1])
    line.send(post(LINES, CHUNKED), chunk(b"{}\n{}\n"))
    line.clock.pump([100] * 3)
    assert line.transport.producerState == "paused" and not line.resource.errors
    waits[0].callback(None)
    waits[1].callback(None)
    assert statuses(line.send(chunk(b""))) == [200] and line.transport.producerState == "producing"


@pytest.mark.parametrize("count", [10, 50_000])
def test_on_a_plain_site_reading_goes_on_after_the_answer(count):
    class Accepting(Resource):
        isLeaf = True

        def render(self, request):
            oboe(request, reactor=line.clock).node("!", found.append)
            return request.content.read(2)

    line, found = Line(Accepting(), Site), []
    body = gzip.compress(b"".join(b"%d\n" % n for n in range(count)), 0)
    assert line.send(sized(body, b"Content-Encoding: gzip")).endswith(body[:2])
    while line.clock.getDelayedCalls() and len(found) < count:
        line.clock.advance(0)
    assert found == list(range(count))


# With real clients


@pytest.fixture(params=[False, True], ids=["http", "https"])
def security(request, tmp_path):
    if not request.param:
        return SimpleNamespace(server=None, root=None, flags=[])
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.bytes()
    root = ssl.Certificate.loadPEM(authority.cert_pem.bytes())
    server = ssl.PrivateCertificate.loadPEM(pem).options()
    return SimpleNamespace(server=server, root=root, flags=["--cacert", tmp_path / "ca"])


class Bare(Protocol):
    received, is_closed = b"", False

    def dataReceived(self, data):
        self.received += data

    def connectionLost(self, reason):
        self.is_closed = True


async def connected(server, security):
    endpoint = HostnameEndpoint(reactor, "127.0.0.1", server.port.getHost().port)
    if security.root:
        endpoint = wrapClientTLS(ssl.optionsForClientTLS("127.0.0.1", security.root), endpoint)
    return await connectProtocol(endpoint, Bare())


async def by_socket(server, security, headers, length, parts):
    client = await connected(server, security)
    lines = [f"{name}: {value}".encode() for name, value in headers.items()]
    client.transport.write(post(*lines, b"Content-Length: %d" % length if length else CHUNKED))
    async for part in parts:
        client.transport.write(part if length else chunk(part))
    client.transport.write(b"" if length else chunk(b""))
    await until(lambda: client.received.endswith(b"0\r\n\r\n"))
    client.transport.loseConnection()
    return client.received.split(b"\r\n")[-4]


async def by_treq(server, security, headers, length, parts):
    async def write(consumer):
        async for part in parts:
            consumer.write(part)

    @implementer(IBodyProducer)
    class Producer:
        pauseProducing = resumeProducing = stopProducing = lambda self: None

        def startProducing(self, consumer):
            return Deferred.fromCoroutine(write(consumer))

    Producer.length = length or UNKNOWN_LENGTH
    agent = Agent(reactor, BrowserLikePolicyForHTTPS(security.root))
    answer = await treq.post(server.url("/ingest"), Producer(), headers=headers, agent=agent)
    return await answer.content()


async def by_curl(server, security, headers, length, parts):
    headers = headers | ({"Content-Length": length, "Transfer-Encoding": ""} if length else {})
    # The wrapper that counts connections hides the site's answer to ALPN.
    command = [outside.program("curl"), "-sS", "--no-alpn", "--noproxy", "*", *security.flags]
    command += ["-X", "POST", "-T", "."]
    command += [
        word for name, value in headers.items() for word in ("-H", f"{name}: {value}".strip())
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, server.url("/ingest")], bufsize=0, **pipes) as process:
        try:
            async for part in parts:
                process.stdin.write(part)
            process.stdin.close()
            await until(lambda: process.poll() is not None)
            return process.stdout.read()
        finally:
            process.kill()


def two_records(resource, packs):
    packer = zlib.compressobj(wbits=31)
    parts = [b'{"n": 1}\n', b'{"n": 2}\n']
    if packs:
        parts = [
            packer.compress(parts[0]) + packer.flush(zlib.Z_SYNC_FLUSH),
            packer.compress(parts[1]),
        ]
        parts[1] += packer.flush()

    async def sent():
        yield parts[0]
        await until(lambda: resource.records, patience=20)
        yield parts[1]

    headers = {"Content-Type": "application/x-ndjson"} | (
        {"Content-Encoding": "gzip"} if packs else {}
    )
    return headers, len(b"".join(parts)), sent()


@pytest.mark.parametrize("client", [by_socket, by_treq, by_curl])
@pytest.mark.parametrize("has_length", [False, True])
@pytest.mark.parametrize("packs", [False, True])
async def test_the_first_record_comes_before_the_second_is_sent(
    network, security, client, has_length, packs
):
    resource = Ingest()
    server = network.serve(StreamingSite(resource, live="/ingest"), security.server)
    headers, length, parts = two_records(resource, packs)
    assert await client(server, security, headers, length * has_length, parts) == b"2"
    assert resource.records == [{"n": 1}, {"n": 2}]


async def output_of(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            await until(lambda: process.poll() is not None, patience=100)
            return process.stdout.read()
        finally:
            process.kill()


async def test_a_client_that_sends_all_before_it_reads_gets_an_early_answer(network, security):
    server = network.serve(StreamingSite(Ingest(), live=["/ingest"]), security.server)
    program = """
import ssl, sys, urllib.request as r
context = ssl.create_default_context(cafile=sys.argv[3] if sys.argv[2:] else None)
opener = r.build_opener(r.ProxyHandler({}), r.HTTPSHandler(context=context))
try:
    opener.open(sys.argv[1], b"?" * 30_000_000)
except r.HTTPError as error:
    print(error.code)
"""
    printed = await output_of(program, server.url("/ingest"), *security.flags)
    assert printed == b"400\n"
    await server.deserted()


async def test_while_one_sender_waits_others_are_answered(network):
    server = network.serve(StreamingSite(Ingest(lambda node: Deferred()), live=["/ingest"]))
    client = await connected(server, SimpleNamespace(root=None))
    client.transport.write(sized(b"{}\n" * 20_000_000))
    await sleep(0.3)
    assert await (await treq.get(server.url(), pool=network.pool)).content() == b"got"
    assert len(client.transport.dataBuffer) - client.transport.offset > 30_000_000
    client.transport.abortConnection()
    for protocol in server.protocols:
        protocol.transport.resumeProducing()


async def test_a_gigabyte_goes_through_in_flat_memory_and_with_no_file(network, engine):
    def figures():
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE"), len(
                os.listdir("/proc/self/fd")
            )

    def take(node):
        seen.append(figures())

    class Counting(Ingest):
        def render_POST(self, request):
            stream = oboe(request, keep=False).node("!.mark", take)
            stream.when_done().addCallback(
                lambda _: (request.write(b"%d" % stream.bytes_received), request.finish())
            )
            return NOT_DONE_YET

    seen, server = [], network.serve(StreamingSite(Counting(), live=["/ingest"]))
    program = """
import http.client, sys
client = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
block = b'{"t":"%s"}\\n' % (b"x" * 991) * int(sys.argv[2]) + b'{"mark":1}\\n'
client.request("POST", "/ingest", [block] * 100, {"Content-Type": "application/jsonl"})
print(client.getresponse().read().decode())
"""
    lines = 10_000 if engine == "c" else 400  # The Python engine would take minutes.
    printed = await output_of(program, server.port.getHost().port, lines)
    assert int(printed) > 100_000 * lines and len(seen) == 100
    assert seen[-1][0] - seen[0][0] < 20e6 and seen[-1][1] <= seen[0][1]


async def test_klein(network):
    app = Klein()

    @app.route("/double", methods=["POST"])
    async def double(request):
        try:
            return json.dumps([2 * number async for number in items(request, "!.*")])
        except OboeError as error:
            request.setResponseCode(400)
            return str(error)

    url = network.serve(StreamingSite(app.resource(), live=["/double"])).url("/double")
    assert await oboe(url, method="POST", data=b"[1, 2]") == [2, 4]
    answer = await treq.post(url, b"[1, ?" + b" " * 10**6, pool=network.pool)
    assert answer.code == 400 and "line 1, column 5" in await answer.text()


NGINX = """
server {{
    listen 127.0.0.1:{port};
    location / {{ proxy_pass {url}; }}
    location /ingest {{
        proxy_pass {url}; proxy_request_buffering off; proxy_http_version 1.1;
    }}
}}
"""


async def test_behind_nginx_records_come_in_and_events_go_out_at_once(network, tmp_path):
    async def events():
        yield {"event": "first", "id": "1", "data": 1}
        await until(lambda: found, patience=20)
        yield {"data": 2}

    class Both(Ingest):
        def render_GET(self, request):
            relay(events(), request, framing="events")
            return NOT_DONE_YET

    found, resource, port = [], Both(), outside.free_port()
    url = network.serve(StreamingSite(resource, live=["/ingest"])).url("")
    with outside.nginx(tmp_path, NGINX.format(port=port, url=url), port):
        proxy = SimpleNamespace(url=lambda path: f"http://127.0.0.1:{port}{path}")
        headers, _, parts = two_records(resource, False)
        assert await by_treq(proxy, SimpleNamespace(root=None), headers, None, parts) == b"2"
        await oboe(proxy.url("/events")).node("!", found.append)
    assert found == [1, 2]
