"""Filters that the C engine decides by itself agree with the general evaluator."""

import json
import random
from decimal import Decimal

import pytest

from twisted_oboe import scan

PATHS = ["@", "@.a", "@.a", "@.b", "@.a.b", "@['é']", "@['']", "@[0]", "@.a[1]", "@[-1]"]
NUMBERS = ["0", "-0.0", "1", "1.0", "1.5", "1e2", "100", "0.1", "1e400", "1.00000000000000000001"]
NUMBERS += ["9007199254740993", "9007199254740992.0", "9007199254740992.5", "-1", "1e22"]
LITERALS = [*NUMBERS, "true", "false", "null", '"a"', '""', '"é"', '"1"', '"\\u00e9z"']
KEYS = ['"a"', '"a"', '"b"', '"é"', '""', '"\\u0061"', '"ab"']


def condition(rng, depth):
    kind = rng.randrange(8 if depth else 5)
    if kind == 0:
        return rng.choice(["", "!"]) + rng.choice(PATHS)
    if kind < 5:
        sides = [rng.choice(PATHS), rng.choice([each for each in LITERALS if each != "1e400"])]
        sides[1] = rng.choice(PATHS) if rng.random() < 0.2 else sides[1]
        sides[0] = f"length({sides[0]})" if rng.random() < 0.2 else sides[0]
        rng.shuffle(sides)
        return f" {rng.choice(['<', '<=', '==', '!=', '>', '>='])} ".join(sides)
    left, right = condition(rng, depth - 1), condition(rng, depth - 1)
    return [f"!({left})", f"({left} && {right})", f"({left} || {right})"][kind - 5]


def value(rng, depth):
    kind, count = rng.random(), rng.randrange(4)
    if depth == 0 or kind < 0.35:
        return rng.choice(LITERALS)
    if kind < 0.5:
        return f"[{', '.join(value(rng, depth - 1) for _ in range(count))}]"
    return (
        "{" + ",".join(f"{rng.choice(KEYS)} : {value(rng, depth - 1)}" for _ in range(count)) + "}"
    )


@pytest.mark.parametrize("options", [{}, {"parse_float": Decimal}, {"raw": True}])
def test_predicates_agree_with_their_functions(options, engine):
    kept = 0
    for seed in range(300 if engine == "c" else 20):
        rng = random.Random(seed)
        text = condition(rng, 2)
        # A second selector, which picks nothing here, leaves the filter to Python.
        simple, general = f"$[?{text}]", f"$[?{text}, 'none']"
        source = f"[{','.join(value(rng, 2) for _ in range(40))}]".encode()
        size = rng.choice([50, 10_000])
        chunks = [source[at : at + size] for at in range(0, len(source), size)]
        found = list(scan(chunks, simple, paths=True, **options))
        assert found == list(scan(source, general, paths=True, **options)), (text, source)
        assert found == list(scan(chunks, "!.*", where=text, paths=True, **options)), (text, source)
        kept += len(found)
    assert kept > 100


def test_what_follows_a_simple_filter():
    source = json.dumps([{"n": n, "v": [n]} for n in range(6)]).encode()
    assert list(scan(source, "$[?@.n > 3].v[0]")) == [4, 5]
    assert list(scan(source, "$[?@.n > 3]", fields=["v[0]"])) == [{"v[0]": 4}, {"v[0]": 5}]


@pytest.mark.parametrize(
    "picks", ["::2", "1:900:7", "::3,5::4,17", "2::300", "::255,::2", "40:41:9"]
)
def test_slices_with_steps(picks):
    slices = [
        slice(*(int(n) if n else None for n in p.split(":"))) for p in picks.split(",") if ":" in p
    ]
    expected = [n for each in slices for n in range(1000)[each]] + [17] * picks.endswith("17")
    source = json.dumps([list(range(1000))] * 2).encode()
    assert list(scan(source, f"$[*][{picks}]")) == sorted(expected) * 2
