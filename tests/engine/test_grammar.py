import json
import struct
import sys
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import outside
from tests.documents import (
    bytewise,
    chunked,
    every_cut,
    feed,
    frozen,
    matches,
    oboe_patterns,
    parse,
    whole_and_bytewise,
)
from twisted_oboe import IncompleteJSON, JSONSyntaxError, LimitExceeded, Limits, OboeError, Parser

pytestmark = pytest.mark.usefixtures("engine")

with_and_without_keep = pytest.mark.parametrize("keep", [True, False])


@with_and_without_keep
def test_jsontestsuite_accepts(keep):
    files = outside.suite("y")
    assert len(files) == 95
    for name, source in files:
        for chunks in whole_and_bytewise(source):
            assert frozen(matches("!", chunks, keep=keep)) == frozen([json.loads(source)]), name
            assert parse(chunks, keep=False) is None


@with_and_without_keep
def test_jsontestsuite_refuses(keep):
    files = outside.suite("n")
    assert len(files) == 188
    for _, source in files:
        for chunks in whole_and_bytewise(source):
            with pytest.raises((JSONSyntaxError, LimitExceeded)):
                parse(chunks, keep=keep)


@with_and_without_keep
def test_jsontestsuite_open_cases_give_pythons_value_or_our_error(keep):
    files = outside.suite("i")
    assert len(files) == 35
    for name, source in files:
        for chunks in whole_and_bytewise(source):
            try:
                found = matches("!", chunks, keep=keep)
            except OboeError:
                continue
            assert found == [json.loads(source)], name


@given(chunked(), st.lists(oboe_patterns(), min_size=1, max_size=3), st.booleans())
def test_events_do_not_depend_on_the_cuts(chunks, patterns, keep):
    def events(pieces):
        seen, parser = [], Parser(keep=keep)
        for pattern in patterns:
            parser.node(pattern, lambda n, p, a, name=pattern: seen.append(frozen((name, n, p, a))))
        parser.path("*", lambda path, ancestors: seen.append(frozen((path, ancestors))))
        return seen, frozen(feed(parser, pieces))

    source = b"".join(chunks)
    assert events(chunks) == events([source]) == events(bytewise(source))
    assert events(chunks)[1] == frozen(json.loads(source) if keep else None)


@given(chunked(), oboe_patterns())
def test_keep_changes_no_match(chunks, pattern):
    def events(keep):
        seen = []
        feed(Parser(keep=keep).node(pattern, lambda n, p: seen.append(frozen((n, p)))), chunks)
        return seen

    assert events(True) == events(False)


@pytest.mark.parametrize(
    "source",
    [
        r'["\ud834\udd1e"]',
        '["”😀"]',
        r'["\ud834", "\udd1e\ud834x", "\ud834\ud834\udd1e", "\ud834\u0041"]',
        '{"a b": 1, "": 2, "a b": 3}',
        "18446744073709548794",
        "[9223372036854775807, 9223372036854775808, -9223372036854775809, 999999999999999999]",
        "1",
        '"a"',
        "[-0, -0.0, 1E400, -1e400, 1e-400, 0e999999999999999999999, 5e-324]",
        "[2.2250738585072011e-308, 2.4703282292062327e-324, 2.4703282292062328e-324]",
        "[9007199254740993.0, 1.7976931348623157e308, 1.7976931348623159e308, 0.1e1, 1e23]",
    ],
)
def test_values_that_trip_other_parsers(source):
    for chunks in every_cut(source.encode()):
        assert frozen(parse(chunks)) == frozen(json.loads(source))


digits = st.text("0123456789", min_size=1, max_size=22)
doubles = st.binary(min_size=8, max_size=8).map(lambda bits: struct.unpack("d", bits)[0])
float_texts = st.one_of(
    st.builds("{}.{}e{}".format, digits.map(int), digits, st.integers(-350, 330)),
    st.builds("{}e{}".format, st.integers(2**53, 2**64), st.integers(-30, 30)),
    doubles.filter(lambda number: number - number == 0).map(repr),
)


@given(st.lists(float_texts, min_size=20, max_size=20))
def test_floats_are_correctly_rounded(texts):
    assert frozen(parse(f"[{','.join(texts)}]")) == frozen([float(text) for text in texts])


