"""Against servers that we did not write."""

import json
import socket
import subprocess

import brotli
import pytest
import trustme
from backports import zstd
from twisted.internet import reactor, ssl
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS

from tests import outside
from twisted_oboe import HTTPStatusError, TransportError, oboe, post

ROWS = [{"id": number, "text": f"é{number}" * 10} for number in range(1000)]
CONFIGURATION = """
default_type application/json;
server {{
    listen 127.0.0.1:{http};
    listen 127.0.0.1:{https} ssl;
    listen unix:{home}/socket;
    ssl_certificate {home}/server.pem; ssl_certificate_key {home}/server.pem;
    root {home};
    add_header X-Requests $connection_requests;
    location /gzip/ {{ alias {home}/; gzip on; gzip_types application/json; }}
    location /chunked/ {{ alias {home}/; ssi on; ssi_types application/json; }}
    location /slow/ {{ alias {home}/; limit_rate 40k; }}
    location ~ \\.(br|zstd)$ {{ add_header Content-Encoding $1; }}
    location /small {{ client_max_body_size 1k; return 200 '{{}}'; }}
}}
server {{
    listen 127.0.0.1:{strict} ssl; listen 127.0.0.1:{other} ssl;
    ssl_certificate {home}/server.pem; ssl_certificate_key {home}/server.pem;
    ssl_client_certificate {home}/ca.pem; ssl_verify_client on;
    location /who {{ return 200 '"$ssl_client_verify"'; }}
    location /away {{ return 302 https://127.0.0.1:{other}/who; }}
}}
"""


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    home = tmp_path_factory.mktemp("nginx")
    authority, http, https = trustme.CA(), outside.free_port(), outside.free_port()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(home / "server.pem")
    (home / "rows.json").write_text(json.dumps(ROWS))
    authority.cert_pem.write_to_path(home / "ca.pem")
    client = authority.issue_cert("client.test")
    client.cert_chain_pems[0].write_to_path(home / "client.crt")
    client.private_key_pem.write_to_path(home / "client.key")
    client.private_key_and_cert_chain_pem.write_to_path(home / "client.pem")
    for suffix, module in (("br", brotli), ("zstd", zstd)):
        (home / f"rows.{suffix}").write_bytes(module.compress(json.dumps(ROWS).encode()))
    ports = {
        "http": http,
        "https": https,
        "strict": outside.free_port(),
        "other": outside.free_port(),
    }
    with outside.nginx(home, CONFIGURATION.format(home=home, **ports), https):
        yield {
            "home": home,
            "strict": f"https://127.0.0.1:{ports['strict']}",
            "http": f"http://127.0.0.1:{http}",
            "https": f"https://127.0.0.1:{https}",
            "policy": BrowserLikePolicyForHTTPS(
                ssl.Certificate.loadPEM(authority.cert_pem.bytes())
            ),
        }


async def test_gzip(nginx):
    stream = oboe(nginx["http"] + "/gzip/rows.json")
    assert await stream == ROWS
    assert stream.header("content-encoding") == "gzip"
    assert stream.bytes_received < len(json.dumps(ROWS)) / 5


async def test_chunked(nginx):
    with socket.create_connection(("127.0.0.1", int(nginx["http"].split(":")[2]))) as plain:
        plain.sendall(b"GET /chunked/rows.json HTTP/1.1\r\nHost: x\r\n\r\n")
        assert b"Transfer-Encoding: chunked" in plain.recv(1000)
    assert await oboe(nginx["http"] + "/chunked/rows.json") == ROWS


async def test_keep_alive_outlasts_an_error_status(nginx, network):
    await oboe(nginx["http"] + "/rows.json", pool=network.pool)
    with pytest.raises(HTTPStatusError, match="404"):
        await oboe(nginx["http"] + "/none.json", pool=network.pool)
    stream = oboe(nginx["http"] + "/rows.json", pool=network.pool)
    assert await stream == ROWS and stream.header("x-requests") == "3"


async def test_rate_limited_rows_come_before_the_body_has(nginx):
    received = []
    stream = oboe(nginx["http"] + "/slow/rows.json")
    assert await stream.node("!.*", lambda: received.append(stream.bytes_received)) == ROWS
    assert received[0] < received[-1] / 2


async def test_https(nginx):
    agent = Agent(reactor, nginx["policy"])
    assert await oboe(nginx["https"] + "/gzip/rows.json", agent=agent) == ROWS
    with pytest.raises(TransportError, match=r"certificate of .* is not for that name"):
        await oboe(nginx["https"].replace("127.0.0.1", "localhost"), agent=agent)


async def test_a_certificate_that_is_not_trusted_is_refused(nginx):
    with pytest.raises(TransportError, match=r"certificate of .* is not trusted"):
        await oboe(nginx["https"] + "/rows.json")


