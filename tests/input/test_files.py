import bz2
import codecs
import fileinput
import gzip
import io
import itertools
import lzma
import mmap
import os
import socket
import tarfile
import tempfile
import threading
import zipfile
from contextlib import ExitStack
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


def files_of_the_standard_library(stack, path):
    data = path.read_bytes()
    for mode, given in (("w+", data.decode()), ("w+b", data)):
        spooled = [tempfile.SpooledTemporaryFile(size, mode) for size in (0, 1)]  # noqa: SIM115
        for file in (*spooled, tempfile.TemporaryFile(mode), tempfile.NamedTemporaryFile(mode)):  # noqa: SIM115
            file.write(given)
            file.seek(0)
            yield file
    for module, mode in itertools.product((gzip, bz2, lzma), ("rb", "rt")):
        yield module.open(io.BytesIO(module.compress(data)), mode)
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, "a")
    yield stack.enter_context(zipfile.ZipFile(path.with_suffix(".zip"))).open("a")
    with tarfile.open(path.with_suffix(".tar"), "w") as archive:
        archive.add(path, "a")
    for mode in ("r", "r|"):
        archive = stack.enter_context(tarfile.open(path.with_suffix(".tar"), mode))  # noqa: SIM115
        yield archive.extractfile(archive.next())
    for mode in ("r", "rb", "rwb"):
        ours, theirs = map(stack.enter_context, socket.socketpair())
        theirs.sendall(data)
        theirs.shutdown(socket.SHUT_WR)
        yield ours.makefile(mode)
    yield mmap.mmap(stack.enter_context(path.open()).fileno(), 0, access=mmap.ACCESS_READ)
    yield codecs.open(path, encoding="utf-8")  # noqa: SIM115
    yield codecs.EncodedFile(path.open("rb"), "utf-8")
    yield from (io.FileIO(path), io.StringIO(data.decode()), path.open("r+b"), path.open())
    yield from (os.popen(f"cat {path}"), urlopen(path.as_uri()))
    yield fileinput.FileInput(path)  # noqa: SIM115


def test_each_kind_of_file_in_the_standard_library(tmp_path):
    (tmp_path / "a").write_text('[1,\n"é"]')
    with ExitStack() as stack:
        for file in files_of_the_standard_library(stack, tmp_path / "a"):
            assert list(scan(stack.enter_context(file), "!.*")) == [1, "é"], file
