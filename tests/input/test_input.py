import codecs
import gzip
import io
import json
import sys

import pytest
from twisted.python.filepath import FilePath

from tests.documents import every_cut, feed, frozen, matches, parse
from twisted_oboe import (
    DROP,
    IncompleteJSON,
    JSONSyntaxError,
    LimitExceeded,
    Limits,
    Parser,
    TransportError,
    scan,
)

WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", WIDE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("text", ['{"é": "”😀"}', "1", '"”"'])
def test_unicode_encodings_are_detected(encoding, mark, text):
    for chunks in every_cut((mark + text).encode(encoding)):
        assert parse(chunks) == json.loads(text)


def test_a_byte_order_mark_in_text_is_passed_over():
    assert parse("\ufeff[1]") == [1]


@pytest.mark.parametrize("keep", [True, False])
def test_undecodable_bytes_name_the_option_that_cures_them(keep):
    source = '["a", "café"]'.encode("cp1252")
    for chunks in every_cut(source):
        with pytest.raises(JSONSyntaxError, match="encoding=") as caught:
            parse(chunks, keep=keep)
        assert caught.value.offset == 10
        assert matches("!", chunks, keep=keep, encoding="cp1252") == [["a", "café"]]


def test_nodes_before_bad_utf16_are_delivered():
    seen = []
    source = codecs.BOM_UTF16_LE + '[1, "'.encode("utf-16-le") + b"\x00\xdc" + b'"\x00]\x00'
    with pytest.raises(JSONSyntaxError, match="utf-16"):
        feed(Parser().node("!.*", seen.append), source)
    assert seen == [1]


@pytest.mark.parametrize(
    "source",
    [
        b'{"a": 1}\n2\n"x"\n',
        b'\r\n{"a": 1}\r\n\r\n2\r\n"x"',
        b'{"a": 1}2"x"',
        b'\x1e{"a": 1}\n\x1e2\n\x1e"x"\n',
        codecs.BOM_UTF8 + b'{"a": 1}\n2\n"x"',
    ],
)
def test_several_values(source):
    for chunks in every_cut(source):
        assert parse(chunks, framing="multiple") == [{"a": 1}, 2, "x"]


def test_patterns_start_at_each_value_and_paths_at_its_index():
    seen = []
    parser = Parser(framing="multiple")
    parser.node("!.a", lambda node, path, ancestors: seen.append(frozen((node, path, ancestors))))
    feed(parser, '0\n{"a": 1}')
    assert seen == ["(1, (1, 'a'), ([0, {'a': 1}], {'a': 1}))"]
    assert parse("", framing="multiple") == []


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_server_sent_events(end):
    lines = [": hi", "", "event: e", 'data: {"a":', "id: 1", "data:1}", "", "data: 2", ""]
    lines += ["data", "", "data: [DONE]", "", 'data: ["D"]', "", ""]
    for chunks in every_cut(end.join(lines).encode()):
        assert parse(chunks, framing="sse") == [{"a": 1}, 2, ["D"]]


def test_an_error_in_an_event_has_its_place_in_the_source():
    with pytest.raises(JSONSyntaxError) as caught:
        parse("data: 1\n\n: c\ndata: [1, x]\n\n", framing="sse")
    assert (caught.value.offset, caught.value.line, caught.value.column) == (23, 4, 11)
    with pytest.raises(IncompleteJSON, match="the event ends"):
        parse("data: [1\n\ndata: ]\n\n", framing="sse")


@pytest.mark.parametrize("source", ["<html>", '{"a": 1}\n'])
def test_what_is_no_event_stream_is_not_read_as_an_empty_one(source, warned):
    with pytest.raises(JSONSyntaxError, match="server-sent event"):
        parse(source, framing="sse")


def test_gzip_of_several_members():
    for chunks in every_cut(gzip.compress(b"[1, 2") + gzip.compress(b"3]")):
        assert parse(chunks) == [1, 23]


