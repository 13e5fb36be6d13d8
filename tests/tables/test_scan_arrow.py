"""Tables with a schema that is found or given."""

import gc
import gzip
import io
import json
import random
import sys
import tempfile

import pyarrow as pa
import pytest

from tests.tables.samples import SEEDS, check_table, is_json, some_rows
from twisted_oboe import JSONSyntaxError, OboeError, scan, scan_arrow
from twisted_oboe.tables import sources

MANY = {"framing": "multiple"}


def table(source, pattern="!.*", **options):
    source = source if not isinstance(source, list) else json.dumps(source).encode()
    made = pa.table(scan_arrow(source, pattern, **options))
    made.validate(full=True)
    return made


def failure(source, pattern="!.*", **options):
    """The rows before it, and its text."""
    rows = []
    with pytest.raises(pa.ArrowException) as caught:
        for batch in pa.RecordBatchReader.from_stream(scan_arrow(source, pattern, **options)):
            rows += batch.to_pylist()
    return rows, str(caught.value)


def test_a_table_has_the_values_of_its_input(warned):
    for seed in range(SEEDS):
        texts = some_rows(seed)
        lines = table("\n".join(texts).encode(), "!", **MANY)
        check_table(lines, texts)
        assert any(map(is_json, lines.schema)) <= bool(warned)
        warned.clear()
        spread = some_rows(seed, ("", "", "", "\n\t"))
        source = f"[{','.join(spread)}]".encode()
        chunks = (source[at : at + 97] for at in range(0, len(source), 97))
        assert table(chunks, lenient=seed % 3 == 0).equals(lines)
        if "value_2" not in lines.column_names and lines.column_names != ["value"]:
            assert table(source, schema=lines.schema).equals(lines)


def test_fields_give_the_rows_of_scan(warned):
    fields = {"a": "a", "deep": "b.id", "first": "id[0]", "n": "@path[0]"}
    for seed in range(SEEDS):
        source = "\n".join(some_rows(seed)).encode()
        picked = dict(list(fields.items())[: 3 + seed % 2])
        options = {"fields": picked, "where": "!@.value" if seed % 3 else None, **MANY}
        rows = scan(source, "!", parse_float=lambda text: f"<<{text}>>", **options)
        texts = [json.dumps(row).replace('"<<', "").replace('>>"', "") for row in rows]
        made = table(source, "!", **options)
        assert made.column_names == list(picked)
        if texts:
            check_table(made, texts)


@pytest.mark.parametrize(
    ("source", "cells", "why"),
    [
        ('[{"n":9007199254740993},{"n":0.5}]', ["9007199254740993", "0.5"], "would round"),
        ('[{"n":1},{"n":"1"}]', ["1", '"1"'], "numbers and strings"),
        ('[{"n":1e400},{"n":null}]', ["1e400", None], "too big"),
        ('[{"n":18446744073709551616}]', ["18446744073709551616"], "too big"),
        ('[{"n":"\\ud800"},{"n":"x"}]', ['"\\ud800"', '"x"'], "lone surrogate"),
        ('[{"n":{}},{"n":{ }}]', ["{}", "{}"], "only {}"),
        ('[{"n":{}},{"n":[ 1.50]}]', ["{}", "[1.5]"], "arrays and objects"),
    ],
)
def test_what_no_type_holds_is_json_text(source, cells, why, warned):
    made = table(source.encode())
    assert made["n"].to_pylist() == cells and made["n"].type == pa.string()
    assert len(warned) == 1 and "'n'" in warned[0] and why in warned[0]


@pytest.mark.parametrize("count", [600, 11_000])
def test_keys_that_are_data_make_no_columns(count, warned):
    rows = [{"id": n, "by": {f"user{n}": n}} for n in range(count)]
    made = table(rows)
    assert list(map(json.loads, made["by"].to_pylist())) == [row["by"] for row in rows]
    assert len(warned) == 1 and "ever new keys" in warned[0]


def test_rows_with_ever_new_keys_are_one_column_and_deep_ones_end_in_text(warned):
    rows = [{f"k{n}": n} for n in range(10_001)]
    assert list(map(json.loads, table(rows)["value"].to_pylist())) == rows
    text = "[" * 200 + "]" * 200
    check_table(table(text.encode(), "!"), [text])
    assert "ever new keys" in warned[0] and "nested over" in warned[1]


def test_a_wide_and_sparse_table_comes_in_small_batches():
    rows = [{f"k{n % 500}": n} for n in range(8_000)]
    batches = table(rows).to_batches()
    assert sum(map(len, batches)) == 8_000 and max(each.nbytes for each in batches) < 10e6


