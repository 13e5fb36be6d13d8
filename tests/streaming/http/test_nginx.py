"""Against a server that we did not write."""

import json
import socket
import subprocess

import pytest
import trustme
from twisted.internet import reactor, ssl
from twisted.web.client import Agent, BrowserLikePolicyForHTTPS

from tests import outside
from twisted_oboe import HTTPStatusError, TransportError, oboe

ROWS = [{"id": number, "text": f"é{number}" * 10} for number in range(1000)]
CONFIGURATION = """
daemon off; master_process off; pid {home}/pid; error_log {home}/errors;
events {{}}
http {{
    access_log off;
    client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
    uwsgi_temp_path {home}; scgi_temp_path {home};
    default_type application/json;
    server {{
        listen 127.0.0.1:{http};
        listen 127.0.0.1:{https} ssl;
        ssl_certificate {home}/server.pem; ssl_certificate_key {home}/server.pem;
        root {home};
        add_header X-Requests $connection_requests;
        location /gzip/ {{ alias {home}/; gzip on; gzip_types application/json; }}
        location /chunked/ {{ alias {home}/; ssi on; ssi_types application/json; }}
        location /slow/ {{ alias {home}/; limit_rate 40k; }}
    }}
}}
"""


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    program, home = outside.program("nginx"), tmp_path_factory.mktemp("nginx")
    authority, http, https = trustme.CA(), outside.free_port(), outside.free_port()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(home / "server.pem")
    (home / "rows.json").write_text(json.dumps(ROWS))
    (home / "conf").write_text(CONFIGURATION.format(home=home, http=http, https=https))
    with subprocess.Popen([program, "-c", home / "conf", "-e", home / "errors"]) as process:
        outside.await_port(process, https)
        yield {
            "http": f"http://127.0.0.1:{http}",
            "https": f"https://127.0.0.1:{https}",
            "policy": BrowserLikePolicyForHTTPS(
                ssl.Certificate.loadPEM(authority.cert_pem.bytes())
            ),
        }
        process.terminate()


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