@pytest.mark.parametrize("special", ["\\n", '\\"', "é", "”", "😀", "\\u00e9"])
def test_a_special_character_is_found_at_every_place_in_a_long_string(special):
    texts = [f'"{"x" * n}{special}{"y" * (70 - n)}"' for n in range(70)]
    source = "{" + ",".join(f"{text}:{' ' * n}{text}" for n, text in enumerate(texts)) + "}"
    assert parse(source) == json.loads(source)


@pytest.mark.parametrize("bad", [b"\x1f", b"\xff", b"\xc0\x80", b"\xed\xa0\x80", b"\xe2\x80"])
@with_and_without_keep
def test_a_bad_byte_is_found_at_every_place_in_a_long_string(bad, keep):
    for count in range(40):
        prefix = b'["' + "é".encode() * (count % 3) + b"x" * count
        with pytest.raises(JSONSyntaxError) as caught:
            parse(prefix + bad + b"y" * 40 + b'"]', keep=keep)
        assert caught.value.offset == len(prefix)


def test_a_50_mb_string():
    text = "0123456789é\n" * 4_000_000
    source = json.dumps([text], ensure_ascii=False).encode()
    assert len(source) > 50_000_000
    assert parse(source[at : at + 65537] for at in range(0, len(source), 65537)) == [text]


def test_depth_needs_no_recursion():
    depth = sys.getrecursionlimit() * 20
    source = "[" * depth + "7" + "]" * depth
    assert matches("!" + "[0]" * 3, "[[[7]]]") == [7]
    assert parse(source, keep=False, limits=Limits(max_depth=None)) is None


def test_number_hooks_get_the_text():
    root = parse("[1.10, 2, 1e2]", parse_float=Decimal, parse_int=lambda text: f"<{text}>")
    assert frozen(root) == frozen([Decimal("1.10"), "<2>", Decimal("1e2")])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("[NaN]", "[nan]"),
        ("[Infinity, -Infinity]", "[inf, -inf]"),
        ("[1, /* a * / */ 2] // end", "[1, 2]"),
        ('// head\r\n{"a"/**/:/***/1}', "{'a': 1}"),
        ("[1,]", "[1]"),
        ('{"a": 1,\n}', "{'a': 1}"),
    ],
)
def test_what_lenient_allows_is_otherwise_an_error_that_names_it(source, expected):
    for chunks in every_cut(source.encode()):
        assert frozen(parse(chunks, lenient=True)) == expected
        for keep in (True, False):
            with pytest.raises(JSONSyntaxError, match="lenient=True"):
                parse(chunks, keep=keep)


@pytest.mark.parametrize("source", ["[,]", "[1,,]", "[1] /* open", "[1 / 2]", "{,}", "[nan]"])
def test_lenient_allows_nothing_else(source):
    with pytest.raises(JSONSyntaxError):
        parse(source, lenient=True)


@with_and_without_keep
def test_an_error_has_line_column_and_path_and_follows_the_complete_nodes(keep):
    source = '{"rows": [1,\n {"é": 2},\n {"é": tru}]}'.encode()
    for chunks in every_cut(source):
        seen, failures = [], []
        parser = Parser(keep=keep).node("!.rows.*", seen.append).fail(failures.append)
        with pytest.raises(JSONSyntaxError, match=r"^line 3, column 8 \(byte 33\)") as caught:
            feed(parser, chunks)
        error = caught.value
        assert (error.offset, error.line, error.column) == (33, 3, 8)
        assert error.path == ("rows", 2, "é")
        assert seen == [1, {"é": 2}]
        assert [failure.value for failure in failures] == [error]


def test_every_proper_start_of_a_document_is_incomplete():
    source = r'{"a": [1.5e+3, true, null, "é\u00e9\n😀"], "b": {}}'.encode()
    for length in range(len(source)):
        with pytest.raises(IncompleteJSON):
            parse(source[:length])


@pytest.mark.parametrize(
    ("source", "hint"),
    [
        ("\n<!DOCTYPE html><html>Sign in", "looks like HTML"),
        ('{"a": 1}\n{"a": 2}', 'framing="multiple"'),
        ("data: {}\n\n", 'framing="sse"'),
        ("{“a”: 1}", "straight double quotes"),
        ("{'a': 1}", "straight double quotes"),
        ('["a\nb"]', "must be escaped"),
        ("```json\n{}\n```", "Markdown"),
        (" \n", "empty"),
    ],
)
def test_an_error_names_the_likely_cause(source, hint):
    for chunks in [source, *every_cut(source.encode())]:
        with pytest.raises(JSONSyntaxError, match=hint):
            parse(chunks)