def test_no_two_columns_share_a_name():
    rows = [{"a": {"b": 1}, "a.b": 2, "a\0b": 3, "a\\u0000b": 4, "\ud800": 5, "value": 6}, 7]
    assert table(rows, flatten=True).to_pydict() == {
        "a.b_2": [1, None],
        "a.b": [2, None],
        "a\\u0000b_2": [3, None],
        "a\\u0000b": [4, None],
        "\\ud800": [5, None],
        "value": [6, None],
        "value_2": [None, 7],
    }


def test_a_field_that_no_match_has_is_warned_of_but_not_one_that_is_null(warned):
    for lenient in (False, True):
        made = table([{"a": None, "b": 1}], fields=["b", "a", "c"], lenient=lenient)
        assert made.to_pylist() == [{"b": 1, "a": None, "c": None}]
    assert warned == ["no match has the field 'c'"] * 2


def test_outer_fields_and_constants():
    source = b'{"all": [{"items": [{"p": NaN}, {"p": -Infinity}], /**/ "code": "A"}]}'
    made = table(source, "!.all.*.items.*", fields={"code": "^.code", "p": "p"}, lenient=True)
    assert repr(made.to_pydict()) == "{'code': ['A', 'A'], 'p': [nan, -inf]}"


@pytest.mark.parametrize(
    ("kind", "fits", "cells", "misfits"),
    [
        (pa.int8(), "-128,127,3.00", [-128, 127, 3], '128 -129 1.5 1e1 "1" true [] NaN'),
        (pa.uint16(), "65535,-0", [65535, 0], "65536 -1"),
        (pa.int32(), "-2147483648", [-(2**31)], "2147483648"),
        (pa.int64(), "-9223372036854775808", [-(2**63)], "9223372036854775808 " + "9" * 21),
        (pa.uint64(), "18446744073709551615", [2**64 - 1], "18446744073709551616 " + "9" * 20),
        (pa.float32(), "0.5,16777216", [0.5, 2.0**24], "16777217 1e39"),
        (pa.float64(), "1,9007199254740994", [1.0, 2.0**53 + 2], '9007199254740993 1e400 "" {}'),
        (pa.bool_(), "true,false", [True, False], '0 "true"'),
        (pa.null(), "null", [None], "0 []"),
        (pa.string(), '19.90,1E+2,"x"', ["19.90", "1E+2", "x"], 'true [] {} "\\ud800"'),
        (pa.large_string(), '"\\u00e9",7', ["é", "7"], "false"),
        (pa.string_view(), '"","just twelve!","just thirteen"', None, "false"),
        (pa.large_list(pa.int8()), "[],[1,null]", None, "1 {} [[]]"),
        (pa.list_(pa.field("item", pa.int8(), False)), "[1]", None, "[null]"),
        (pa.struct([pa.field("x", pa.int8(), False)]), '{"x":1,"y":2}', [{"x": 1}], "{} []"),
    ],
)
def test_a_given_type_takes_what_fits_and_names_what_does_not(kind, fits, cells, misfits):
    schema = pa.schema([("n", kind)])
    cells = [*(cells or json.loads(f"[{fits}]")), None]
    texts = [raw.decode() for raw in scan(f"[{fits},null]".encode(), "!.*", raw=True)]
    good = "".join(f'{{"other":[{{}}],"n":{text}}}\n' for text in texts)
    made = table(good.encode(), "!", schema=schema, **MANY)
    assert made.schema == schema and made["n"].to_pylist() == cells
    for misfit in misfits.split():
        source = f'{good}{{"n":{misfit}}}\n'.encode()
        rows, said = failure(source, "!", schema=schema, lenient=misfit == "NaN", **MANY)
        assert [row["n"] for row in rows] == cells
        assert f"line {len(cells) + 1} " in said and "column 'n" in said and "schema=" in said


def test_a_given_schema_with_flatten_and_with_matches_that_are_no_objects():
    rows = [{"u": {"n": 1, "a": {"b": 2}}, "x.y": 3}, {"x": {"y": 4}, "u": None}]
    found = table(rows[:1], flatten=True).schema
    expected = {"u.n": [1, None], "u.a.b": [2, None], "x.y": [3, 4]}
    assert table(rows, flatten=True, schema=found).to_pydict() == expected
    assert table(rows, flatten=True, schema=table(rows[:1]).schema).to_pydict() == expected
    assert table([1, {"value": 2}], schema=pa.schema([("value", "int8")]))[0].to_pylist() == [1, 2]
    assert (
        "line 2 (match 2): [1] is no object" in failure(b"{}\n[1]\n", "!", schema=found, **MANY)[1]
    )


@pytest.mark.parametrize("kind", [bytes, lambda data: iter([data])])
@pytest.mark.parametrize(
    ("last", "problem"),
    [('{"n":19.99}', "19.99 does not fit the column 'n' (int64)"), ('{"m":1}', "key 'm' has no")],
)
def test_what_a_sample_did_not_show_is_an_error(kind, last, problem):
    source = ('{"n":1}\n' * 1000 + last + "\n").encode()
    rows, said = failure(kind(source), "!", sample=1000, **MANY)
    assert len(rows) == 1000 and "line 1001 " in said and problem in said and "sample=" in said
    assert len(table(kind(source), "!", sample=1001, **MANY)) == 1001


