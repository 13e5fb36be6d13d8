"""Bad records, cut records, and what `lenient` lets through."""

import json
import random

import pytest

from tests.documents import every_cut, feed, matches, parse
from twisted_oboe import IncompleteJSON, JSONSyntaxError, LimitExceeded, Limits, Parser, scan

TORN = b'{"n":1}\n{"n":\n{"n":3}\n{"n":4}\n'


def skipping(chunks, pattern="!", **options):
    found, bad = [], []
    parser = Parser(on_invalid=lambda error, text: bad.append((error.line, text)), **options)
    feed(parser.node(pattern, lambda node, path: found.append((path[0], node))), chunks)
    return found, bad


def test_an_error_names_the_line_on_which_its_value_began():
    for chunks in every_cut(TORN):
        with pytest.raises(JSONSyntaxError, match=r"line 4.*began on line 2.*on_invalid"):
            parse(chunks, framing="multiple")
    with pytest.raises(JSONSyntaxError) as caught:
        parse(b"[\n1]\n\n[x]", framing="multiple")
    assert "began" not in str(caught.value)


@pytest.mark.parametrize(
    ("source", "found", "bad"),
    [
        (TORN, [(0, 1), (2, 3), (3, 4)], [(2, b'{"n":')]),
        (b'{"n":1,x}\r\n{"n":2}\r\n{"n":3', [(1, 2)], [(1, b'{"n":1,x}'), (3, b'{"n":3')]),
        (b'{\n "n": 1,\n ?\n}\n{\n "n": 2\n}', [(1, 2)], [(3, b'{\n "n": 1,\n ?\n}')]),
        (b'\x1e{"n":\n1 ?\x1e{"n":2}\n\x1e45', [(1, 2)], [(2, b'{"n":\n1 ?'), (3, b"45")]),
        (b'{"n":"\xff"}\nlog line\n{"n":3}', [(2, 3)], [(1, b'{"n":"\xff"}'), (2, b"log line")]),
    ],
)
def test_bad_records_are_skipped_whole_and_keep_their_index(source, found, bad):
    for chunks in every_cut(source):
        assert skipping(chunks, "!.n") == (found, bad)


def test_any_mix_of_good_and_cut_lines():
    rng = random.Random(1)
    for _ in range(100):
        rows = [{"n": n, "v": [1.5, "x", {"y": None}]} for n in range(rng.randint(1, 9))]
        lines = [
            json.dumps(row)[: rng.choice([None, rng.randint(1, 30)]) if row["n"] else None]
            for row in rows
        ]
        source, size = "\n".join(lines), rng.choice([1, 7, 1000])
        found, bad = skipping([source[at : at + size] for at in range(0, len(source), size)])
        assert found == [(n, row) for n, row in enumerate(rows) if lines[n] == json.dumps(row)]
        assert len(found) + len(bad) == len(rows)


def test_bad_events_are_skipped():
    source = b"data: 1\n\ndata: [2,\ndata: oops]\n\ndata: 3 4\n\ndata: 5\n\n"
    for chunks in every_cut(source):
        found, bad = skipping(chunks, "*", framing="sse")
        assert (found, bad) == ([(0, 1), (3, 5)], [(4, b"[2,\noops]"), (6, b"3 4")])


def test_what_is_never_skipped():
    with pytest.raises(JSONSyntaxError, match=r"line 1.*HTML"):
        skipping(b"<html>\n</html>\n")
    for limits in (Limits(max_depth=2), Limits(max_held_bytes=9)):
        with pytest.raises(LimitExceeded):
            skipping([b"1\n[[[2222222222", b"]]]\n3"], limits=limits, keep=False)
    found = scan(b"1\nx\n2", "!", on_invalid=lambda: 1 / 0)
    assert next(found) == 1
    with pytest.raises(ZeroDivisionError):
        next(found)
    with pytest.raises(ValueError, match="single"):
        Parser(on_invalid=print, framing="single")


@pytest.mark.parametrize(
    ("source", "framing"), [(b"\x1e1\n\x1e45", "multiple"), (b"data: 1\n\ndata: 12", "sse")]
)
def test_a_number_that_may_be_cut_is_not_delivered(source, framing):
    for chunks in every_cut(source):
        seen = []
        with pytest.raises(IncompleteJSON):
            feed(Parser(framing=framing).node("!", seen.append), chunks)
        assert seen == [1]
    assert parse(b"1\n45", framing="multiple") == [1, 45]
    assert skipping(b"1\n45") == ([(0, 1), (1, 45)], [])


def test_bad_bytes_can_be_replaced():
    for chunks in every_cut(b'["caf\xe9", "\xc3\xa9"]'):
        assert parse(chunks, encoding_errors="replace") == ["caf\ufffd", "é"]
    assert parse(b'"\x81"', encoding="cp1252", encoding_errors="replace") == "\ufffd"


@pytest.mark.parametrize(
    "source",
    [
        b'{"a\t": "x\n```\n\0\\n"}',
        b'```json\n{"a\t": "x\n```\n\0\\n"}\n```\nI hope that helps: {"b": 1}',
        b'\n```{"a\t": "x\n```\n\0\\n"}```',
    ],
)
def test_lenient_takes_raw_control_characters_and_a_code_fence(source):
    for chunks in every_cut(source):
        assert matches("!", chunks, lenient=True) == [{"a\t": "x\n```\n\0\n"}]
    with pytest.raises(JSONSyntaxError, match="lenient=True"):
        parse(source)


def test_a_fence_that_was_never_opened_hides_nothing():
    with pytest.raises(JSONSyntaxError):
        parse(b"1\n```\n2\n", lenient=True, framing="multiple")
