import codecs
import io
import os
import threading
from urllib.request import urlopen

import pytest
from twisted.internet.threads import deferToThread

from tests.network import response
from twisted_oboe import TransportError, scan


@pytest.mark.parametrize("mode", [("rb", 0), ("rb", -1), ("r", -1)])
def test_a_pipe_that_must_not_block_is_waited_for(mode):
    def write_late():
        os.write(write_end, b"2\n")
        os.close(write_end)

    read_end, write_end = os.pipe()
    os.set_blocking(read_end, False)
    os.write(write_end, b"1\n")
    threading.Timer(0.05, write_late).start()
    with open(read_end, *mode) as pipe:
        assert list(scan(pipe, "!", framing="multiple")) == [1, 2]


def test_an_objects_own_read_is_never_bypassed(tmp_path):
    class Decrypting(io.BytesIO):
        def read(self, size):
            return super().read(size).replace(b"?", b"1")

    class OnlyRead(io.TextIOBase):
        read = staticmethod(io.StringIO("[1]").read)

    (tmp_path / "a").write_bytes('["é"]'.encode("cp1252"))
    with (tmp_path / "a").open("rb") as file:
        assert list(scan(codecs.getreader("cp1252")(file), "!.*")) == ["é"]
    assert list(scan(Decrypting(b"[?]"), "!.*")) == list(scan(OnlyRead(), "!.*")) == [1]


@pytest.mark.parametrize(("method", "words"), [("deliverBody", "items"), ("iter_bytes", "httpx")])
def test_a_response_that_cannot_be_read_says_what_to_pass(method, words):
    with pytest.raises(TypeError, match=words):
        scan(type("Response", (), {method: None, "read": None})(), "!")


async def test_a_cut_body_from_urlopen_is_an_error(network):
    def read():
        with urlopen(server.url()) as body:
            return list(scan(body, "!", framing="multiple"))

    server = network.scripted(lambda peer: peer.send_and_close(response(b"1\n2\n")[:-2]))
    with pytest.raises(TransportError, match="cut"):
        await deferToThread(read)
