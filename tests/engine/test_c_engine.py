"""What holds between the two engines, and what only C could get wrong."""

import gc
import json
import os
import random
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import outside
from tests.documents import bytewise, chunked, feed, sources
from tests.engine import differential
from twisted_oboe import OboeError, Parser
from twisted_oboe.engine import choice as engine

SPLINTERS = [
    *bytewise(b'{}[],:"\\/*-+.019eEu \n\r\x00\x1e\x7f\x80\xc2\xe0\xed\xf0\xf4\xff'),
    *(
        b"",
        b"NaN",
        b"-Infinity",
        b"tru",
        b"//",
        b"/*",
        b"*/",
        b"\\ud834",
        b"\\u0061",
        b"1" * 40,
        b"```",
        b"```js\n",
    ),
]


@pytest.fixture(autouse=True)
def _on_the_c_engine(monkeypatch):
    if "c" not in engine.ENGINES:
        outside.missing("the C engine was not built")
    monkeypatch.setattr(engine, "ENGINE", "c")


@st.composite
def damaged(draw):
    source = draw(sources())
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(source)))
        source = source[:at] + draw(st.sampled_from(SPLINTERS)) + source[at + draw(st.booleans()) :]
    return source


@settings(max_examples=settings().max_examples * 4)
@given(chunked(sources() | damaged()), st.booleans(), st.integers(0, 2**32))
def test_both_engines_give_the_same_events_and_errors(chunks, by_byte, seed):
    choose = random.Random(seed).choice
    for _ in range(4):
        differential.compare(bytewise(b"".join(chunks)) if by_byte else chunks, choose)


def test_both_engines_agree_on_jsontestsuite():
    choose = random.Random(1).choice
    for _, source in outside.suite("?"):
        for chunks in ([source], bytewise(source[:300])):
            differential.compare(chunks, choose)


def test_the_environment_chooses_the_engine():
    def version(name):
        environment = {**os.environ, "TWISTED_OBOE_ENGINE": name}
        command = [sys.executable, "-m", "twisted_oboe", "--version"]
        return subprocess.check_output(command, env=environment, text=True)

    assert "(c engine)" in version("") and "(python engine)" in version("python")


def exercise(seed):
    rng = random.Random(seed)
    rows = [{"a": [1.5, 10**30, "é\n", None], "b": {"a": 1000, "é": "x" * 70}}, "text", -7000]
    source = json.dumps(rows).encode()
    for _ in range(150):
        cut = rng.randrange(len(source))
        chunks = [source[:cut], rng.choice([b"", b"", b"\xff"]), source[cut:]]
        differential.observe("c", chunks, *differential.scenario(rng.choice))


@pytest.mark.skipif(os.environ.get("PYTHONMALLOC") == "malloc", reason="blocks are not counted")
def test_no_reference_is_leaked():
    def count():
        exercise(1)
        sys._clear_type_cache()
        gc.collect()
        shared = (None, True, False, "a", 0, 1, engine.ENGINES["c"])
        return [sys.getallocatedblocks(), *map(sys.getrefcount, shared)]

    counts = [count() for _ in range(7)]
    growth = [after - before for before, after in zip(counts[2], counts[-1], strict=True)]
    # Four rounds lie between, so one reference lost in any of a round's 150 parses shows as 4.
    assert max(growth[1:]) < 4 and min(growth[1:]) > -4 and growth[0] < 60, growth


def test_a_cycle_through_the_engine_is_collected():
    class Owner:
        def __call__(self, text):
            return self

    owner = Owner()
    owner.parser = Parser(parse_int=owner).node("a", owner)
    owner.parser.feed('[1, {"a": 2, "b": [')
    alive = weakref.ref(owner)
    del owner
    gc.collect()
    assert alive() is None


def test_the_engine_cannot_be_entered_from_its_own_callback():
    parser, refused = Parser(), []

    def meddle():
        inner = parser._session._reading.engine
        for method, *arguments in [
            (inner.feed, b"x" * 10**6, False),
            (inner.run, 1.0),
            (inner.restate, 0, inner.state, None),
            (inner.take_text,),
        ]:
            with pytest.raises(RuntimeError, match="running"):
                method(*arguments)
            refused.append(method)

    assert feed(parser.node("![0]", meddle), "[1, 2]") == [1, 2]
    assert len(refused) == 4


def test_number_hooks_may_meddle():
    def hook(text):
        parser.root().clear()
        parser.node("*", lambda: None).feed("  ")
        gc.collect()
        return text

    parser = Parser(parse_int=hook)
    with pytest.raises(OboeError):
        feed(parser, '{"a": [1, {"b": 2}], "c": 3, ')
    assert parser.root() == {"c": "3"}


def test_threads_share_warm_automata():
    def work(number):
        source = json.dumps({"rows": [{"id": n, f"k{n % 9}": [n]} for n in range(number)]})
        for _ in range(30):
            seen = []
            parser = Parser(keep=False).node("$.rows[::3].id", lambda n, to=seen: to.append(n))
            for at in range(0, len(source), 200):
                parser.feed(source[at : at + 200])
            assert seen == list(range(0, number, 3))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(20) as pool:
            assert len(list(pool.map(work, range(40)))) == 40
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    ("name", "words"), [("portable", "with portable vectors"), ("mmx", "has: ")]
)
def test_the_environment_chooses_the_vectors(name, words):
    environment = os.environ | {"TWISTED_OBOE_ENGINE": "c", "TWISTED_OBOE_VECTORS": name}
    command = [sys.executable, "-m", "twisted_oboe", "--version"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert words in (done.stderr if done.returncode else done.stdout)
