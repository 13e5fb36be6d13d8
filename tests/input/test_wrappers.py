"""What `lenient` takes around values, and what errors say without it."""

import pytest

from tests.documents import every_cut, matches, parse
from twisted_oboe import IncompleteJSON, JSONSyntaxError, Parser

VALUE = b'{"a": ["```", ");"]}'
WRAPPED = [
    (b"Sure, here it is:\n\n```json\n%s\n```\nAnything else?", "prose before a code fence"),
    (b"Voil\xc3\xa0: ```json %s```", "prose before a code fence"),
    (b"1. The data:\n  ```js\n%s\n  ```\n```bash\ncurl x\n```\n", "prefix"),
    (b'<think>Is it {"a": 1}?\n```json\n2\n```</think>\n%s', "<think>"),
    (b"<think></think>So:\n````\n%s\n````", "<think>"),
    (b")]}'\n%s", r"\)\]\}'"),
    (b")]}',\n%s", r"\)\]\}'"),
    (b"for (;;);%s", r"for\(;;\);"),
    (b"while(1);%s", r"while\(1\);"),
    (b"window.YTD.tweets.part0 = %s", "NAME = "),
    (b"var data =\n%s;\n", "NAME = "),
    (b"export default %s;", "NAME = "),
    (b"jQuery1_2(%s);", r"NAME\(\.\.\.\)"),
    (b"/**/ typeof cb === 'function' && cb(%s);", "comment"),
]


@pytest.mark.parametrize(("wrapper", "words"), WRAPPED)
def test_a_wrapper_is_taken_or_else_named(wrapper, words):
    for chunks in every_cut(wrapper % VALUE):
        assert matches("!", chunks, raw=True, lenient=True) == [VALUE]
        with pytest.raises(JSONSyntaxError, match=words):
            parse(chunks)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (b'2024-01-02T03:04:05Z {"a": 1}', "prefix, as in a log"),
        (b'12:00:00 {"a": 1}', "prefix, as in a log"),
        (b'[INFO] {"a": 1}', "prefix, as in a log"),
        (b'web_1 | {"a": 1}', "prefix, as in a log"),
        (b'{"_id": ObjectId("5f")}', r"ObjectId\(\.\.\.\)"),
        (b'{"at": [ISODate("2024")]}', "MongoDB"),
        (b'{"n": NumberLong(5)}', "MongoDB"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"framing": "multiple", "lenient": True}])
def test_what_no_option_takes_is_named(source, words, options):
    for chunks in every_cut(source):
        with pytest.raises(JSONSyntaxError, match=words):
            parse(chunks, **options)


def test_prose_without_a_fence_is_named():
    for chunks in every_cut(b'Here it is:\n\n{"a": 1}'):
        with pytest.raises(JSONSyntaxError, match="only if a Markdown code fence follows"):
            parse(chunks, lenient=True)


def test_each_fenced_block_is_a_value(warned):
    source = b'One:\n```json\n{"a": 1}\n```\nTwo:\n```\n2\n```\nand\n[3]\nBye.'
    for chunks in every_cut(source):
        assert parse(chunks, lenient=True, framing="multiple") == [{"a": 1}, 2, [3]]
        assert warned == []
        assert parse(chunks, lenient=True) == {"a": 1}
        assert 'framing="multiple"' in warned.pop() and warned == []


def test_each_call_is_a_value():
    for chunks in every_cut(b'f({"a": 1});\nf("x");\nn = 5;'):
        assert parse(chunks, lenient=True, framing="multiple") == [{"a": 1}, "x", 5]


def test_places_count_the_wrapper():
    with pytest.raises(JSONSyntaxError) as caught:
        parse(b"Here:\n```json\n[1, x]\n```", lenient=True)
    assert (caught.value.line, caught.value.column, caught.value.offset) == (3, 5, 18)


@pytest.mark.parametrize(
    ("source", "error"),
    [
        (b"<think>It is {}", IncompleteJSON),
        (b'```json\n{"a": [1', IncompleteJSON),
        (b'```json\n{"a":\n```\n```json\n1}\n```', JSONSyntaxError),
        (b"I cannot help with that.", JSONSyntaxError),
        (b"cb({}, 200);", JSONSyntaxError),
    ],
)
def test_a_wrapper_hides_no_fault(source, error):
    for chunks in every_cut(source):
        with pytest.raises(error):
            parse(chunks, lenient=True, framing="multiple")


def test_a_wrapped_value_still_streams():
    seen = []
    Parser(lenient=True).node("!.*", seen.append).feed(b'Look:\n```json\n["a", "b"')
    assert seen == ["a", "b"]
