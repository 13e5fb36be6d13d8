import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest
from backports import zstd

from tests.documents import every_cut, parse
from twisted_oboe import (
    IncompleteJSON,
    JSONSyntaxError,
    LimitExceeded,
    Limits,
    TransportError,
    scan,
)
from twisted_oboe.input import formats

PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstd.compress}
each_format = pytest.mark.parametrize("suffix", PACKERS)


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


@pytest.fixture(params=["with the extra", "without"])
def either_gzip(request, monkeypatch):
    if request.param == "without":
        monkeypatch.setattr(formats, "_installed", lambda module: module != "isal")


@each_format
def test_every_member_is_read_and_padding_is_passed_over(suffix, either_gzip):
    pack = PACKERS[suffix]
    for chunks in every_cut(pack(b"[1, 2") + bytes(4) + pack(b"3]") + b"\r\n"):
        assert parse(chunks) == [1, 23]


def test_a_gzip_header_with_all_its_parts(either_gzip):
    packed = gzip.compress(b"[1]")
    header = packed[:3] + b"\x1c" + packed[4:10] + b"\x02\0xy" + b"name\0comment\0"
    for chunks in every_cut(header + packed[10:]):
        assert parse(chunks) == [1]


@each_format
def test_truncation_and_damage_are_errors(suffix, either_gzip):
    packed = PACKERS[suffix](b"[1]")
    for cut in range(6, len(packed)):
        with pytest.raises(IncompleteJSON, match="cut short"):
            parse(packed[:cut])
    with pytest.raises(TransportError, match="damaged"):
        parse(packed + b"and some more text")


@each_format
def test_the_name_inside_the_suffix_gives_the_framing(suffix, tmp_path):
    (tmp_path / f"x.jsonl.{suffix}").write_bytes(PACKERS[suffix](b"1\n2"))
    assert list(scan(tmp_path / f"x.jsonl.{suffix}", "!")) == [1, 2]


def test_three_layers_and_no_more():
    packed = zstd.compress(bz2.compress(gzip.compress(b"[1]")))
    assert parse(packed) == [1]
    with pytest.raises(JSONSyntaxError, match="more than 3 times"):
        parse(lzma.compress(packed))


@pytest.mark.parametrize("suffix", [*PACKERS, "zip", "bz2 in a zip"])
def test_a_bomb_runs_in_flat_memory(suffix):
    blanks = b"[" + b" " * 30_000_000 + b"1]"
    method = zipfile.ZIP_DEFLATED if suffix == "zip" else zipfile.ZIP_BZIP2
    bomb = PACKERS.get(suffix, lambda data: zipped({"a.json": data}, method))(blanks)
    tracemalloc.start()
    try:
        assert list(scan(bomb, "!.*")) == [1]
        assert tracemalloc.get_traced_memory()[1] < 12_000_000  # xz's dictionary has 8 MiB
    finally:
        tracemalloc.stop()


def long_window(data):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    return packer.compress(data) + packer.flush()


@pytest.mark.parametrize("pack", [lzma.compress, long_window])
def test_a_window_counts_as_held(pack):
    assert parse(pack(b"[1]")) == [1]
    with pytest.raises(LimitExceeded, match="window") as caught:
        parse(pack(b"[1]"), limits=Limits(max_held_bytes=10**6))
    assert caught.value.limit == "max_held_bytes"


def test_without_the_extra_an_error_names_it_and_it_is_not_asked_for(monkeypatch):
    monkeypatch.setattr(formats, "_installed", lambda module: False)
    assert formats.accept_encoding() == "gzip, deflate"
    with pytest.raises(TransportError, match=r"twisted-oboe\[compression\]"):
        parse(zstd.compress(b"1"))


def test_a_zips_one_json_member_is_read(tmp_path):
    members = {"README": "hi", "d/x.jsonl": "1\n2", "__MACOSX/d/._x.jsonl": "\0"}
    (tmp_path / "a.zip").write_bytes(zipped(members))
    for source in (tmp_path / "a.zip", zipped(members), io.BytesIO(zipped(members))):
        assert list(scan(source, "!")) == [1, 2]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (zipped({"a.json": "1", "b.json": "2"}), "2 JSON files.*unzip"),
        (zipped({}), "it is empty"),
        ([zipped({"a.json": "1"})], "only be read from a file"),
        (zipped({"a.json": "1"})[:-30], "cut short"),
    ],
    ids=["two", "none", "a stream", "cut"],
)
def test_any_other_zip_says_what_to_do(source, words):
    with pytest.raises(JSONSyntaxError, match=words):
        list(scan(source, "!"))
