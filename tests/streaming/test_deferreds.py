import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.error import ConnectionDone, ConnectionLost
from twisted.internet.interfaces import IProtocol
from twisted.internet.task import Clock
from zope.interface.verify import verifyObject

from tests.documents import chunked, feed, frozen, oboe_patterns
from tests.streaming.wire import Wire, kinds, outcome
from twisted_oboe import (
    DROP,
    IncompleteJSON,
    JSONSyntaxError,
    NoMatch,
    Parser,
    StreamTimeout,
    TransportError,
    oboe,
)
from twisted_oboe.interfaces import IOboe


class Calls(dict):
    """A callback whose calls stay in flight until the test fires them."""

    def __call__(self, node):
        self[node] = Deferred(lambda _: self.__setitem__(node, "cancelled"))
        return self[node]


def test_interfaces_are_provided():
    wire = Wire()
    assert verifyObject(IProtocol, wire.protocol) and verifyObject(IOboe, wire.stream)


def test_nothing_is_delivered_before_the_next_turn():
    clock, seen = Clock(), []
    stream = oboe(b"[1]", reactor=clock).node("!.*", seen.append).done(seen.append)
    done = outcome(stream.when_done())
    assert seen == done == []
    clock.advance(0)
    assert (seen, done, stream.bytes_received) == ([1, [1]], [[1]], 3)
    assert clock.getDelayedCalls() == []


def test_an_await_starts_the_delivery():
    async def wait():
        return await oboe(b"[1]", reactor=Clock())

    assert outcome(Deferred.fromCoroutine(wait())) == [[1]]


def test_abort_on_the_fifth_of_ten_in_one_chunk_gives_no_sixth():
    wire, seen = Wire(), []
    wire.stream.node("!.*", lambda n: seen.append(n) or (wire.stream.abort() if n == 4 else None))
    done = outcome(wire.stream.done(seen.append).when_done())
    wire.send(b"[0,1,2,3,4,5,6,7,8,9]")
    assert seen == [0, 1, 2, 3, 4] and done == [[0, 1, 2, 3, 4]]
    assert wire.transport.disconnecting


def test_concurrency_caps_the_calls_in_flight_and_pauses_the_transport():
    wire, calls = Wire(), Calls()
    done = outcome(wire.stream.node("!.*", calls, concurrency=2).when_done())
    wire.send(b"[1, 2, 3,")
    assert list(calls) == [1, 2] and wire.paused
    calls[2].callback("two")
    assert list(calls) == [1, 2, 3] and wire.paused
    calls[1].callback(DROP)
    assert not wire.paused
    wire.end(b"4]")
    calls[4].callback(None)
    assert done == []
    calls[3].callback("three")
    assert done == [["two", "three", 4]]


def test_a_result_lands_before_its_ancestor_is_handed_over_while_parsing_goes_on():
    wire, calls, rows = Wire(), Calls(), []
    wire.stream.node("a", calls, concurrency=8).node("!.*", lambda row: rows.append(dict(row)))
    wire.send(b'[{"a": 1}, {"a": 2},')
    assert list(calls) == [1, 2] and rows == [] and not wire.paused
    calls[2].callback("y")
    calls[1].callback("x")
    assert rows == [{"a": "x"}, {"a": "y"}]


def test_the_queue_of_waiting_ancestors_is_bounded():
    wire, calls, rows = Wire(), Calls(), []
    wire.stream.node("a", calls, concurrency=2).node("!.*", rows.append)
    wire.send(b'[{"a": 1},' + b"{}," * 1000)
    assert wire.paused and len(wire.stream.root()) < 300
    calls[1].callback(None)
    wire.turn()
    assert len(rows) == 1001 and not wire.paused


@given(chunked(), st.lists(oboe_patterns(captures=False), max_size=3), st.integers(1, 4))
def test_late_results_in_any_order_give_what_prompt_ones_do(chunks, patterns, concurrency):
    def edit(node, path):
        return [None, DROP, f"was {node!r}"][len(repr((node, path))) % 3]

    def late(node, path):
        pending.append((Deferred(), edit(node, path)))
        return pending[-1][0]

    def land(count):
        while pending and count:
            deferred, result = pending.pop(rng.randrange(len(pending)))
            deferred.callback(result)
            wire.turn()
            count -= 1

    wire, parser, pending, rng = Wire(), Parser(), [], random.Random(len(chunks))
    for pattern in patterns:
        wire.stream.node(pattern, late, concurrency=concurrency)
        parser.node(pattern, edit)
    done = outcome(wire.stream.when_done())
    for piece in chunks:
        wire.send(piece)
        land(rng.randrange(3))
    wire.end()
    land(-1)
    assert frozen(done) == frozen([feed(parser, chunks)])


def test_coroutines_and_streams_as_results():
    wire = Wire()

    async def fetch(node):
        return oboe(json.dumps([node]).encode(), reactor=wire.clock)

    wire.stream.node("a", fetch).node("b", lambda: wire.stream)
    done = outcome(wire.stream.when_done())
    wire.end(b'{"a": 1, "b": 2}')
    assert done == [{"a": [1], "b": 2}]


def test_forget_works_in_the_callbacks_own_coroutine():
    wire, gate, seen = Wire(), Deferred(), []

    async def once(node):
        seen.append(node)
        await gate
        wire.stream.forget()

    wire.stream.node("!.*", once)
    wire.send(b"[1, 2]")
    with pytest.raises(RuntimeError):
        wire.stream.forget()
    gate.callback(None)
    assert seen == [1] and wire.stream.root() == [1, 2]


