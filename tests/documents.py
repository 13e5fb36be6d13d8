"""Random documents, patterns and cuts, and ways of feeding them to a parser."""

import json

from hypothesis import strategies as st

from twisted_oboe import Parser

KEYS = ["a", "b", "c", "0", "é", ""]

_text = st.text(st.sampled_from('ab \n"\\/\x00\x7fé”\u2028😀'), max_size=6) | st.text(max_size=40)
_scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-3, 30),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    _text,
)
values = st.recursive(
    _scalars,
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4)
    ),
    max_leaves=20,
)
containers = st.lists(values, min_size=1, max_size=3) | st.dictionaries(
    st.sampled_from(KEYS), values, min_size=1
)


@st.composite
def sources(draw, of=containers | values):
    indent = draw(st.sampled_from([None, None, 0, 2, "\t"]))
    return json.dumps(draw(of), indent=indent, ensure_ascii=draw(st.booleans())).encode()


@st.composite
def chunked(draw, of=None):
    source = draw(sources() if of is None else of)
    cuts = sorted(draw(st.lists(st.integers(0, len(source)), max_size=8)))
    return [source[a:b] for a, b in zip([0, *cuts], [*cuts, len(source)], strict=True)]


@st.composite
def oboe_patterns(draw, *, ducks=True, captures=True):
    clauses = ["a", "b", "*", "*", "[0]", "1", '["é"]']
    if ducks:
        clauses += ["{a}", "{a b}", "*{b}", "{}"]
    parts = draw(st.lists(st.sampled_from(clauses), min_size=1, max_size=3))
    if captures and draw(st.integers(0, 4)) == 0:
        at = draw(st.integers(0, len(parts) - 1))
        parts[at] = "$" + parts[at]
    text = draw(st.sampled_from(["!.", "!..", ".."])) + parts[0]
    for part in parts[1:]:
        text += draw(st.sampled_from([".", ".", ".."])) + part
    return text


def bytewise(source):
    return [source[at : at + 1] for at in range(len(source))]


def whole_and_bytewise(source):
    return [[source], bytewise(source)]


def every_cut(source):
    return [[source[:at], source[at:]] for at in range(len(source))] + [bytewise(source)]


def feed(parser, chunks):
    for chunk in [chunks] if isinstance(chunks, bytes | str) else chunks:
        parser.feed(chunk)
    return parser.close()


def parse(chunks, **options):
    return feed(Parser(**options), chunks)


def matches(pattern, chunks, *, raw=False, **options):
    found = []
    feed(Parser(**options).node(pattern, found.append, raw=raw), chunks)
    return found


def frozen(value):
    """A snapshot that also tells 1 from 1.0 and True, and 0.0 from -0.0."""
    return repr(value)
