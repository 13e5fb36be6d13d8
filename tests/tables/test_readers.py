"""DuckDB, Polars and pandas take our tables."""

import itertools
import json
import subprocess
import sys

import duckdb
import pandas
import polars
import pyarrow
import pytest

from tests import outside
from tests.cli.test_command import run
from twisted_oboe import scan_arrow

ROWS = [{"id": 1, "user": {"name": "é"}, "tags": ["a"]}, {"id": 2, "price": 19.99}]
SOURCE = json.dumps(ROWS).encode()


@pytest.mark.parametrize("source", [lambda: SOURCE, lambda: iter([SOURCE])])
def test_duckdb_reads_it_twice_over(source):
    rows = scan_arrow(source(), "!.*")  # noqa: F841
    assert duckdb.sql('SELECT id, "user".name, price FROM rows').fetchall() == [
        (1, "é", None),
        (2, None, 19.99),
    ]
    assert duckdb.sql("SELECT count(*) FROM rows a, rows b WHERE a.id <= b.id").fetchall() == [(3,)]


def test_duckdb_and_polars_show_an_errors_place():
    rows = scan_arrow(b'[{"n": 1},\n{"n": 1.5}]', "!.*", sample=1)
    with pytest.raises(duckdb.Error, match=r"match 2 .* 1\.5 does not fit"):
        duckdb.sql("SELECT sum(n) FROM rows").fetchall()
    with pytest.raises(polars.exceptions.PolarsError, match=r"match 2 .* 1\.5 does not fit"):
        polars.DataFrame(rows)
    rows = scan_arrow(b"[1,\n?]", "!.*")
    with pytest.raises(Exception, match="line 2, column 1"):
        duckdb.sql("SELECT * FROM rows").fetchall()


def test_pandas_and_a_schema_from_polars():
    frame = pandas.DataFrame.from_arrow(scan_arrow(SOURCE, "!.*", flatten=True))
    assert list(frame) == ["id", "user.name", "tags", "price"] and frame["price"][1] == 19.99
    schema = polars.Schema({"price": polars.String, "tags": polars.List(polars.String)})
    frame = polars.DataFrame(scan_arrow(SOURCE, "!.*", schema=schema))
    assert frame.rows() == [(None, ["a"]), ("19.99", None)]


def test_polars_needs_no_pyarrow_and_the_python_engine_says_that_it_does(engine):
    program = f"""
import sys; sys.modules["pyarrow"] = None
import polars, twisted_oboe
print(polars.DataFrame(twisted_oboe.scan_arrow({SOURCE!r}, "!.*"))["price"].to_list())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[None, 19.99]\n" if engine == "c" else "[arrow]" in done.stderr


def test_real_tweets(warned):
    path = outside.data("bench/twitter.json")
    tweets = json.loads(path.read_bytes())["statuses"]
    frame = polars.DataFrame(scan_arrow(path, "!.statuses.*", flatten=True))
    assert frame["user.screen_name"].to_list() == [each["user"]["screen_name"] for each in tweets]
    assert frame["id"].to_list() == [each["id"] for each in tweets] and not warned


def test_empty_things_and_odd_keys_give_files_that_open(tmp_path):
    empties = [{"a": {}}, {"a": []}, {"a": None}]
    inputs = [list(mix) for count in range(4) for mix in itertools.combinations(empties, count)]
    odd = {"a": "\ud800", "a\0b": 1, "": 2, "A": 3}
    for rows in [*inputs, [{}], [None], [odd], [{"inner": odd}]]:
        for name in ("out.parquet", "out.arrow"):
            status = run("!.*", "-o", path := tmp_path / name, stdin=json.dumps(rows).encode())[0]
            if name == "out.parquet":
                frame, opened = polars.read_parquet(path), duckdb.read_parquet(str(path))
            else:
                frame = polars.read_ipc(path)
                opened = duckdb.from_arrow(pyarrow.ipc.open_file(path).read_all())
            fetched = opened.fetchall()
            assert (status, len(frame), len(fetched)) == (0, len(rows), len(rows)), rows
            if rows == [odd]:
                assert fetched == frame.rows() == [('"\\ud800"', 1, 2, 3)]
