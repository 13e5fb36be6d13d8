"""Matches that are decided in a held subtree, and the edits that meet them."""

import json
from dataclasses import dataclass
from decimal import Decimal

import pytest

from tests.documents import every_cut, feed, matches
from twisted_oboe import DROP, ROOT, LimitExceeded, Limits, Parser, PatternError


def with_paths(parser, pattern, source, **options):
    seen = []
    feed(parser.node(pattern, lambda node, path: seen.append((path, node)), **options), source)
    return seen


@pytest.mark.parametrize(
    ("literal", "source", "options", "expected"),
    [
        ("1234567890123456789", "[1234567890123456789, 1234567890123456768]", {}, [0]),
        ("1234567890123456789e1", "[12345678901234567680, 12345678901234567890]", {}, [1]),
        ("9007199254740993.0", "[9007199254740992, 9007199254740993]", {}, [1]),
        ("0.10000000000000000001", "[0.1, 0.10000000000000000001]", {"parse_float": Decimal}, [1]),
        ("0.1", "[0.1, 1e-1, 0.2]", {}, [0, 1]),
    ],
)
def test_a_filters_number_keeps_its_digits(literal, source, options, expected):
    found = with_paths(Parser(**options), f"$[?@ == {literal}]", source)
    assert [path[0] for path, _ in found] == expected


def test_filters_answer_on_deep_values_and_on_nan():
    deep = "[" * 1000 + "]" * 1000
    assert matches("$[?@.a == @.b].n", f'[{{"a": {deep}, "b": {deep}, "n": 1}}]') == [1]
    source = '[{"a": NaN, "b": 1.5, "n": 1}, {"a": -Infinity, "b": 1.5, "n": 2}]'
    for test, expected in [("<", [2]), (">=", []), ("==", []), ("!=", [1, 2])]:
        assert (
            matches(f"$[?@.a {test} @.b].n", source, lenient=True, parse_float=Decimal) == expected
        )


@pytest.mark.parametrize("pattern", ["$[?@.ok].tags[*]", "$[?@.ok].tags[1]", "$[-1].tags[-1]"])
def test_a_late_match_has_its_own_source_and_index_after_a_drop(pattern):
    parser = Parser().node("tags.*", lambda tag: DROP if tag == "secret" else None)
    found = with_paths(parser, pattern, '[{"ok":true,"tags":["secret","public"]}]', raw=True)
    assert found == [((0, "tags", 1), b'"public"')]


def test_raw_never_gives_the_text_of_a_node_that_was_moved_away():
    parser = Parser().node("tags", list.sort)
    found = with_paths(parser, "$[?@.tags].tags[*]", '[{"tags":["yy", "xx"]}]', raw=True)
    assert found == [((0, "tags", 0), b'"xx"'), ((0, "tags", 1), b'"yy"')]


def test_late_matches_keep_the_order_of_their_selectors():
    assert matches("$[::-1]['b','a']", '[{"a": 1, "b": 2}, {"a": 3, "b": 4}]') == [4, 3, 2, 1]


def test_a_candidate_that_is_reached_twice_matches_twice():
    assert matches("$[0,0][?@ > 1]", "[[1, 2]]") == [2, 2]


def test_a_replacement_that_contains_itself_is_walked_once():
    def loop(node):
        node["self"] = node

    parser = Parser().node("!.*", lambda row: loop(row["a"]))
    assert with_paths(parser, "$[?count(@..n) == 1]..n", '[{"a": {"n": 1}}]') == [
        ((0, "a", "n"), 1)
    ]


@dataclass
class Row:
    n: object


BLOBS = json.dumps([{"ok": True, "n": n, "blob": "x" * 10_000} for n in range(300)])


def without_blob(row):
    del row["blob"]
    return row


@pytest.mark.parametrize(
    ("pattern", "callback"),
    [
        ("$[?@.ok].blob", DROP),
        ("$[?@.ok].blob", len),
        (ROOT.descendant("ok").parent().child("blob"), DROP),
        ("!.*", lambda row: {"n": row["n"]}),
        ("!.*", lambda row: (row["n"], Decimal(1))),
        ("!.*", lambda row: Row(row["n"])),
        ("!.*", without_blob),
    ],
)
def test_what_an_edit_removes_is_no_longer_held(pattern, callback):
    parser = Parser(limits=Limits(max_held_bytes=10**6)).node(pattern, callback)
    assert len(feed(parser, BLOBS)) == 300


@pytest.mark.parametrize("callback", [lambda row: {"it": row}, lambda row: Row(row["blob"])])
def test_what_an_edit_keeps_is_still_held(callback):
    with pytest.raises(LimitExceeded):
        feed(Parser(limits=Limits(max_held_bytes=10**6)).node("!.*", callback), BLOBS)


def test_bytes_are_freed_once_however_many_edits_cover_them():
    parser = Parser(limits=Limits(max_held_bytes=10**6))
    parser.node("$[?@.ok].blob", DROP).node("$[?@.ok]", DROP)
    parser.feed(BLOBS[:-1])
    with pytest.raises(LimitExceeded):
        parser.feed(f', "{"x" * 1_100_000}"]')


def test_a_repeated_key_is_two_nodes():
    assert matches(ROOT.descendant("a").where(bool), '{"a": 1, "a": 2}') == [1, 2]
    source = '{"a": {"x": 1}, "a": {"x": 2}}'
    assert matches(ROOT.descendant("x").parent(), source) == [{"x": 1}, {"x": 2}]


def test_partial_ends_with_the_edited_value():
    for chunks in every_cut(b'{"a":1,"price":"1.50"}'):
        seen = []
        parser = Parser().node("price", float).partial("!", lambda v, s=seen: s.append(dict(v)))
        feed(parser, chunks)
        assert seen[-1] == {"a": 1, "price": 1.5}


def test_a_late_listener_gets_raw_matches_or_an_error():
    kept, lost = Parser(), Parser(keep=False)
    for parser in (kept, lost):
        parser.feed('{"min": 1, "rows": [5, 1')
    found = with_paths(kept, "$.rows[?@ > $.min]", "0, 0, 2.50]}", raw=True)
    assert found == [(("rows", 3), b"2.50")]
    with pytest.raises(PatternError, match="keep=True"):
        with_paths(lost, "$.rows[?@ > $.min]", "0, 0, 2.50]}", raw=True)


def test_a_late_listener_does_not_judge_a_node_whose_start_is_gone():
    parser = Parser(keep=False)
    parser.feed('[{"hidden": true, ')
    assert with_paths(parser, "$[?!@.hidden].n", '"n": 1}, {"n": 2}]') == [((1, "n"), 2)]


@pytest.mark.parametrize(
    ("head", "key", "tail"), [('{"a": 1, "b": 2,', "a", '"c": 3}'), ("[1, 2,", 0, "3]")]
)
def test_a_late_sibling_step_looks_back_over_what_was_kept(head, key, tail):
    parser = Parser()
    parser.feed(head)
    assert [n for _, n in with_paths(parser, ROOT.child(key).following_sibling(), tail)] == [3]
