"""`where=` and every kind of field, against plain loops over `json.loads`."""

import json
import os
import random
from decimal import Decimal

import pytest
from twisted.internet.defer import Deferred

from tests import outside
from tests.documents import every_cut, feed, whole_and_bytewise
from tests.streaming.wire import Wire, outcome
from twisted_oboe import DROP, ROOT, LimitExceeded, Limits, Parser, PatternError, items, scan

SEEDS = int(os.environ.get("SEEDS", "150"))
MISSING = object()


class Pairs(list):
    """An object with all its members, repeated ones too."""


def text_of(value, rng):
    gap = rng.choice(["", "", " ", "\n  "])
    if isinstance(value, Pairs):
        keys = [json.dumps(k).replace("c", rng.choice(["c"] * 30 + [r"\u0063"])) for k, _ in value]
        members = (
            f"{k}{gap}:{gap}{text_of(v, rng)}" for k, (_, v) in zip(keys, value, strict=True)
        )
        return "{" + gap + f",{gap}".join(members) + gap + "}"
    if isinstance(value, list):
        return "[" + gap + f"{gap},".join(text_of(each, rng) for each in value) + "]"
    return json.dumps(value, ensure_ascii=rng.random() < 0.5)


def plain(value):
    if isinstance(value, Pairs):
        return {key: plain(child) for key, child in value}
    return list(map(plain, value)) if isinstance(value, list) else value


def junk(rng, depth=2):
    kind = rng.random()
    if depth == 0 or kind < 0.6:
        return rng.choice([None, True, 0, 1, 2, 3, 2.5, 10**20, "", "x", 'é"\n', "long" * 20])
    if kind < 0.75:
        return [junk(rng, depth - 1) for _ in range(rng.randrange(3))]
    return Pairs((rng.choice("cnm"), junk(rng, depth - 1)) for _ in range(rng.randrange(4)))


def around(rng, key, repeats, *children):
    """An object that has `children` under `key`, among members that may be missing or repeated."""
    names = (
        rng.choices("cnm", k=rng.randrange(5)) if repeats else rng.sample("cnm", rng.randrange(4))
    )
    members = [(name, junk(rng)) for name in names] + [(key, child) for child in children]
    rng.shuffle(members)
    return Pairs(members)


def document(rng, repeats):
    def rows():
        return [
            rng.choice([around(rng, "", repeats)] * 4 + [junk(rng)])
            for _ in range(rng.randrange(5))
        ]

    return around(
        rng, "s", repeats, [around(rng, "r", repeats, rows()) for _ in range(rng.randrange(4))]
    )


def follow(value, *keys):
    for key in keys:
        try:
            value = value[key] if isinstance(value, dict | list) else MISSING
        except (LookupError, TypeError):
            return MISSING
    return value


def outer(pairs, inside, name, *keys):
    """The last before the member `inside`, or else the first after it."""
    at = [key for key, _ in pairs].index(inside)
    values = [v for k, v in pairs[:at] if k == name][-1:] + [v for k, v in pairs[at:] if k == name]
    return follow(plain(values[0]), *keys) if values else MISSING


def number(value):
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_less(one, other):
    return ((number(one) and number(other)) or type(one) is type(other) is str) and one < other


