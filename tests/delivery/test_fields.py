"""`fields=`."""

import random

import pytest

from tests.documents import bytewise
from tests.patterns.test_predicates import value
from twisted_oboe import DROP, ROOT, Limits, Parser, PatternError, items, oboe, scan

RECORD = b'{"tags": ["x", "y"], "id": 1, "user": {"name": "Ada", "age": 3}, "a.b": null}'


def test_a_match_is_a_flat_dict_in_the_order_asked_for():
    [row] = scan(bytewise(RECORD), "!", fields=["id", "user.name", "tags[0]", "no.such", "user"])
    user = {"name": "Ada", "age": 3}
    assert list(row.items()) == [
        *[("id", 1), ("user.name", "Ada"), ("tags[0]", "x"), ("no.such", None), ("user", user)]
    ]
    named = {"second": "tags.1", "odd": '["a.b"]', "again": "tags[1]"}
    assert list(scan(RECORD, "!", fields=named)) == [{"second": "y", "odd": None, "again": "y"}]
    assert list(scan(b"[1, [2]]", "!.*", fields=["[0]"])) == [{"[0]": None}, {"[0]": 2}]


async def test_on_streams():
    assert await oboe(RECORD).node("user", fields=["age"]) == {"age": 3}
    assert [x async for x in items(RECORD, "!", fields=["id"], paths=True)] == [((), {"id": 1})]


def follow(node, *keys):
    for key in keys:
        try:
            node = node[key] if isinstance(node, dict | list) else None
        except (LookupError, TypeError):
            return None
    return node


@pytest.mark.parametrize(
    "pattern", ["!.*", "*", "a", "{a b}", "$..*", "$[?@.a]", "$[-1]", ROOT.descendant("b").parent()]
)
def test_fields_are_those_of_the_whole_node_whatever_keys_repeat(pattern):
    paths = {"a": ["a"], "a.b": ["a", "b"], "a[1].a": ["a", 1, "a"], "[0]": [0], "é": ["é"]}
    for seed in range(40):
        rng, rows, others = random.Random(seed), [], []
        source = f"[{','.join(value(rng, 4) for _ in range(8))}]".encode()
        parser = Parser(keep=seed % 2 == 0).node(pattern, rows.append, fields=list(paths))
        parser.node(pattern, others.append, fields=["b"])
        for chunk in bytewise(source) if seed % 3 == 0 else [source]:
            parser.feed(chunk)
        nodes = list(scan(source, pattern))
        assert rows == [{name: follow(n, *keys) for name, keys in paths.items()} for n in nodes]
        assert others == [{"b": follow(node, "b")} for node in nodes]


@pytest.mark.parametrize("pattern", ["!.rows.*", "rows.*", "{id blob}"])
def test_nothing_else_is_built(pattern):
    source = b'{"rows": [{"blob": ["%s", 1.5], "id": 7}]}' % (b"x" * 200_000)
    options = {"limits": Limits(max_held_bytes=1000), "parse_float": lambda text: 1 / 0}
    assert list(scan(source, pattern, fields=["id"], **options)) == [{"id": 7}]


def test_only_drop_counts():
    parser = Parser().node("!.*", lambda row: DROP if row["n"] == 1 else "new", fields=["n"])
    parser.feed('[{"n": 0, "m": 0}, {"n": 1}]')
    assert parser.close() == [{"n": 0, "m": 0}]


def test_a_latecomer_gets_the_nodes_that_begin_later():
    parser, rows = Parser(keep=False), []
    parser.feed('[{"a": 1, "b": {')
    parser.node("!.*", rows.append, fields=["a", "b.c"])
    parser.feed('"c": 2}}, {"a": 3}]')
    assert rows == [{"a": 3, "b.c": None}]


@pytest.mark.parametrize(
    "pattern, options, error",
    [
        ("!", {"fields": "id"}, TypeError),
        ("!", {"fields": [1]}, TypeError),
        ("!", {"fields": {"id"}}, TypeError),
        ("!", {"fields": []}, ValueError),
        ("!", {"fields": ["id"], "raw": True}, ValueError),
        ("!", {"fields": ["a.*"]}, PatternError),
        ("!", {"fields": [""]}, PatternError),
        ("!.$rows.*", {"fields": ["id"]}, PatternError),
    ],
)
def test_mistakes(pattern, options, error):
    with pytest.raises(error):
        scan(b"{}", pattern, **options)