def test_a_source_is_read_again_if_it_can_be_and_bad_lines_are_told_once(tmp_path):
    data = b'{"a": 1}\noops\n{"b": 2}\n'
    (path := tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(data))
    (file := io.BytesIO(b"junk" + data)).seek(4)
    expected = {"a": [1, None], "b": [None, 2]}
    for source in (path, str(path), data, [data], file, io.StringIO(data.decode()), iter([data])):
        bad = []
        rows = scan_arrow(source, "!", on_invalid=lambda error, text, bad=bad: bad.append(text))
        assert pa.table(rows).to_pydict() == pa.table(rows).to_pydict() == expected
        assert bad == [b"oops"]
    once = scan_arrow(iter([b"[1]"]), "!.*", schema=pa.schema([("value", "int8")]))
    pa.RecordBatchReader.from_stream(once)
    assert len(pa.table(once)) == 1
    with pytest.raises(pa.ArrowException, match="cannot be read again"):
        pa.table(once)


def test_of_a_file_that_changes_both_passes_read_the_same_or_it_fails(tmp_path):
    (path := tmp_path / "a.jsonl").write_bytes(b'{"a": 1}\n' * 3)
    rows = scan_arrow(path, "!")
    pa.schema(rows)
    path.write_bytes(b'{"a": 1}\n' * 3 + b'{"a": "new"}\n{"cu')
    assert pa.table(rows).to_pydict() == {"a": [1, 1, 1]}
    for data, problem in [(b'{"a": 1}\n', "lost rows"), (b'{"a": "x"}\n' * 3, "has changed")]:
        path.write_bytes(data)
        with pytest.raises(pa.ArrowException, match=problem):
            pa.table(rows)


def test_an_error_of_the_input_has_its_place_and_comes_again():
    rows = scan_arrow(iter([b"[1,\n2,\n?]"]), "!.*")
    for _ in range(2):
        with pytest.raises(JSONSyntaxError, match="line 3, column 1"):
            pa.table(rows)
    before, said = failure(b"[1,\n2,\n?]", schema=pa.schema([("value", "int8")]))
    assert len(before) == 2 and "line 3, column 1" in said
    with pytest.raises(OboeError, match="no good"):
        table(b'{"error": "no good"}', error="!.error")


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"schema": {"a": int}}, "an Arrow schema"),
        ({"schema": pa.schema([("a", pa.date32())])}, "cast it then"),
        ({"schema": pa.schema([("a", pa.dictionary(pa.int8(), pa.string()))])}, "cast it then"),
        ({"schema": pa.schema([("a", "int8"), ("a", "int8")])}, "two columns"),
        ({"schema": pa.schema([("a", "int8")]), "fields": ["b"]}, "fields= has not"),
        ({"schema": pa.schema([("a", "int8")]), "sample": 1}, "cannot go with"),
        ({"sample": 0}, "at least 1"),
        ({"threads": 0}, "at least 1"),
        ({"parse_float": str}, "exact digits"),
        ({"framming": "single"}, "unknown option"),
    ],
)
def test_a_mistake_is_refused_at_once(options, problem):
    with pytest.raises((TypeError, ValueError), match=problem):
        scan_arrow(b"", "!", **options)


def test_no_reference_is_left_behind():
    source = json.dumps([{"a": [n], "b": {"c": "x"}} for n in range(50)]).encode()
    counts = []
    for _ in range(3):
        for _ in range(100):
            table(source, fields=["a", "b"])
            pa.RecordBatchReader.from_stream(scan_arrow(source, "!.*")).close()
        gc.collect()
        counts.append(sys.getallocatedblocks())
    assert counts[2] - counts[1] < 100


def test_floats_are_the_nearest():
    rng = random.Random(1)
    texts = [
        f"{rng.randrange(10 ** rng.randint(1, 22))}e{rng.randint(-330, 280)}" for _ in range(3000)
    ]
    assert table(f"[{','.join(texts)}]".encode())[0].to_pylist() == list(map(float, texts))


def test_rows_that_are_too_many_to_keep_or_cannot_be_kept_are_read_again(monkeypatch, tmp_path):
    rows = [{"n": n} for n in range(30_000)]
    monkeypatch.setattr(sources, "_WORTH_KEEPING", 100_000)
    assert table(rows).to_pylist() == rows
    monkeypatch.setattr(sources, "_IN_MEMORY", 10)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert table(rows).to_pylist() == rows
    with pytest.raises(FileNotFoundError):
        table(iter([json.dumps(rows)]))