FIELDS = {
    "n": lambda m: follow(m.row, "n"),
    "c.m": lambda m: follow(m.row, "c", "m"),
    "m[1]": lambda m: follow(m.row, "m", 1),
    "@": lambda m: m.row,
    "@.c": lambda m: follow(m.row, "c"),
    "^.c": lambda m: outer(m.service, "r", "c"),
    "^.n.m": lambda m: outer(m.service, "r", "n", "m"),
    "^.^.c": lambda m: outer(m.top, "s", "c"),
    "^.^.^.c": lambda m: MISSING,
    "!.m": lambda m: outer(m.top, "s", "m"),
    "!.n[0]": lambda m: outer(m.top, "s", "n", 0),
    "@path[-1]": lambda m: m.path[-1],
    "@path[1]": lambda m: m.path[1],
    "@path[9]": lambda m: MISSING,
}
FILTERS = {
    None: lambda m: True,
    "@.n < 2": lambda m: is_less(follow(m.row, "n"), 2),
    "@.c && !@.c.m": lambda m: (
        follow(m.row, "c") is not MISSING and follow(m.row, "c", "m") is MISSING
    ),
    "@.n < @.m || @ == 'x'": lambda m: (
        is_less(follow(m.row, "n"), follow(m.row, "m")) or m.row == "x"
    ),
    "length(@.m) > 1": lambda m: (
        isinstance(v := follow(m.row, "m"), str | list | dict) and len(v) > 1
    ),
    "search(@.c, 'x|é')": lambda m: follow(m.row, "c") in ("x", 'é"\n'),
    "@.n < $.n": lambda m: is_less(follow(m.row, "n"), outer(m.top, "s", "n")),
    "length($.s) > 1": lambda m: len(dict(m.top)["s"]) > 1,
}
# Each gives the same matches. The last three are decided late, where repeated keys are gone.
PATTERNS = ["!.s.*.r.*", "r.*", "$.s[*].r[*]", ROOT.child("s").child().child("r").child()]
LATE = ["$.s[*].r[?@ == @]", "$.s[?@.r].r[*]", "$[?@[0].r][*].r[*]"]


class Match:
    def __init__(self, top, service, row, path):
        self.top, self.service, self.row, self.path = top, service, plain(row), path


def expected(tops, is_indexed, fields, where):
    for index, top in enumerate(tops):
        for at, service in enumerate(dict(top)["s"]):
            for position, row in enumerate(dict(service)["r"]):
                match = Match(top, service, row, (index,) * is_indexed + ("s", at, "r", position))
                if FILTERS[where](match):
                    values = {name: FIELDS[name](match) for name in fields or ()}
                    cells = {name: None if v is MISSING else v for name, v in values.items()}
                    yield match.path, cells if fields else match.row


@pytest.mark.parametrize("way", ["scan", "parser", "slow stream"])
def test_rows_are_those_of_plain_loops(way, engine):
    count = 0
    for seed in range(SEEDS * (8 if engine == "c" else 1)):
        rng = random.Random(seed)
        is_late, is_indexed = rng.random() < 0.25, rng.random() < 0.5
        tops = [document(rng, not is_late) for _ in range(3 if is_indexed else 1)]
        source = "\n".join(text_of(top, rng) for top in tops).encode()
        size = rng.choice([1, rng.randint(2, 200), 10**6, 10**6])
        chunks = [source[at : at + size] for at in range(0, len(source), size)]
        fields = rng.choice([None, *(rng.sample(list(FIELDS), k) for k in (1, 2, 3, 7))])
        row = {"fields": fields, "where": rng.choice([None, None, None, *FILTERS])}
        pattern = rng.choice(LATE if is_late else PATTERNS)
        options = {"framing": "multiple" if is_indexed else "single", "lenient": rng.random() < 0.1}
        wanted = list(expected(tops, is_indexed, **row))
        found = []
        if way == "scan":
            with_paths = rng.random() < 0.5
            found += scan(chunks, pattern, paths=with_paths, **row, **options)
            wanted = wanted if with_paths else [node for _, node in wanted]
        elif way == "parser":
            parser = Parser(keep=rng.random() < 0.5, **options)
            parser.node(pattern, lambda node, path, found=found: None, **row)
            feed(parser.node(pattern, collector(found), **row), chunks)
        else:
            read_slowly(chunks, pattern, found, row, options)
        assert repr(found) == repr(wanted), (seed, pattern, row, source)
        count += len(found)
    assert count > SEEDS


def collector(found):
    return lambda node, path: found.append((path, node))


