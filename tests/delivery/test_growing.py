import copy
import json
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import outside
from tests.documents import bytewise, chunked, every_cut, feed, frozen, whole_and_bytewise
from twisted_oboe import ROOT, Limits, OboeError, Parser


def partials(chunks, pattern="!", **options):
    seen = []
    parser = Parser(**options).partial(pattern, lambda node: seen.append(copy.deepcopy(node)))
    feed(parser, chunks)
    return seen


def grew(before, after):
    """Whether `after` has the type of `before`, and differs only by more at its end."""
    if type(before) is not type(after):
        return False
    if isinstance(before, str):
        return after.startswith(before)
    if isinstance(before, dict):
        same_keys = list(after)[: len(before)] == list(before)
        return same_keys and grew(list(before.values()), list(after.values()))
    if isinstance(before, list) and before:
        last = len(before) - 1
        same = len(after) > last and frozen(before[:last]) == frozen(after[:last])
        return same and grew(before[last], after[last])
    return before == [] or frozen(before) == frozen(after)


def test_one_byte_at_a_time():
    assert partials(bytewise(b'{"a": "hi", "b": [1, 20]}')) == [
        {},
        {"a": ""},
        {"a": "h"},
        {"a": "hi"},
        {"a": "hi", "b": []},
        {"a": "hi", "b": [1]},
        {"a": "hi", "b": [1, 20]},
    ]


@given(chunked(), st.booleans(), st.booleans())
def test_values_only_grow_and_end_as_json_loads(chunks, keep, by_byte):
    """As each is a start of the last, none has half a number, an escape or a surrogate pair."""
    source = b"".join(chunks)
    seen = partials(bytewise(source) if by_byte else chunks, keep=keep)
    assert frozen(seen[-1]) == frozen(json.loads(source))
    for before, after in pairwise(seen):
        assert grew(before, after)
        assert frozen(before) != frozen(after)


@given(chunked(), st.booleans())
def test_each_node_comes_at_most_once_a_chunk_and_only_on_a_change(chunks, keep):
    calls, latest, objects = [], {}, {}

    def note(node, path):
        calls.append(path)
        assert latest.get(path) != frozen(node)
        latest[path] = frozen(node)
        if isinstance(node, dict | list):
            assert objects.setdefault(path, node) is node

    parser = Parser(keep=keep).partial("*", note)
    for chunk in chunks:
        parser.feed(chunk)
        assert len(calls) == len(set(calls))
        calls.clear()
    whole = {}
    other = Parser().node("*", lambda node, path: whole.__setitem__(path, frozen(node)))
    feed(other, chunks)
    parser.close()
    assert latest == whole


def test_a_key_appears_once_its_values_type_is_known():
    assert partials(['{"a"', ": ", "1", '2, "b": ', "[", "]}"]) == [
        {},
        {"a": 12},
        {"a": 12, "b": []},
    ]


def test_a_repeated_key_replaces_its_value():
    assert partials(['{"a": [1], "b": 2, "a": "x', 'y"}'])[-2:] == [
        {"a": "x", "b": 2},
        {"a": "xy", "b": 2},
    ]


def test_a_big_chunk_is_still_one_call():
    source = json.dumps(["x" * 100] * 3000)
    assert [len(rows) for rows in partials([source[:-200], source[-200:]])] == [2999, 3000]


def test_jsontestsuite_ends_as_json_loads_or_in_an_error():
    for name, source in outside.suite("y"):
        for chunks in whole_and_bytewise(source):
            assert frozen(partials(chunks)[-1]) == frozen(json.loads(source)), name
    for _, source in outside.suite("n"):
        for chunks in whole_and_bytewise(source):
            with pytest.raises(OboeError):
                feed(Parser().partial("!", lambda: None), chunks)


@pytest.mark.parametrize("pattern", ["!.a", "$.a", ROOT.child("a")])
def test_every_kind_of_pattern_is_taken(pattern):
    assert partials(['{"b": "no", "a": "x', 'y"}'], pattern, keep=False) == ["x", "xy"]


@given(chunked(), st.booleans(), st.booleans())
def test_text_pieces_add_up_to_each_string(chunks, keep, with_partial):
    open_strings, finished, strings = {}, [], []

    def note(piece, path, last):
        piece.encode()  # Half a surrogate pair would raise.
        assert piece or last
        open_strings[path] = open_strings.get(path, "") + piece
        if last:
            finished.append((path, open_strings.pop(path)))

    parser = Parser(keep=keep).text("*", note)
    if with_partial:
        parser.partial("!", lambda: None)
    feed(parser, chunks)
    other = Parser().node("*", lambda node, path: strings.append((path, node)))
    feed(other, chunks)
    assert finished == [(path, node) for path, node in strings if isinstance(node, str)]
    assert not open_strings


def test_text_never_splits_a_surrogate_pair():
    for chunks in every_cut(rb'"\ud834\udd1e\ud834"'):
        pieces = []
        feed(Parser().text("!", pieces.append), chunks)
        assert "".join(pieces) == "\U0001d11e\ud834"


def test_text_holds_nothing():
    lengths = []
    parser = Parser(keep=False, limits=Limits(max_held_bytes=100))
    parser.text("!.a", lambda piece: lengths.append(len(piece)))
    feed(parser, ['{"a": "', *["x" * 1000] * 300, '"}'])
    assert sum(lengths) == 300_000
