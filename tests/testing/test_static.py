"""A user's own payload, with each fault."""

import gzip
import json
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from twisted_oboe import HTTPStatusError, Reconnect, StreamTimeout, TransportError, items, oboe

BODY = b'{"rows": [1, 22, "\xc3\xa9"]}'


@pytest.mark.parametrize("packs", [False, True])
async def test_cut_at_every_byte(oboe_testserver, packs):
    with urlopen(oboe_testserver.serve(BODY, gzip=packs)) as answer:
        sent = answer.read()
    assert (gzip.decompress(sent) if packs else sent) == BODY
    for at in range(len(sent) + 1):
        stream = oboe(oboe_testserver.serve(BODY, after=at, gzip=packs))
        with pytest.raises(TransportError, match="cut"):
            await stream
        assert stream.bytes_received == at


async def test_stalled_in_pieces_and_with_a_status(oboe_testserver):
    found = []
    with pytest.raises(StreamTimeout):
        url = oboe_testserver.serve(BODY, stall=12, chunk=5)
        await oboe(url, idle_timeout=0.5).node("!.rows.*", found.append)
    with pytest.raises(HTTPStatusError) as caught:
        await oboe(oboe_testserver.serve({"error": "no"}, status=422))
    assert (found, caught.value.status, caught.value.json) == ([1], 422, {"error": "no"})


@pytest.mark.parametrize(("faults", "status"), [({}, 503), ({"status": 429}, 429)])
async def test_failing_twice(oboe_testserver, faults, status):
    url = oboe_testserver.serve(BODY, failures=2, **faults)
    for _ in range(2):
        with pytest.raises(HTTPStatusError, match=str(status)):
            await oboe(url)
    assert await oboe(url, method="POST", json=[1], headers={"X-Mine": "a"}) == json.loads(BODY)
    last = oboe_testserver.requests[2]
    assert (last.method, last.headers["x-mine"], last.body) == ("POST", "a", b"[1]")
    assert url.endswith(last.path) and len(oboe_testserver.requests) == 3


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("more", [{}, {"gzip": True, "chunk": 7, "interval": 0}])
async def test_a_feed_that_drops(oboe_testserver, end, more):
    feed = "".join(f": hello\n\nid: e{n}\ndata: {n}\n\n" for n in range(5)) + "data: [DONE]\n\n"
    url = oboe_testserver.serve(feed.replace("\n", end), "feed.sse", drop=2, **more)
    assert [n async for n in items(url, "!", reconnect=Reconnect(backoff=0.001))] == [*range(5)]
    assert [each.headers.get("last-event-id") for each in oboe_testserver.requests] == [
        None,
        "e1",
        "e3",
    ]


async def test_a_file_is_typed_by_its_extension(oboe_testserver):
    assert await oboe(oboe_testserver.serve("1\n2\n", "é a/rows.jsonl", _=1)) == [1, 2]
    assert await oboe(oboe_testserver.serve(gzip.compress(b"1\n2\n"), "rows.jsonl.gz")) == [1, 2]


@pytest.mark.parametrize(
    "query", ["chnk=1", "gzp", "after=-1", "drop=1", "gzip=maybe", "status=99"]
)
def test_a_mistyped_parameter_is_named(oboe_testserver, query):
    with pytest.raises(HTTPError) as caught:
        urlopen(f"{oboe_testserver.serve(BODY)}?{query}")
    assert caught.value.code == 400 and query.partition("=")[0] in caught.value.read().decode()
    assert urlopen(oboe_testserver.url("/static/json/body.json?chnk=1&chunk=9")).read() == BODY


@pytest.mark.parametrize("name", ["../secret", "%2e%2e%2fsecret", "link", "a%00", "."])
def test_nothing_outside_the_folder_is_served(oboe_testserver, name):
    (secret := oboe_testserver.static.parent / "secret").write_text("1")
    (oboe_testserver.static / "link").symlink_to(secret)
    with pytest.raises(HTTPError, match="404"):
        urlopen(oboe_testserver.url(f"/static/{name}"))
