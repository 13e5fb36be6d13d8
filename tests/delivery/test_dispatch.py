"""Calls that take their time: what waits for them, and where their results land."""

import pytest
from twisted.internet.defer import Deferred
from twisted.internet.task import Clock
from twisted.python.failure import Failure

from tests.streaming.test_deferreds import Calls
from tests.streaming.wire import Wire, kinds, outcome
from twisted_oboe import DROP, ROOT, Limits, Parser, StreamTimeout, oboe


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize(("last", "expected"), [("second", "second"), (None, 1)])
def test_the_last_value_of_a_key_wins_whichever_result_lands_first(order, last, expected):
    wire, pending = Wire(), []
    wire.stream.node("a", lambda: pending.append(Deferred()) or pending[-1], concurrency=3)
    done = outcome(wire.stream.when_done())
    wire.end(b'{"a": 1, "a": 1}')
    for index in order:
        pending[index].callback(["first", last][index])
    assert done == [{"a": expected}]


def test_reading_waits_for_a_node_that_may_select_its_siblings():
    wire, calls, seen = Wire(), Calls(), []
    wire.stream.node("x", calls, concurrency=2)
    wire.stream.node(ROOT.child().having("x").following_sibling(), seen.append)
    wire.send(b'[{"x": 1}, 2, 3]')
    calls[1].callback(None)
    assert seen == [2, 3]


def test_waiting_nodes_are_bounded_by_their_weight_even_without_keep():
    wire, calls = Wire(keep=False, limits=Limits(max_held_bytes=1000)), Calls()
    wire.stream.node("n", calls, concurrency=100).node("!.*", lambda: None)
    wire.send(b"[" + b"".join(b'{"n": %d, "s": "%s"},' % (n, b"x" * 300) for n in range(50)))
    assert list(calls) == [0, 1, 2, 3] and wire.paused


def test_a_drop_inside_a_waiting_node_lets_reading_go_on():
    wire, calls = Wire(keep=False, limits=Limits(max_held_bytes=1000)), Calls()
    wire.stream.node("s", calls, concurrency=100).node("!.*", lambda: None)
    wire.send(b"[" + b"".join(b'{"s": "%s"},' % (b"%d" % n * 300) for n in range(9)))
    assert len(calls) == 4
    calls["3" * 300].callback(DROP)
    assert len(calls) == 5


def test_a_slow_result_finds_its_place_after_many_drops_have_passed_it():
    wire, calls = Wire(), Calls()
    wire.stream.node("!.*", lambda n: calls(n) if n in (5, 700) else DROP, concurrency=3)
    done = outcome(wire.stream.when_done())
    wire.send(str(list(range(1000))).encode())
    ledgers = wire.stream._session._dispatcher.editor._ledgers
    assert [len(ledger.dropped) < 300 for ledger in ledgers.values()] == [True]
    calls[700].callback("b")
    calls[5].callback("a")
    wire.end()
    assert done == [["a", "b"]]


def test_no_result_lands_while_a_partial_callback_runs_and_the_last_value_has_it():
    wire, calls, gate, seen = Wire(), Calls(), Deferred(), []
    wire.stream.node("a", calls, concurrency=2)
    wire.stream.partial("!", lambda value: seen.append(dict(value)) or gate)
    wire.send(b'{"a": 1,"b": []')
    calls[1].callback("new")
    assert wire.stream.root() == seen[0] == {"a": 1, "b": []}
    gate.callback(None)
    wire.end(b"}")
    assert seen[1:] == [{"a": "new", "b": []}]


def test_a_canceller_that_raises_is_logged_and_the_stream_still_fails(logged):
    wire, clock = Wire(timeout=5), Clock()
    wire.stream.node("!.*", lambda: Deferred(lambda _: 1 / 0), concurrency=2)
    waiting = oboe(Deferred(lambda _: 1 / 0), timeout=5, reactor=clock)
    boxes = [outcome(stream.when_done()) for stream in (wire.stream, waiting)]
    wire.send(b"[1, 2,")
    for each in (wire.clock, clock):
        each.advance(5)
    assert [kinds(box) for box in boxes] == [[StreamTimeout]] * 2
    assert logged.take() == [ZeroDivisionError] * 3


@pytest.mark.parametrize(("event", "pattern"), [("node", "a"), ("node", "$[?@]"), ("path", "a")])
def test_a_failure_as_a_result_fails_the_parse(event, pattern):
    error, wire = KeyError(), Wire()
    done = outcome(wire.stream.on(event, pattern, lambda: Failure(error)).when_done())
    wire.end(b'{"a": 1}')
    assert done == [error]
    with pytest.raises(KeyError):
        Parser().on(event, pattern, lambda: Failure(error)).feed('{"a": 1}')
