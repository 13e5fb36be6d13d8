"""Server-sent events, by their data and as wholes."""

import itertools
import json
import random

import pytest

from twisted_oboe import IncompleteJSON, JSONSyntaxError, LimitExceeded, Limits, scan

PINGED = b'data: {"n":1}\n\nevent: ping\ndata: 2024-01-02 03:04\n\ndata: {"n":2}\n\n'


def read(data, size, **options):
    return list(scan([data[i : i + size] for i in range(0, len(data), size)], "!", **options))


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_text_ping(size):
    assert read(PINGED, size, events=["message"]) == [{"n": 1}, {"n": 2}]
    assert read(PINGED, size, framing="events") == [
        {"event": "message", "id": None, "data": {"n": 1}},
        {"event": "ping", "id": None, "text": "2024-01-02 03:04"},
        {"event": "message", "id": None, "data": {"n": 2}},
    ]
    with pytest.raises(JSONSyntaxError, match=r"line 4.*named 'ping'.*events=.*framing=\"events\""):
        read(PINGED, size, framing="sse")


def by_the_standard(lines):
    name, last_id, data = "", None, []
    for line in lines:
        field, _, value = line.partition(":")
        value = value.removeprefix(" ")
        if not line:
            if data:
                event = {"event": name or "message", "id": last_id}
                try:
                    yield event | {"data": json.loads("\n".join(data))}
                except ValueError:
                    yield event | {"text": "\n".join(data)}
            name, data = "", []
        elif field == "data":
            data.append(value)
        elif field == "event":
            name = value
        elif field == "id" and "\0" not in value:
            last_id = value


LINES = [
    *["", "", "", "", 'data: {"n": 1}', "data:7", "data: 7", 'data: "é"', "data: [", "data: 1]"],
    *["data", "data: ", "data: [DONE]", "data: not json", "data: 1 2", "data: 1\x1e2", "data:  3"],
    *["event: up", "event:", 'event: "é"', "event: error", "id: 4", "id:5", "id", "id: a\0"],
    *["id: \\", ": comment", "retry: 10", "other: 1", " data: 1", "datax: 1"],
]


def test_whole_events_are_those_of_the_standard(warned):
    for seed in range(600):
        rng = random.Random(seed)
        plain = ['data: {"n": 1}', ""] * rng.randrange(3)
        lines = [":", *plain, *rng.choices(LINES, k=rng.randrange(14)), "", *plain]
        end = rng.choice(["\n", "\n", "\r\n", "\r"])
        data = "".join(line + end for line in lines).encode()
        expected = list(by_the_standard(lines))
        for size in (1, rng.randint(2, 40), 10_000):
            assert read(data, size, framing="events") == expected, data
            picked = [each for each in expected if each["event"] == "up"]
            assert read(data, size, framing="events", events=["up"]) == picked, data


@pytest.mark.parametrize("framing", ["sse", "events"])
@pytest.mark.parametrize("body", [b"invalid api key", b'{"error": 1}\n', b"<html>", b"d"])
def test_a_body_without_any_event_is_an_error(body, framing, warned):
    with pytest.raises(JSONSyntaxError, match="server-sent event"):
        read(body, 4, framing=framing)


def test_an_unfinished_last_event():
    with pytest.raises(IncompleteJSON, match="unfinished"):
        read(b"data: {}\n", 100, framing="events")


@pytest.mark.parametrize("options", [{"framing": "events"}, {"events": ["up"]}, {"framing": "sse"}])
@pytest.mark.parametrize("start, more", [(b"data: [\n", b"data: 1,\n"), (b"id: ", b"x")])
def test_an_event_that_never_ends_meets_the_limit(start, more, options):
    chunks = itertools.chain([start], itertools.repeat(more * 100))
    with pytest.raises(LimitExceeded, match="max_held_bytes"):
        list(scan(chunks, "!", limits=Limits(max_held_bytes=5000), **options))


def test_an_error_event_is_logged_unless_it_matched(lines, warned):
    feed = b'data: {"n": 1}\n\nevent: error\ndata: {"why": "quota"}\n\n'
    assert list(scan(feed, "!.why", framing="sse")) == ["quota"]
    assert lines == []
    assert list(scan(feed, "!.n", framing="sse")) == [1]
    assert lines == ["""an event named 'error' matched nothing: {"why": "quota"}"""]
    assert len(warned) == 1 and warned[0].startswith(lines[0])


@pytest.mark.parametrize(
    "options", [{"framing": "sse"}, {"framing": "events"}, {"events": ["delta", "message"]}]
)
@pytest.mark.parametrize(
    ("body", "error", "words"),
    [
        (b'event: deltadata: {"t":1}\n\n', JSONSyntaxError, "line breaks .* are gone"),
        (b"data: 1\n\nid: 7data: [1]", JSONSyntaxError, "line breaks .* are gone"),
        (b": hello\n\nupstream timed out", JSONSyntaxError, "no server-sent event.*upstream"),
        (b"data: 1\ndata: 2\ndata: 3\n", JSONSyntaxError, "blank line"),
        (b"data: 1\n\nevent: delta\n", IncompleteJSON, "cut before its data"),
        (b"data: 1\n\nid: 2", IncompleteJSON, "cut before its data"),
        (b"data: 1\n\nda", IncompleteJSON, "cut before its data"),
        (b"data: 1\n\ndata: ", IncompleteJSON, "unfinished"),
        (b"data: 1\n\ndata: [DO", IncompleteJSON, "unfinished"),
    ],
)
def test_broken_events_are_errors_that_name_the_cause(body, error, words, options):
    for size in (1, 5, 1000):
        with pytest.raises(error, match=words) as caught:
            read(body, size, **options)
        assert 'framing="events"' not in str(caught.value)


@pytest.mark.parametrize(
    ("body", "options", "words"),
    [
        (b'data: {"t":1}data: {"t":2}\n\n', {"framing": "sse"}, "line breaks"),
        (b"data: 1\ndata: 2\ndata: 3\n\n", {"events": ["message"]}, "blank line"),
        (b"event: a\ndata: 1\nevent: b\ndata: 2\n\n", {"events": ["a"]}, "blank line"),
    ],
)
def test_events_that_run_into_each_other(body, options, words):
    for size in (1, 5, 1000):
        with pytest.raises(JSONSyntaxError, match=words):
            read(body, size, **options)


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("line", "is_stray"),
    [
        *((line, True) for line in (b'{"error": 1}', b"<h1>502</h1>", b"Error: no", b" data: 1")),
        *((line, False) for line in (b": error", b"heartbeat", b"x-trace: 7", b"data: [DONE] 1/3")),
        (b'data: [DONE]data: {"n": 1}', True),
    ],
)
def test_lines_that_may_be_lost_content_are_warned_of(line, is_stray, size, warned):
    assert read(b"data: 1\n\n%s\n\n%s\n\ndata: 2\n\n" % (line, line), size, framing="sse") == [1, 2]
    assert [line.decode() in each for each in warned] == [True] * is_stray


@pytest.mark.parametrize("size", [1, 1000])
def test_a_name_that_never_came_is_warned_of(size, warned):
    body = b"event: delta\ndata: 1\n\ndata: [DONE]\n\n"
    assert read(body, size, events=["delta", "error"]) == [1]
    assert read(b": idle\n\n", size, events=["detla"]) == warned == []
    assert read(body, size, events=["detla"]) == []
    assert warned == ["no event was named 'detla', as events= asks; there were 'delta'"]
