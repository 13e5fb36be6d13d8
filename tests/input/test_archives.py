"""The members of a tar or a zip, each read as a file of its name would be."""

import gzip
import io
import subprocess
import tarfile
import zipfile

import pytest

from twisted_oboe import (
    IncompleteJSON,
    JSONSyntaxError,
    LimitExceeded,
    Limits,
    TransportError,
    scan,
)

MEMBERS = {
    "README": b"Read me.",
    "data/" + "long" * 40 + ".jsonl": b"1\n2",
    "data/._b.json": b"\0\5\x16\7",
    "b.json": '{"é": 3}'.encode("utf-16"),
    "c.jsonl.gz": gzip.compress(b"\xef\xbb\xbf4\n"),
    "empty.jsonl": b"",
    "d.sse": b"data: 5\n\ndata: [DONE]\n\n",
}
VALUES = [1, 2, {"é": 3}, 4, 5]


def tarred(members, mode="w", format=tarfile.PAX_FORMAT):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode, format=format) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


each_packer = pytest.mark.parametrize("pack", [tarred, zipped])


@pytest.mark.parametrize("mode", ["w", "w:gz", "w:xz"])
@pytest.mark.parametrize("format", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
@pytest.mark.parametrize("size", [1, 100, 10**6])
def test_a_tar_is_streamed(mode, format, size):
    source = tarred(MEMBERS, mode, format)
    chunks = [source[at : at + size] for at in range(0, len(source), size)]
    assert list(scan(chunks, "!", framing="multiple")) == VALUES


@each_packer
def test_members_are_top_level_values_and_others_are_counted(pack, lines):
    found = list(scan(pack(MEMBERS), "!", framing="multiple", paths=True))
    assert found == [((index,), value) for index, value in enumerate(VALUES)]
    assert lines == ["members that are no JSON files, passed over: 1 ('README')"]


def test_an_archive_of_the_tar_program(tmp_path):
    (tmp_path / "d").mkdir()
    (tmp_path / "d/2024.jsonl").write_text("1\n2\n")
    subprocess.run(["tar", "-czf", "a.tgz", "d"], cwd=tmp_path, check=True)
    assert list(scan(tmp_path / "a.tgz", "!", paths=True)) == [((0,), 1), ((1,), 2)]


@each_packer
def test_several_members_need_the_framing(pack):
    with pytest.raises(JSONSyntaxError, match=r'JSON files.*framing="multiple"'):
        list(scan(pack({"a.jsonl": b"1", "b.jsonl": b"2"}), "!"))
    assert list(scan(pack({"a.json": b"[1]"}), "!.*", paths=True)) == [((0,), 1)]


@each_packer
@pytest.mark.parametrize(
    ("second", "words"),
    [(b"\n[1,\nx]", "line 3, column 1 .byte 5"), (b"[1,", "ends where"), (b" ", "empty")],
)
def test_an_error_names_its_member_and_its_place_in_that(pack, second, words):
    source = pack({"a.jsonl": b"1\n2", "b.json": second, "c.json": b"2]"})
    with pytest.raises(JSONSyntaxError, match=f"^in 'b.json': .*{words}"):
        list(scan(source, "!", framing="multiple"))


@each_packer
def test_a_torn_record_does_not_reach_into_the_next_member(pack):
    bad, source = [], pack({"a.jsonl": b'1\n{"n":', "b.jsonl": b"2\n3"})
    assert list(scan(source, "!", on_invalid=lambda error: bad.append(str(error)))) == [1, 2, 3]
    assert len(bad) == 1 and bad[0].startswith("in 'a.jsonl': line 2")


@each_packer
def test_json_under_another_name_is_warned_of(pack, warned):
    assert list(scan(pack({"part-0": b'{"a": 1}', "b.json": b"2"}), "!")) == [2]
    assert warned == ["the member 'part-0' looks like JSON, but is passed over for its name"]
    with pytest.raises(JSONSyntaxError, match=r"no JSON file \('a', 'b'\)"):
        list(scan(pack({"a": b"", "b": b""}), "!", on_invalid=print))


def test_a_cut_or_damaged_tar_is_an_error():
    source = tarred({"a.jsonl": b"1\n2\n", "b.jsonl": b"3\n"})
    for cut in (300, 512, 514, 1024, 1100, 1537, 2048):
        with pytest.raises(IncompleteJSON, match="tar archive is cut short"):
            list(scan(source[:cut], "!", framing="multiple"))
    with pytest.raises(TransportError, match="damaged"):
        list(scan(source[:1030] + b"?" + source[1031:], "!", framing="multiple"))


def test_what_is_passed_over_counts_as_input():
    source = tarred({"big": bytes(10**6), "a.json": b"1"}, "w:gz")
    with pytest.raises(LimitExceeded, match="max_bytes"):
        list(scan(source, "!", limits=Limits(max_bytes=10**5)))
