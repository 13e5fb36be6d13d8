import sqlite3
from contextlib import closing

import pytest
from zope.interface.verify import verifyObject

from tests.crawler.sites import Site, crawl, page, table
from tests.crawler.test_service import reasons
from tests.network import response
from twisted_oboe.crawler import ISink, JSONLinesSink, SQLiteSink
from twisted_oboe.errors import CrawlError


async def test_one_row_for_each_key_while_another_reads(tmp_path):
    sink = SQLiteSink(tmp_path / "t", "a.id")
    assert verifyObject(ISink, sink)
    await sink.open()
    with closing(sqlite3.connect(tmp_path / "t")) as reader:
        reader.executescript("BEGIN; SELECT * FROM records")
        for n, key in enumerate([1, "1", 2**70, "\ud800", 1]):
            sink.write("http://a/", (), {"a": {"id": key}, "n": n})
        await sink.close()
    found = {key: row["n"] for key, row in table(tmp_path / "t").items()}
    assert found == {1: 4, "1": 1, str(2**70): 2, "\\ud800": 3}


async def test_a_record_without_the_key_fails_its_page(network, file, tmp_path):
    site = Site(network, {"/a": page(rows=[{"id": 1}, {"id": None}])})
    await crawl(site.url("/a"), file, sink=SQLiteSink(tmp_path / "t", "id"))
    assert "key 'id'" in (await reasons(file))["a"]


async def test_our_sinks_keep_a_numbers_digits_and_others_get_floats(network, tmp_path):
    site = Site(
        network, {"/": response(b'{"rows": [{"id": 1, "n": [12345678901234567.89, 1.50, 1e400]}]}')}
    )
    for name, sink in [
        ("a", JSONLinesSink(tmp_path / "a")),
        ("b", SQLiteSink(tmp_path / "b", "id")),
    ]:
        await crawl(site.url(), tmp_path / f"{name}.state", sink=sink)
        assert b"[12345678901234567.89, 1.5, 1e400]" in (tmp_path / name).read_bytes()
    [row] = (await crawl(site.url(), tmp_path / "state"))[1]
    assert list(map(type, row["n"])) == [float] * 3


async def test_a_table_is_not_spoilt_by_another_key_or_by_lines(network, file, tmp_path, lines):
    site, path = Site(network, {"/": page(rows=[{"id": 1, "name": "a"}])}), tmp_path / "t"
    await crawl(site.url(), file, sink=SQLiteSink(path, "id"))
    for sink, words in [
        (SQLiteSink(path, "name"), "keyed by 'id'"),
        (JSONLinesSink(path), "SQLite"),
    ]:
        with pytest.raises(CrawlError, match=words):
            await crawl(site.url(), file, sink=sink, again=True)
        assert list(table(path)) == [1]
    assert not any("table is new" in line for line in lines)
    await crawl(site.url(), file, sink=SQLiteSink(tmp_path / "other", "id"))
    assert any("table is new" in line for line in lines)