def test_cut_or_damaged_gzip_is_an_error_even_if_the_json_is_whole():
    packed = gzip.compress(b"[1, 2]")
    with pytest.raises(IncompleteJSON, match="compressed"):
        parse(packed[:-1])
    seen = []
    with pytest.raises(TransportError, match="damaged"):
        feed(Parser().node("!.*", seen.append), packed[:-8] + bytes(8))
    assert seen == [1, 2]


def test_scan_reads_every_kind_of_local_source(tmp_path):
    path = tmp_path / "rows.jsonl.gz"
    path.write_bytes(gzip.compress(b'{"a": 1}\n{"a": 2}\n'))
    plain = b'[{"a": 1}, {"a": 2}]'
    with path.open("rb") as file:
        sources = [path, str(path), FilePath(str(path)), file, plain, io.StringIO(plain.decode())]
        for source in [*sources, [plain[:5], plain[5:].decode()]]:
            assert list(scan(source, "a")) == [1, 2]
        assert not file.closed
    assert list(scan(plain, "a", raw=True, paths=True)) == [((0, "a"), b"1"), ((1, "a"), b"2")]


def test_scan_yields_a_captured_node_as_it_was_at_each_match():
    for chunks in every_cut(b'{"rows": [1, 2, 3]}'):
        assert [len(rows) for rows in scan(chunks, "!.$rows.*")] == [1, 2, 3]


def test_scan_yields_what_came_before_an_error():
    found = scan(b"[1, 2, x]", "!.*")
    assert [next(found), next(found)] == [1, 2]
    with pytest.raises(JSONSyntaxError):
        next(found)


def endless(head, filler):
    yield head
    for _ in range(200):
        yield filler * (4096 // len(filler))
    pytest.fail("no limit was reached")


@pytest.mark.parametrize(
    ("head", "filler", "limit"),
    [
        (b"", b"[", "max_depth"),
        (b"", b'{"a":', "max_depth"),
        (b"[1", b"0", "max_number_length"),
        (b"[0.", b"0", "max_number_length"),
        (b'{"', b"k", "max_held_bytes"),
        (b'{"x": "', b"s", "max_held_bytes"),
        (b'{"x": [', b"1,", "max_held_bytes"),
    ],
)
def test_what_never_ends_reaches_a_limit(head, filler, limit):
    with pytest.raises(LimitExceeded, match=limit) as caught:
        list(scan(endless(head, filler), "!.x", limits=Limits(max_held_bytes=50_000)))
    assert caught.value.limit == limit


def test_limits_are_exact():
    assert parse("[[123]]", limits=Limits(2, 3, 7, 7)) == [[123]]
    for limits in (Limits(1, 3, 7, 7), Limits(2, 2, 7, 7), Limits(2, 3, 6, 7), Limits(2, 3, 7, 6)):
        for chunks in every_cut(b"[[123]]"):
            with pytest.raises(LimitExceeded):
                parse(chunks, limits=limits)


def test_what_is_not_kept_is_not_held():
    source = json.dumps({"skip": "s" * 9000, "rows": [{"id": n} for n in range(2000)]})
    limits = Limits(max_held_bytes=100)
    chunks = [source[at : at + 50] for at in range(0, len(source), 50)]
    assert len(matches("!.rows.*{id}", chunks, keep=False, limits=limits)) == 2000
    rows = source[source.index("[") : -1]
    for parser in (Parser(limits=limits), Parser(limits=limits).node("!.*", lambda: None)):
        assert feed(parser.node("!.*", DROP), rows) == []
    with pytest.raises(LimitExceeded, match="anchor"):
        matches("{id}", chunks, keep=False, limits=limits)


def test_a_gzip_bomb_stops_at_max_bytes_after_its_nodes():
    seen = []
    parser = Parser(limits=Limits(max_bytes=100_000)).node("!.*", seen.append)
    with pytest.raises(LimitExceeded, match="max_bytes"):
        parser.feed(gzip.compress(b"[1," + b" " * 10_000_000))
    assert seen == [1]


def test_an_integer_past_pythons_limit():
    source = "9" * (sys.get_int_max_str_digits() + 1)
    with pytest.raises(LimitExceeded, match="digits"):
        parse(source)
    assert parse(source, parse_int=len) == len(source)
