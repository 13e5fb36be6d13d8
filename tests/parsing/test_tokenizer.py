import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import outside
from tests.documents import chunked, feed, frozen, whole_and_bytewise
from twisted_oboe import IncompleteJSON, JSONSyntaxError, LimitExceeded, Limits, Tokenizer
from twisted_oboe.interfaces import ITokenListener

WHOLE_TOKENS = {"open_object", "close_object", "open_array", "close_array", "key", "value"}


class Recorder:
    def __init__(self, names=tuple(ITokenListener), **options):
        self.events, self.spans, self.depths = [], [], []
        self.tokenizer = Tokenizer(self, **options)
        for name in names:
            setattr(self, name, lambda *arguments, name=name: self._note(name, *arguments))

    def _note(self, *event):
        self.events.append(event if len(event) > 1 else event[0])
        self.spans.append(self.tokenizer.span)
        self.depths.append(self.tokenizer.depth)


def record(chunks, *arguments, **options):
    recorder = Recorder(*arguments, **options)
    feed(recorder.tokenizer, chunks)
    return recorder


def test_default_events_and_depth():
    recorder = record('{"a": [1, "x", null]}')
    assert recorder.events == [
        *("open_object", "open_key", ("key", "a"), "open_array", "open_number", ("value", 1)),
        *("open_string", ("value", "x"), ("value", None), "close_array", "close_object", "end"),
    ]
    assert recorder.depths == [1, 1, 1, 2, 2, 2, 2, 2, 2, 1, 0, 0]


def test_close_returns_what_end_returns():
    class OnlyEnd:
        def end(self):
            return "result"

    assert feed(Tokenizer(OnlyEnd()), "[1]") == "result"


def test_opening_events_come_at_the_first_byte():
    recorder = Recorder(["open_number", "open_string"])
    recorder.tokenizer.feed("[1")
    assert recorder.events == ["open_number"]
    recorder.tokenizer.feed(', "')
    assert recorder.events == ["open_number", "open_string"]


def test_buffering_by_length_and_by_chunk():
    names = ["buffer_key", "close_key", "buffer_string", "close_string", "key", "value"]
    assert record(['{"abc": "d😀', 'efg"}'], names, max_string_buffer=3).events == [
        *(("buffer_key", "abc"), "close_key"),
        *(("buffer_string", "d😀e"), ("buffer_string", "fg"), "close_string"),
    ]
    assert record(['"ab', 'cde"'], names, buffer_on_chunk=True).events == [
        *(("buffer_string", "ab"), ("buffer_string", "cde"), "close_string"),
    ]


def test_numbers_as_text():
    events = record(["[1.5", "0, true]"], ["buffer_number", "value"], parse_numbers=False).events
    assert events == [("buffer_number", "1.50"), ("value", True)]


@given(chunked(), st.sampled_from([None, 1, 3]), st.booleans())
def test_buffered_pieces_add_up_to_the_unbuffered_tokens(chunks, length, on_chunk):
    names = [*WHOLE_TOKENS, "buffer_key", "close_key", "buffer_string", "close_string"]
    joined, text = [], ""
    for event in record(chunks, names, max_string_buffer=length, buffer_on_chunk=on_chunk).events:
        if event[0] in ("buffer_key", "buffer_string"):
            assert 0 < len(event[1]) <= (length or len(event[1]))
            text += event[1]
        elif event in ("close_key", "close_string"):
            joined.append(("key" if event == "close_key" else "value", text))
            text = ""
        else:
            joined.append(event)
    assert frozen(joined) == frozen(record(b"".join(chunks), WHOLE_TOKENS).events)


def check_spans(chunks):
    source, rebuilt, end = b"".join(chunks), b"", 0
    recorder = record(chunks, [*WHOLE_TOKENS, "end"])
    for event, (start, stop) in zip(recorder.events, recorder.spans, strict=True):
        gap, token, end = source[end:start], source[start:stop], stop
        assert gap.strip(b" \t\r\n") in (b"", b",", b":")
        if isinstance(event, tuple):
            assert frozen(json.loads(token)) == frozen(event[1]) and token == token.strip()
        else:
            assert token in (b"{", b"}", b"[", b"]") or (event, token) == ("end", b"")
        rebuilt += gap + token
    assert rebuilt == source


def test_spans_rebuild_every_valid_file():
    for _, source in outside.suite("y"):
        for chunks in whole_and_bytewise(source):
            check_spans(chunks)


@given(chunked())
def test_spans_rebuild_any_document(chunks):
    check_spans(chunks)


def test_errors_come_after_the_events_before_them():
    recorder = Recorder(["value"])
    with pytest.raises(JSONSyntaxError) as caught:
        recorder.tokenizer.feed('{"a": [1, 2 3]}')
    assert recorder.events == [("value", 1), ("value", 2)]
    assert caught.value.column == 13
    with pytest.raises(IncompleteJSON):
        record("[1")


def test_a_buffered_string_is_not_held():
    chunks, limits = ['"', *["x" * 50] * 20, '"'], Limits(max_held_bytes=100)
    assert len(record(chunks, ["buffer_string"], buffer_on_chunk=True, limits=limits).events) == 20
    with pytest.raises(LimitExceeded):
        record(chunks, limits=limits)
