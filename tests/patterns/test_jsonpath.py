import itertools
import json
from contextlib import closing
from decimal import Decimal

import pytest

from tests import outside
from tests.documents import feed, matches, whole_and_bytewise
from twisted_oboe import DROP, Limits, Parser, PatternError, scan


def as_multiset(values):
    return sorted(json.dumps(value, sort_keys=True) for value in values)


@pytest.mark.parametrize("keep", [True, False])
def test_the_whole_compliance_suite(keep):
    cases = json.loads(outside.data("jsonpath-cts/cts.json").read_bytes())["tests"]
    assert len(cases) == 703
    for case in cases:
        if case.get("invalid_selector"):
            with pytest.raises(PatternError):
                Parser().node(case["selector"], print)
            continue
        expected = as_multiset(case["result"] if "result" in case else case["results"][0])
        source = json.dumps(case["document"], ensure_ascii=False).encode()
        for chunks in whole_and_bytewise(source):
            assert as_multiset(matches(case["selector"], chunks, keep=keep)) == expected, case


def test_a_filter_on_an_endless_feed_delivers_as_it_goes_and_holds_one_candidate():
    sent = []

    def endless():
        yield '{"items": ['
        for number in itertools.count():
            sent.append(number)
            yield json.dumps({"n": number, "price": number % 20}) + ","

    limits = Limits(max_held_bytes=100)
    with closing(scan(endless(), "$.items[?@.price < 10]", limits=limits)) as cheap:
        for item in itertools.islice(cheap, 2000):
            assert item["n"] == sent[-1] and item["price"] < 10
    assert sent[-1] == 3989


def test_a_negative_index_holds_only_its_array():
    source = json.dumps({"big": list(range(1000)), "small": [1, 2, 3]})
    limits = Limits(max_held_bytes=50)
    assert matches("$.small[-1]", source, keep=False, limits=limits) == [3]


def test_a_filter_that_reads_the_root_holds_only_what_decides_it():
    source = json.dumps({"big": list(range(1000)), "s": {"rows": [1, 5], "least": 3}})
    limits = Limits(max_held_bytes=80)
    assert matches("$.s.rows[?@ > $.s.least]", source, keep=False, limits=limits) == [5]


@pytest.mark.parametrize("test", ["@ == 1.1", "1.1 == @", "@ >= 1.1", "@ <= 1.1 && @ > 0.3"])
def test_a_filters_numbers_equal_the_same_decimals(test):
    assert matches(f"$[?{test}]", "[0.3, 1.1]", parse_float=Decimal) == [Decimal("1.1")]


def test_a_node_comes_as_often_as_it_is_selected():
    assert matches("$[0,0,*]", "[7, 8]") == [7, 7, 7, 8]


def test_held_matches_have_paths_raw_text_and_edits():
    seen = []
    parser = Parser().node("$[?@.x].y", lambda node, path: seen.append((node, path)), raw=True)
    root = feed(parser.node("$[-1].y", DROP), '[{"y": 1.50, "x": 1}, {"y": 2}]')
    assert seen == [(b"1.50", (0, "y"))]
    assert root == [{"y": 1.5, "x": 1}, {}]


def test_each_of_several_values_is_a_root():
    assert matches("$.a[?@ > 1]", '{"a": [1, 2]}\n{"a": [3]}', framing="multiple") == [2, 3]


def test_an_error_has_the_position():
    with pytest.raises(PatternError, match="JSONPath") as caught:
        Parser().node("$.a[?@.b = 1]", print)
    assert caught.value.position == 9


@pytest.mark.parametrize("quote", "'\"")
def test_each_control_character_can_be_escaped(quote):
    for code in range(0x20):
        key, spelled = f"{chr(code)}\\u0001😀", rf"{quote}\u{code:04X}\\u0001\ud83d\ude00{quote}"
        source = json.dumps([{key: key}, {key: ""}]).encode()
        assert list(scan(source, f"$[?@[{spelled}] == {spelled}]")) == [{key: key}]
        with pytest.raises(PatternError):
            scan(source, f"$[{quote}{chr(code)}{quote}]")