@pytest.mark.parametrize(
    ("tail", "reason", "error"),
    [(b"x", None, JSONSyntaxError), (b"3", ConnectionLost(), TransportError)],
)
def test_after_a_fault_complete_nodes_are_delivered_and_calls_finish(tail, reason, error):
    wire, calls = Wire(), Calls()
    done = outcome(wire.stream.node("!.*", calls).when_done())
    wire.send(b"[1, ")
    wire.end(b"2, " + tail, reason)
    calls[1].callback(None)
    assert list(calls) == [1, 2] and done == []
    calls[2].callback(None)
    assert kinds(done) == [error]


def test_a_failing_call_cancels_the_others_quietly():
    wire, calls, error = Wire(), Calls(), KeyError()
    done = outcome(wire.stream.node("!.*", calls, concurrency=2).when_done())
    wire.send(b"[1, 2, 3]")
    calls[2].errback(error)
    assert done == [error] and calls[1] == "cancelled" and 3 not in calls


def test_cancelling_one_waiter_fails_all_and_calls_no_listener():
    wire, calls = Wire(), Calls()
    first, second = wire.stream.node("!.*", calls).fail(pytest.fail).when_done(), wire.stream
    boxes = [outcome(first), outcome(second.when_done()), outcome(second.node("never"))]
    wire.send(b"[1,")
    first.cancel()
    boxes.append(outcome(wire.stream.when_done()))
    assert [kinds(box) for box in boxes] == [[CancelledError]] * 4
    assert calls[1] == "cancelled" and wire.transport.disconnecting


def test_when_done_waits_for_done_callbacks():
    wire, gate = Wire(), Deferred()
    done = outcome(wire.stream.done(lambda: gate).when_done())
    wire.end(b"[]")
    assert done == []
    gate.callback("ignored")
    assert done == [[]]


def test_a_failure_that_nobody_listens_for_is_logged(logged):
    Wire().send(b"x")
    assert logged.take() == [JSONSyntaxError]


def test_an_exception_after_abort_is_logged(logged):
    wire = Wire()
    wire.stream.node("!", lambda: wire.stream.abort() or 1 / 0)
    wire.send(b"[]")
    assert logged.take() == [ZeroDivisionError]


def test_the_first_match_hangs_up_a_turn_later():
    wire = Wire()
    first = outcome(wire.stream.node("name"))
    wire.protocol.dataReceived(b'{"name": "a", "more": [')
    assert first == ["a"] and not wire.transport.disconnecting
    wire.turn()
    assert wire.transport.disconnecting
    assert kinds(outcome(wire.stream.when_done())) == [CancelledError]


def test_first_matches_can_be_awaited_one_after_another():
    wire = Wire()

    async def both():
        return await wire.stream.node("a"), await wire.stream.node("b", raw=True), await wire.stream

    done = outcome(Deferred.fromCoroutine(both()))
    wire.send(b'{"a": 1, "b": 2,')
    wire.end(b'"c": 3}')
    assert done == [(1, b"2", {"a": 1, "b": 2, "c": 3})]


@pytest.mark.parametrize(
    ("finish", "error"),
    [
        (lambda wire: wire.end(b"{}"), NoMatch),
        (lambda wire: wire.stream.abort(), NoMatch),
        (lambda wire: wire.end(b"{"), IncompleteJSON),
    ],
)
def test_no_first_match(finish, error, warned):
    wire = Wire()
    first = outcome(wire.stream.node("a"))
    finish(wire)
    assert kinds(first) == kinds(outcome(wire.stream.node("a"))) == [error]


def test_pause_holds_back_even_what_has_arrived_and_the_ending():
    wire, seen = Wire(), []
    done = outcome(wire.stream.node("!.*", seen.append).node("![0]", wire.stream.pause).when_done())
    wire.send(b"[1, 2,")
    wire.transport.resumeProducing()
    wire.send(b"3")
    assert wire.paused, "data that arrives while paused pauses the transport again"
    wire.end(b"]")
    assert (seen, done) == ([1], [])
    wire.stream.resume()
    assert seen == [1, 2, 3] and done == [seen]


def test_idle_timeout_counts_silence_but_not_our_pauses():
    wire = Wire(idle_timeout=10)
    done = outcome(wire.stream.when_done())
    wire.clock.advance(9)
    wire.send(b"[1,")
    wire.clock.advance(9)
    wire.stream.pause()
    wire.clock.advance(100)
    wire.stream.resume()
    wire.clock.advance(9)
    assert done == []
    wire.clock.advance(1)
    assert kinds(done) == [StreamTimeout] and "idle_timeout" in str(done[0])
    assert wire.transport.disconnecting and wire.clock.getDelayedCalls() == []


def test_timeout_covers_the_body_and_cancels_calls():
    wire, calls = Wire(timeout=5), Calls()
    done = outcome(wire.stream.node("!.*", calls).when_done())
    wire.send(b"[1, 2,")
    wire.clock.advance(5)
    assert kinds(done) == [StreamTimeout] and calls == {1: "cancelled"}


@pytest.mark.parametrize(("body", "expected"), [(b"[1]", list), (b"12\n", int), (b"12", None)])
def test_a_body_ended_by_closing_is_good_only_if_it_cannot_have_been_cut(body, expected):
    wire = Wire()
    done = outcome(wire.stream.when_done())
    wire.end(body, ConnectionDone())
    assert kinds(done) == [expected or IncompleteJSON]