@pytest.mark.parametrize("coding", ["br", "zstd"])
async def test_brotli_and_zstd(nginx, coding):
    stream = oboe(f"{nginx['http']}/rows.{coding}")
    assert await stream == ROWS and stream.header("content-encoding") == coding


async def test_a_private_authority_is_trusted_only_where_it_is_named(nginx):
    url, ca_file = nginx["https"] + "/rows.json", nginx["home"] / "ca.pem"
    assert await oboe(url, ca_file=ca_file) == ROWS
    with pytest.raises(TransportError, match=r"is not trusted.*ca_file="):
        await oboe(url)
    with pytest.raises(TransportError, match="is not for that name"):
        await oboe(url.replace("127.0.0.1", "localhost"), ca_file=ca_file)


async def test_a_client_certificate_goes_to_the_first_origin_only(nginx):
    home, url = nginx["home"], nginx["strict"]
    trust = {"ca_file": home / "ca.pem"}
    for cert in (home / "client.pem", (home / "client.crt", home / "client.key")):
        assert await oboe(url + "/who", client_cert=cert, **trust) == "SUCCESS"
    for path, more in (("/who", {}), ("/away", {"client_cert": home / "client.pem"})):
        with pytest.raises(HTTPStatusError, match="400"):
            await oboe(url + path, **trust, **more)
    for bad in (
        {"client_cert": home / "client.crt"},
        {"ca_file": home / "conf"},
        {"ca_file": "no"},
    ):
        with pytest.raises(ValueError, match=r"PEM|No such file"):
            oboe(url, **bad)


async def test_a_unix_socket(nginx):
    assert await oboe("http://docker/rows.json", unix_socket=nginx["home"] / "socket") == ROWS
    with pytest.raises(TransportError, match=r"the socket .*none"):
        await oboe("http://docker/", unix_socket=nginx["home"] / "none")


async def test_an_upload_that_is_too_large(nginx):
    with pytest.raises(HTTPStatusError, match="413"):
        await post(nginx["http"] + "/small", data=bytes(50_000_000), timeout=20)


@pytest.fixture(scope="module")
def tinyproxy(tmp_path_factory):
    program, home, port = (
        outside.program("tinyproxy"),
        tmp_path_factory.mktemp("p"),
        outside.free_port(),
    )
    lines = [f"Port {port}", "Listen 127.0.0.1", "BasicAuth user secret", f'LogFile "{home}/log"']
    (home / "conf").write_text("\n".join([*lines, "Timeout 60", ""]))
    with subprocess.Popen([program, "-d", "-c", home / "conf"]) as process:
        outside.await_port(process, port)
        yield f"http://user:secret@127.0.0.1:{port}", home / "log"
        process.kill()


@pytest.mark.parametrize(("scheme", "verb"), [("http", "GET http"), ("https", "CONNECT 127")])
async def test_a_proxy_with_a_password(nginx, tinyproxy, monkeypatch, scheme, verb):
    proxy, log = tinyproxy
    url, trust = nginx[scheme] + "/rows.json", {"ca_file": nginx["home"] / "ca.pem"}
    assert await oboe(url, proxy=proxy, **trust) == ROWS
    assert verb in log.read_text()
    wrong = proxy.replace("secret", "secret2")
    monkeypatch.setenv(f"{scheme}_proxy", wrong)
    monkeypatch.setenv("no_proxy", "")
    for option in (wrong, "env"):
        with pytest.raises((HTTPStatusError, TransportError), match=r"answered 40[17]") as caught:
            await oboe(url, proxy=option, **trust)
        assert "secret" not in str(caught.value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert await oboe(url, proxy="env", **trust) == ROWS


def test_both_commands_take_the_connection_flags(nginx, tinyproxy, tmp_path):
    home = nginx["home"]
    flags = ["--proxy", tinyproxy[0], "--cacert", home / "ca.pem", "--cert", home / "client.crt"]
    flags += ["--key", home / "client.key"]
    by_socket = ["--unix-socket", home / "socket"]
    for url, pattern, more, expected in [
        (nginx["strict"] + "/who", "!", flags, "SUCCESS"),
        ("http://docker/rows.json", "![7].id", by_socket, 7),
    ]:
        printed = subprocess.check_output([outside.script("oboe"), url, pattern, *more])
        output = tmp_path / str(expected)
        crawl = [outside.script("twistd"), "-n", "--pidfile=", "oboe-crawl", "--start", url]
        subprocess.check_output([*crawl, "--emit", pattern, "--output", output, *more])
        assert json.loads(printed) == json.loads(output.read_text())["value"] == expected