def read_slowly(chunks, pattern, found, row, options):
    def take(node, path):
        found.append((path, node))
        waits.append(Deferred())
        return waits[-1]

    wire, waits = Wire(keep=False, **options), []
    ended = outcome(wire.stream.node(pattern, take, concurrency=2, **row).when_done())
    for chunk in chunks:
        wire.send(chunk)
    wire.end()
    while waits:
        waits.pop(0).callback(None)
    assert ended == [None]


def test_where_passes_the_filter_cases_of_the_compliance_suite():
    cases = json.loads(outside.data("jsonpath-cts/cts.json").read_bytes())["tests"]
    tried = 0
    for case in cases:
        selector = case["selector"]
        if not (selector.startswith("$[?") and selector.endswith("]")):
            continue
        where = selector[3:-1]
        try:
            scan(b"", "!.*", where=where)
        except PatternError as error:
            # Several selectors or segments are a query, but no filter.
            assert case.get("invalid_selector") or "one filter" in str(error), case
            continue
        assert not case.get("invalid_selector"), case
        for chunks in whole_and_bytewise(json.dumps(case["document"]).encode()):
            assert list(scan(chunks, "!.*", where=where)) in case.get(
                "results", [case.get("result")]
            )
        tried += 1
    assert tried > 250


def test_where_on_lines_with_raw_and_with_a_capture():
    source = b'{"s":"a"}\n{"s":"b","up":{"s":"a"}}\n{"s": "a"}'
    found = scan(source, "!", framing="multiple", where='@.s == "a" && $.s', raw=True)
    assert list(found) == [b'{"s":"a"}', b'{"s": "a"}']
    assert list(map(len, scan(b'{"r": [1, 2, 3]}', "!.$r.*", where="@ != 2"))) == [1, 3]


async def test_where_on_streams():
    assert [x async for x in items(b"[1, 2, 3]", "!.*", where="@ > 1")] == [2, 3]


@pytest.mark.parametrize("pattern", ["!.rows.*", "rows.*"])
def test_what_where_turns_down_is_not_built(pattern):
    built = []
    source = b'{"rows": [{"n": 1, "x": [0.5]}, {"n": 2, "x": [1.5]}]}'
    for chunks in every_cut(source):
        built.clear()
        found = list(scan(chunks, pattern, where="@.n == 2", parse_float=lambda t: built.append(t)))
        assert (found, built) == ([{"n": 2, "x": [None]}], ["1.5"])


def test_where_compares_the_numbers_that_the_hooks_give():
    source = b"[0.10000000000000001, 0.1]"
    assert len(list(scan(source, "!.*", where="@ == 0.1"))) == 2
    assert list(scan(source, "!.*", where="@ == 0.1", parse_float=Decimal)) == [Decimal("0.1")]


@pytest.mark.parametrize("keep", [True, False])
def test_where_judges_the_source_and_hands_over_the_edited_node(keep):
    for chunks in every_cut(b'[{"n": "1"}, {"n": "2"}]'):
        found = []
        feed(Parser(keep=keep).node("n", int).node("!.*", found.append, where="@.n == '2'"), chunks)
        assert found == [{"n": 2}]


def test_a_row_that_has_waited_can_still_drop_its_node():
    for chunks in every_cut(b'{"rows": [1, 5, 2, 7], "least": 3}'):
        parser = Parser().node("!.rows.*", DROP, where="@ < $.least")
        assert feed(parser, chunks) == {"rows": [5, 7], "least": 3}


def test_a_row_comes_as_soon_as_its_fields_have_and_before_its_parent():
    seen = []
    parser = Parser(keep=False).node("!.*", lambda: seen.append("parent"))
    parser.node("!.*.r.*", seen.append, fields={"n": "@", "c": "^.c"}).feed('[{"r": [1, 2], "x": 0')
    assert seen == []
    parser.feed(', "c": "a", "c": "b"}, {"r": [3]')
    assert seen == [{"n": 1, "c": "a"}, {"n": 2, "c": "a"}, "parent"]
    parser.feed("}")
    assert seen[3:] == [{"n": 3, "c": None}, "parent"]


