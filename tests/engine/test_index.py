"""The structural index changes nothing: not a match, a path or a fault."""

import json
import random

import pytest

from tests import outside
from tests.engine import differential
from tests.engine.test_c_engine import SPLINTERS
from twisted_oboe import Limits, OboeError, Parser
from twisted_oboe.engine import choice

VECTORS = choice._c_engine.choose_vectors() if "c" in choice.ENGINES else []
TEXTS = [
    "",
    "a",
    "b",
    "é",
    "x" * 70,
    '"',
    "\\",
    "\\" * 70,
    "\n",
    "日本語" * 30,
    "😀",
    "]}",
    "\ud7ff",
]
SCALARS = [True, False, None, 0, -0.0, 1, -10, 1.5e-7, 2e300, 10**70, *TEXTS]
PATTERNS = [
    "!.z",
    "!.*.a",
    "a",
    "$[*][3]",
    "$[?@.a > 0]",
    '!.*[""]',
    "!.*.é",
    "!.*",
    "!",
    "$[?@.a].b",
]
WORDS = b"0 1 - + . e E 01 true false null t n u".split()
EDGES = [
    bytes([byte])
    for byte in b"\x7f\x80\x8f\x90\x9f\xa0\xbf\xc0\xc1\xc2\xdf\xe0\xed\xef\xf0\xf4\xf5"
]
ESCAPES = [b"\\", b"\\", b"u", b"\\u00", b"a", b"F", b"g", b"0", b"/", b"n", b'"', b"\x1f"]
MARKS = [b"{", b"}", b"[", b"]", b",", b":", b'"a"', b'"a":', b"1", b" ", b"{}", b"[]"]


@pytest.fixture(params=VECTORS)
def vectors(request, monkeypatch):
    if request.config.getoption("vectors") not in (None, request.param):
        pytest.skip("other vectors were asked for")
    monkeypatch.setattr(choice, "ENGINE", "c")
    choice.short_cut("choose_vectors")(request.param)


def value(rng, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.3:
        return rng.choice(SCALARS)
    children = [value(rng, depth - 1) for _ in range(rng.randrange(7))]
    return children if kind < 0.6 else {rng.choice(TEXTS[:7]): child for child in children}


def outcome(chunks, pattern, indexed, **options):
    """A low limit on numbers, which none here reaches, turns the index off."""
    seen = []
    limits = Limits(max_number_length=8192 if indexed else 125, max_depth=6)
    parser = Parser(keep=False, limits=limits, **options)
    parser.node(pattern, lambda node, path: seen.append((path, node)))
    try:
        for chunk in chunks:
            parser.feed(chunk)
        parser.close()
    except OboeError as error:
        seen.append((repr(error), vars(error)))
    return seen


@pytest.mark.parametrize(
    "parts, around", [(WORDS, b"%s"), (EDGES, b'"%s"'), (ESCAPES, b'"%s"'), (MARKS, b"%s")]
)
def test_each_kind_of_token_at_each_place_of_a_stride(vectors, parts, around):
    rng, faults = random.Random(1), set()
    for _ in range(6000):
        token = around % b"".join(rng.choices(parts, k=rng.randint(1, 5)))
        gap = b" " * (rng.choice([0, 64, 128, 256, 512]) + rng.randint(-14, 2))
        source = b'[0,[0],{"k":[%s%s,0]},"%s"]' % (gap, token, b"x" * 600)
        expected = outcome([source], "!.z", False)
        assert outcome([source], "!.z", True) == expected, source
        faults.add(bool(expected))
    assert faults == {True, False}


def test_documents_of_many_windows(vectors):
    for seed in range(120):
        rng = random.Random(seed)
        records = [value(rng, 4) for _ in range(rng.choice([3, 40]))]
        style = {"ensure_ascii": rng.random() < 0.5, "indent": rng.choice([None, 1, "\t"])}
        framing = rng.choice(["single", "multiple"])
        values = records if framing == "multiple" else [records]
        source = "\n".join(json.dumps(each, **style) for each in values).encode()
        for _ in range(rng.choice([0, 1, 1, 3])):
            at = rng.randrange(len(source))
            source = source[:at] + rng.choice(SPLINTERS) + source[at + rng.randrange(2) :]
        size = rng.choice([97, 5000, 10**6])
        chunks = [source[at : at + size] for at in range(0, len(source), size)]
        options = {"framing": framing, "lenient": rng.random() < 0.3}
        for pattern in PATTERNS:
            indexed = outcome(chunks, pattern, True, **options)
            assert indexed == outcome(chunks, pattern, False, **options), (seed, pattern)


def test_jsontestsuite_inside_what_is_passed_over(vectors):
    for name, source in outside.suite("?"):
        chunks = [b"[0,[0],[%s],0]" % source[:5000]]
        listeners = [("node", "![3]", "nothing")]
        plan = (chunks, {"keep": False}, listeners, listeners[0])
        assert differential.observe("c", *plan) == differential.observe("python", *plan), name


@pytest.mark.parametrize("length", [125, 126, 127, 200, 201])
@pytest.mark.parametrize("limit", [126, 200])
def test_the_limit_on_numbers_holds(vectors, length, limit):
    for gap in range(64):
        source = b"[0,[%s%s],0]" % (b" " * gap, b"1" * length)
        parser = Parser(keep=False, limits=Limits(max_number_length=limit))
        try:
            parser.feed(source)
        except OboeError:
            assert length > limit
        else:
            assert length <= limit
