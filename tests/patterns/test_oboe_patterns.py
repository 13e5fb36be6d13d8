import json

import pytest

from tests import outside
from tests.documents import feed, matches, whole_and_bytewise
from twisted_oboe import Parser, PatternError
from twisted_oboe.patterns import automaton


def events(case, chunks, keep):
    seen, parser = [], Parser(keep=keep)

    def note(*event):
        seen.append(json.loads(json.dumps(event)))

    if case["event"] == "node":
        parser.node(case["pattern"], lambda node, path: note(path, node))
    else:
        parser.path(case["pattern"], lambda path: note(path))
    feed(parser, chunks)
    return seen


@pytest.mark.parametrize("keep", [True, False])
def test_all_pattern_cases(keep):
    lines = outside.data("pattern-cases.jsonl").read_text(encoding="utf-8").splitlines()
    assert len(lines) == 800
    for case in map(json.loads, lines):
        for chunks in whole_and_bytewise(case["json"].encode()):
            assert events(case, chunks, keep) == case["expected"], case


@pytest.mark.parametrize(
    ("pattern", "source", "expected"),
    [
        ("!", "1", [1]),
        ("*", "[1]", [1, [1]]),
        ("!.*", "[1, [2]]", [1, [2]]),
        ("b", '{"a": {"b": 1}, "b": 2}', [1, 2]),
        ("zzz..b", '{"a": {"b": 1}}', []),
        ("a..b", '{"a": {"b": 1, "c": {"b": 2}}}', [1, 2]),
        ("..a..b", '{"a": {"a": {"b": 1}}}', [1]),
        ('!["a.b"]', '{"a.b": 1, "a": {"b": 2}}', [1]),
        ("!['a b']", '{"a b": 1, "a": 2}', [1]),
        ('![""]', '{"": 1, " ": 2}', [1]),
        (r'!["\u00e9\n"]', '{"é\\n": 1}', [1]),
        ("größe-1", '{"gr\\u00f6ße-1": 1}', [1]),
        ("[1]", '[{"1": "key"}, "index"]', ["key", "index"]),
        ("{}", "[{}, [], 1]", [{}]),
        ('p{a "b c"}', '{"p": {"a": 1, "b c": 2}, "q": {"a": 1, "b c": 3}}', [{"a": 1, "b c": 2}]),
        ("{id url}.url", '[{"id": 1, "url": "x"}, {"url": "y", "id": 2}]', ["x"]),
    ],
)
@pytest.mark.parametrize("keep", [True, False])
def test_clauses(pattern, source, expected, keep):
    for chunks in whole_and_bytewise(source.encode()):
        assert matches(pattern, chunks, keep=keep) == expected


def test_capture_hands_over_the_ancestor_as_built_so_far():
    seen = []
    parser = Parser(keep=False).node("!.$rows.*", lambda rows: seen.append(list(rows)))
    feed(parser, '{"rows": [1, 2]}')
    assert seen == [[1], [1, 2]]


def test_capture_takes_the_nearest_ancestor():
    assert matches("$a..b", '{"a": {"a": {"b": 1}}}') == [{"b": 1}]


@pytest.mark.parametrize(
    ("pattern", "position"),
    [("", 0), ("a.", 2), ("a b", 1), ("!.!", 2), ("$a.$b", 3), ("{a", 2), ('["a', 1), ("[-1]", 1)],
)
def test_a_bad_pattern_is_refused_at_registration_with_its_position(pattern, position):
    with pytest.raises(PatternError) as caught:
        Parser().node(pattern, print)
    assert (caught.value.pattern, caught.value.position) == (pattern, position)
    assert isinstance(caught.value, ValueError)


def test_a_path_listener_cannot_end_in_a_duck():
    with pytest.raises(PatternError, match=r"use node\(\)"):
        Parser().path("a{b}", print)


def test_forgetting_states_changes_no_result(monkeypatch):
    monkeypatch.setattr(automaton, "CACHE_SIZE", 3)
    source = json.dumps([{"a": {"b": n, "c": {"a": {"b": -n}}}} for n in range(1, 40)])
    assert matches("a{b}.b", source) == [m for n in range(1, 40) for m in (n, -n)]


def test_patterns_with_very_many_states():
    names = [f"k{n}" for n in range(13)]
    rows = [{k: 0 for bit, k in enumerate(names) if n >> bit & 1} for n in range(3500, 8192, 2)]
    rows.append(dict.fromkeys(names, 1))
    assert matches("!.*{" + " ".join(names) + "}", json.dumps(rows), keep=False) == rows[-1:]
