import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.documents import chunked, containers, feed, frozen, matches, sources
from twisted_oboe import ROOT, Parser


def is_small(node):
    return len(json.dumps(node)) < 12


def at(document, path):
    for key in path:
        document = document[key]
    return document


def keys_of(node):
    return list(node if isinstance(node, dict) else range(len(node)))


def children(document, path):
    node = at(document, path)
    return [(*path, key) for key in keys_of(node)] if isinstance(node, dict | list) else []


def descendants(document, path):
    return [p for c in children(document, path) for p in (c, *descendants(document, c))]


def walk(document, path, step, argument):
    """One step from one node, on the finished tree."""
    node = at(document, path)
    if step == "parent":
        return [path[:-1]] if path else []
    if step == "having":
        return [path] if isinstance(node, dict) and argument[0] in node else []
    if step == "where":
        return [path] if is_small(node) else []
    if step == "following_sibling":
        siblings = children(document, path[:-1]) if path else [path]
        found = siblings[siblings.index(path) + 1 :]
    else:
        found = (children if step == "child" else descendants)(document, path)
    return [p for p in found if not argument or p[-1:] == argument]


axes = st.tuples(
    st.sampled_from(["child", "descendant", "descendant", "following_sibling"]),
    st.sampled_from([(), (), (), ("a",), ("0",), (0,), (1,)]),
)
others = st.sampled_from([("parent", ()), ("having", ("a",)), ("where", (is_small,))])


@given(chunked(sources(containers)), st.lists(axes | others, max_size=4), st.booleans())
def test_steps_agree_with_a_plain_tree_walk(chunks, steps, keep):
    document = json.loads(b"".join(chunks))
    pattern, paths = ROOT, {()}
    for step, argument in steps:
        pattern = getattr(pattern, step)(*argument)
        paths = {found for path in paths for found in walk(document, path, step, argument)}
    seen = []
    parser = Parser(keep=keep).node(pattern, lambda node, path: seen.append((path, frozen(node))))
    feed(parser, chunks)
    assert Counter(seen) == Counter((path, frozen(at(document, path))) for path in paths)


def test_nested_descendants_report_no_node_twice():
    source = '{"div": {"div": {"div": {"div": 1}}}}'
    found = matches(ROOT.descendant("div").descendant("div"), source)
    assert found == [1, {"div": 1}, {"div": {"div": 1}}]


def test_forward_axes_hold_nothing_back():
    seen = []
    pattern = ROOT.descendant("a").following_sibling().child()
    Parser(keep=False).node(pattern, seen.append).feed('{"a": 0, "b": [1, 2,')
    assert seen == [1, 2]


def test_a_key_is_never_read_as_syntax():
    assert matches(ROOT.child("*").child("a.b"), '{"*": {"a.b": 1}, "x": {"a.b": 2}}') == [1]


def test_steps_are_immutable_values():
    rows = ROOT.child("rows")
    assert rows.child() != rows
    assert {rows: 1}[ROOT.child("rows")] == 1
    assert repr(rows.having("a").parent()) == "ROOT.child('rows').having('a').parent()"


@pytest.mark.parametrize(
    ("step", "argument", "error"),
    [("child", -1, ValueError), ("child", len, TypeError), ("where", "a", TypeError)],
)
def test_bad_arguments_are_refused(step, argument, error):
    with pytest.raises(error):
        getattr(ROOT, step)(argument)


def test_an_exception_in_a_test_fails_the_parse():
    with pytest.raises(ZeroDivisionError):
        matches(ROOT.child().where(lambda number: 1 / number), "[1, 0]")