def test_a_field_inside_the_member_that_has_the_match():
    source = b'{"a": {"r": [1], "b": 2}, "a": {"b": 3}}'
    assert list(scan(source, "!.a.r.*", fields=["!.a.b"])) == [{"!.a.b": 2}]


def test_only_the_fields_of_waiting_rows_count_as_held():
    rows = json.dumps([{"n": n, "blob": "x" * 1000} for n in range(100)])
    source = f'{{"rows": {rows}, "code": 7}}'.encode()
    fields = ["n", "^.code"]
    assert (
        len(list(scan(source, "!.rows.*", fields=fields, limits=Limits(max_held_bytes=5000))))
        == 100
    )
    with pytest.raises(LimitExceeded, match=r"wait for the field '\^\.code'"):
        list(scan(source, "!.rows.*", fields=fields, limits=Limits(max_held_bytes=2000)))


@pytest.mark.parametrize(
    ("pattern", "field"),
    [
        ("!.a.*", "!.a"),
        ("!.a", "!"),
        ("b", "^"),
        ("!.a.b", "^.^.a"),
        ("a.*", "^.a"),
        ("$.a[?@]", "^.a"),
    ],
)
def test_a_field_that_contains_the_match(pattern, field):
    with pytest.raises(PatternError, match="contains the match"):
        list(scan(b'{"a": [{"b": 1}]}', pattern, fields=[field]))


@pytest.mark.parametrize(
    "options", [{"where": ""}, {"where": "@.a][?@.b"}, {"where": "@.a = 1"}, {"fields": ["$.a"]}]
)
def test_mistakes(options):
    with pytest.raises(PatternError):
        scan(b"{}", "!", **options)


def test_outer_fields_that_have_gone_by_are_an_error():
    parser = Parser(keep=False)
    parser.feed('{"c": 1, "r": [')
    with pytest.raises(PatternError, match="added after"):
        parser.node("r.*", print, fields=["^.c"]).feed("1]}")


@pytest.mark.parametrize("big", [[{"id": 1.5, "s": "x" * 50}] * 100, "x" * 5000])
@pytest.mark.parametrize("size", [7, 10**6])
def test_what_is_only_dropped_is_not_built(big, size):
    source = json.dumps({"a": 1, "big": big, "z": {"big": big}}).encode()
    parser = Parser(limits=Limits(max_held_bytes=100), parse_float=lambda text: 1 / 0)
    parser.node("big", DROP).node("absent", print)
    assert feed(parser, [source[at : at + size] for at in range(0, len(source), size)]) == {
        "a": 1,
        "z": {},
    }


def test_many_drops_from_a_long_list():
    source = json.dumps({"min": 1500, "rows": list(range(3000))})
    parser = Parser().node("$.rows[?@ < $.min || @ == 2000]", DROP).node("$.rows[-1]", str)
    assert feed(parser, source)["rows"] == [*range(1500, 2000), *range(2001, 2999), "2999"]


@pytest.mark.parametrize("act", ["add", "wait"])
def test_a_member_of_a_record_that_is_read_in_one_go(act):
    def first(value):
        seen.append(value)
        if act == "wait":
            return waiting
        wire.stream.forget()
        wire.stream.node("!.*.b", seen.append)

    wire, seen, waiting = Wire(keep=False), [], Deferred()
    wire.stream.node("!.*.a", first)
    wire.send(b'[{"a": 1, "b": 2}, {"a": 3, "b": 4}]')
    assert seen == ([1] if act == "wait" else [1, 2, 4])
    waiting.callback(None)
    assert seen == ([1, 3] if act == "wait" else [1, 2, 4])
