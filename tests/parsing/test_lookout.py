"""`error=`, `until=`, and the warnings of a parse."""

import pickle
import warnings

import pytest

from tests.documents import every_cut, feed, parse
from twisted_oboe import (
    DROP,
    ROOT,
    IncompleteJSON,
    JSONSyntaxError,
    OboeWarning,
    Parser,
    PatternError,
    ReportedError,
    Tokenizer,
    scan,
)

DELTA = b'data: {"delta": "a", "error": null}\n\n'
OVERLOADED = b'data: {"error":{"message":"overloaded"}}\n\n'


def outcome(chunks, pattern, **options):
    found = []
    try:
        found += scan(chunks, pattern, **options)
    except (ReportedError, JSONSyntaxError) as error:
        return found, getattr(error, "value", type(error))
    return found, None


@pytest.mark.parametrize("options", [{"framing": "sse"}, {"events": ["message"]}])
def test_an_error_among_events_is_warned_of_or_raised(options, warned):
    for chunks in every_cut(DELTA + OVERLOADED * 2 + DELTA):
        assert outcome(chunks, "!.delta", **options) == (["a", "a"], None)
        assert '{"message": "overloaded"}' in warned.pop() and not warned
        expected = (["a"], {"message": "overloaded"})
        assert outcome(chunks, "!.delta", error="!.error", **options) == expected


@pytest.mark.parametrize(
    ("source", "pattern", "options"),
    [
        (OVERLOADED, "!", {"framing": "sse"}),
        (OVERLOADED, "$[?@.code == 1]", {"framing": "sse"}),
        (OVERLOADED, "!.delta", {"framing": "sse", "error": "!.other"}),
        (b'data: {"error": {}, "a": {"error": 1}, "b": "error"}\n\n', "x", {"framing": "sse"}),
        (b'{"error": "in a log"}\n', "!.delta", {"framing": "multiple"}),
    ],
)
def test_what_is_no_unheard_error(source, pattern, options, warned):
    for chunks in every_cut(source):
        assert (outcome(chunks, pattern, **options)[1], warned) == (None, [])


@pytest.mark.parametrize("event", [OVERLOADED, b"event: error\ndata: overloaded\n\n"])
def test_whole_events_that_are_errors(event, warned):
    assert outcome([DELTA + event], "!.data.delta", framing="events") == (["a"], None)
    assert len(warned) == 1 and "overloaded" in warned[0]


def test_a_warning_blames_the_caller_and_can_be_made_an_error():
    with pytest.warns(OboeWarning) as caught:
        list(scan(OVERLOADED, "x", framing="sse"))
    assert caught[0].filename == __file__
    found = []
    with warnings.catch_warnings(), pytest.raises(OboeWarning, match="overloaded"):
        warnings.simplefilter("error")
        found += scan(DELTA + OVERLOADED, "!.delta", framing="sse")
    assert found == ["a"]


@pytest.mark.parametrize("falsy", [b"null", b"false", b"0", b"0.0", b'""', b"[]", b"{}"])
def test_what_does_not_hold(falsy):
    source = b'{"e": %s, "n": 1}' % falsy
    assert outcome([source], "n", error="e", parse_float=str) == ([1], None)
    assert outcome([source], "n", until="e") == ([1], IncompleteJSON)


@pytest.mark.parametrize(
    ("pattern", "options", "expected"),
    [
        ("n", {"error": "e"}, ([1, 2, 3], 7)),
        (
            "!",
            {"error": ROOT.having("e")},
            ([{"n": 1}], {"l": [{"n": 2}], "n": 3, "e": 7, "m": {"n": 4}}),
        ),
        ("n", {"error": "$.l[?@.n == 2]"}, ([1, 2], {"n": 2})),
        ("n", {"until": "e"}, ([1, 2, 3, 4], None)),
        ("n", {"until": "l", "error": "e"}, ([1, 2, 3], 7)),
        ("n", {"until": "!.n"}, ([1], None)),
        ("n", {"until": "x"}, ([1, 2, 3, 4, 5], JSONSyntaxError)),
    ],
)
def test_the_ending_is_at_the_same_byte_in_any_chunking(pattern, options, expected):
    source = b'{"n": 1}\n{"l": [{"n": 2}], "n": 3, "e": 7, "m": {"n": 4}}{"n": 5} junk'
    for chunks in every_cut(source):
        assert outcome(chunks, pattern, framing="multiple", **options) == expected


def test_other_listeners_do_not_change_what_is_seen():
    parser = Parser(error="!.error").node("message", DROP)
    with pytest.raises(ReportedError, match=r'reports an error: \{"message": "no"\}') as caught:
        feed(parser, b'{"error": {"message": "no"}}')
    assert pickle.loads(pickle.dumps(caught.value)).value == {"message": "no"}


def test_until_gives_the_values_so_far():
    for chunks in every_cut(b"0 0 12 3 x"):
        assert parse(chunks, framing="multiple", until="!") == [0, 0, 12]


@pytest.mark.parametrize("end", [b"", b"\n", b"\n\ndata: 3\n\nevent"])
def test_until_done(end):
    for chunks in every_cut(b"data: 1\n\ndata: [DONE] soon\n\ndata: 2\n\ndata: [DONE]" + end):
        assert outcome(chunks, "!", until="[DONE]") == ([1, 2], None)
    assert outcome([b"data: 1\n\n"], "!", until="[DONE]") == ([1], IncompleteJSON)


def test_mistakes_raise_at_once():
    with pytest.raises(PatternError):
        scan(b"", "!", error="!.")
    with pytest.raises(PatternError):
        Parser(error="[DONE]")
    with pytest.raises(ValueError, match="for events"):
        Parser(until="[DONE]", framing="multiple")
    with pytest.raises(TypeError, match="until"):
        Tokenizer(object(), until="x")


def test_a_listener_that_comes_after_the_end(warned):
    parser = Parser()
    feed(parser, b"1")
    parser.node("a", print).node("b", print).done(lambda: None)
    assert len(warned) == 1 and "'a' is added after the end" in warned[0]
