import re
import subprocess

import pytest
from zope.interface.verify import verifyObject

from tests import outside
from tests.network import until
from twisted_oboe import scan
from twisted_oboe.crawler import ISink, JSONLinesSink

LINE = '{"url": "http://a/", "path": ["rows", 0], "value": "é\\ud800"}\n'.encode()


async def append(path):
    sink = JSONLinesSink(path)
    assert verifyObject(ISink, sink)
    await sink.open()
    sink.write("http://a/", ("rows", 0), "é\ud800")
    await sink.close()
    return path.read_bytes()


@pytest.mark.parametrize("torn", [LINE[:3], LINE[:-2], LINE[:-10] + b"x" * 200_000], ids=len)
@pytest.mark.parametrize("before", [b"", LINE])
async def test_a_torn_line_is_cut_off(tmp_path, before, torn):
    (tmp_path / "out").write_bytes(before + torn)
    assert await append(tmp_path / "out") == before + LINE


@pytest.mark.parametrize("last", [LINE[:-1], b"someone else's text"])
async def test_any_other_last_line_is_kept(tmp_path, last):
    (tmp_path / "out").write_bytes(last)
    assert await append(tmp_path / "out") == last + b"\n" + LINE


async def test_records_show_without_a_flush_and_a_backlog_makes_writers_wait(tmp_path):
    sink = JSONLinesSink(tmp_path / "out")
    await sink.open()
    assert sink.write("http://a/", (), 1) is None
    await until((tmp_path / "out").read_bytes)
    await sink.write("http://a/", (), "x" * 2_000_000)
    assert (tmp_path / "out").stat().st_size > 2_000_000
    await sink.close()


async def test_no_line_is_lost_to_logrotate_with_the_docs_stanza(tmp_path):
    page = (outside.REPOSITORY / "docs/guides/crawler-service.md").read_text()
    stanza = re.search(r"/var/lib/crawl/people.jsonl( \{.*?\})", page, re.S)[1]
    (tmp_path / "conf").write_text(f"{tmp_path}/out{stanza}\n")
    sink = JSONLinesSink(tmp_path / "out")
    await sink.open()
    for number in range(9):
        sink.write("http://a/", (), number)
        await sink.flush()
        if number % 3 == 1:
            subprocess.run(
                [outside.program("logrotate"), "-f", "-s", "status", "conf"],
                cwd=tmp_path,
                check=True,
            )
    await sink.close()
    found = [list(scan(path, "!.value", framing="multiple")) for path in tmp_path.glob("out*")]
    assert sorted(found) == [[0, 1], [2, 3, 4], [5, 6, 7], [8]]
