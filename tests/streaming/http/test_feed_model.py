"""A feed against a simulated server that cuts, repeats, stalls, ends early and sends errors.

1. With `until=` and `error=`, a feed gives every value once, or it fails or warns.
2. A healthy server gets no warning.
3. The chunking never changes the result.
"""

import json
import os
import random
from collections import Counter

from twisted.internet.defer import fail, succeed
from twisted.internet.error import ConnectionLost, ConnectionRefusedError
from twisted.internet.task import Clock, deferLater
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from twisted.web.client import ResponseDone, ResponseFailed
from twisted.web.http import PotentialDataLoss
from twisted.web.http_headers import Headers
from twisted.web.iweb import IResponse
from zope.interface import implementer

from tests.streaming.wire import outcome
from twisted_oboe import Reconnect, ReportedError, oboe

SEEDS = int(os.environ.get("SEEDS", "150"))
COUNT = 12
FAULTS = ["cut", "closed", "early", "stall", "error", "refused", "503", "fatal"]


@implementer(IResponse)
class Answer:
    """Sends its chunks after a tenth of a second, and then ends as it is told."""

    def __init__(self, clock, status, chunks, reason):
        self.code, self.headers, self.length, self.request = status, Headers(), None, None
        self.clock, self.chunks, self.reason = clock, chunks, reason

    def deliverBody(self, protocol):
        def send():
            for chunk in self.chunks:
                protocol.dataReceived(chunk)
            if self.reason is not None:
                protocol.connectionLost(Failure(self.reason))

        protocol.makeConnection(StringTransport(lenient=True))
        self.clock.callLater(0.1, send)


class Server:
    """An agent. If it `repeats`, only some of its events have an ID."""

    def __init__(self, clock, seed, size):
        self.rng, self.clock, self.size = random.Random(seed), clock, size
        rng = self.rng
        self.framing = rng.choice(["sse", "sse", "events", "multiple"])
        self.until = "[DONE]" if self.framing != "multiple" and rng.random() < 0.5 else "last"
        self.is_healthy = rng.random() < 0.25
        self.repeats = not self.is_healthy and self.framing != "multiple" and rng.random() < 0.3
        self.numbered = [not self.repeats or rng.random() < 0.6 for _ in range(COUNT)]
        self.end = rng.choice(["\n", "\r\n"])
        self.faults = []

    def record(self, value, number=None, name=None):
        if self.framing == "multiple":
            return json.dumps(value) + self.end
        lines = [f"data: {value if isinstance(value, str) else json.dumps(value)}"]
        lines += [f"id: {number}"] * (number is not None) + [f"event: {name}"] * bool(name)
        self.rng.shuffle(lines)
        return self.end.join([*lines, "", ""])

    def records(self, start):
        for n in range(start, COUNT):
            noise = self.rng.choice([None, None, {"ping": 1, "error": None}, "[DONE] step 1 of 3"])
            before = ""
            if isinstance(noise, dict) or (noise and self.framing != "multiple"):
                before = self.record(noise)
            value = {"n": n, "last": n == COUNT - 1 and self.until == "last"}
            yield before + self.record(value, n if self.numbered[n] else None)
        if self.until == "[DONE]":
            yield self.record("[DONE]")
        yield self.record({"n": "after the end"})

    def request(self, method, uri, headers=None, bodyProducer=None):
        rng = self.rng
        after = headers.getRawHeaders("last-event-id", [uri.decode().partition("after=")[2] or -1])
        records = list(self.records(int(after[0]) + 1))
        fault = rng.choice(
            [None, "early"] if self.is_healthy else [None, *FAULTS[:-1] * 3, "fatal"]
        )
        self.faults.append(fault)
        if fault == "refused":
            return fail(ConnectionRefusedError())
        kept = rng.randint(self.is_healthy, len(records))
        if fault in ("error", "fatal"):
            records.insert(kept, self.record({"error": fault}, name=rng.choice([None, "error"])))
        body = "".join(records[:kept] if fault == "early" else records).encode()
        if fault in ("cut", "closed", "stall"):
            body = body[: rng.randrange(len(body))]
        reason = {
            "cut": ResponseFailed([Failure(ConnectionLost())]),
            "closed": PotentialDataLoss(),
            "stall": None,
        }.get(fault, ResponseDone())
        chunks = [body[at : at + self.size] for at in range(0, len(body), self.size)]
        return succeed(Answer(self.clock, 503 if fault == "503" else 200, chunks, reason))


def follow(seed, size, warned):
    clock, seen = Clock(), []
    server = Server(clock, seed, size)

    def take(n):
        seen.append(n)
        if seed % 3 == 0:
            return deferLater(clock, 0.3)

    def next_request():
        return {"params": {"after": seen[-1]}} if seen else None

    policy = Reconnect(
        next_request if server.framing == "multiple" else None,
        attempts=6,
        retry_if=lambda error: error != "fatal",
    )
    options = {"framing": server.framing, "until": server.until, "error": "error"}
    stream = oboe("http://feed/", agent=server, reactor=clock, reconnect=policy, **options)
    ended = outcome(stream.node("n", take).when_done())
    while not ended:
        clock.advance(min(call.getTime() for call in clock.getDelayedCalls()) - clock.seconds())
    told, warned[:] = list(warned), []
    return server, seen, ended[0], told


def test_every_value_comes_once_or_the_feed_says_so(warned):
    endings = Counter()
    for seed in range(SEEDS):
        server, seen, error, told = follow(seed, 10**6, warned)
        may_repeat = any("may repeat" in each for each in told)
        once = list(dict.fromkeys(seen)) if may_repeat else seen
        assert once == list(range(len(once) if error else COUNT)), seed
        assert server.repeats or not may_repeat, seed
        assert not (server.is_healthy and (error or told)), seed
        for size in (1, random.Random(seed).randint(2, 90)):
            other, *result = follow(seed, size, warned)
            assert (other.faults, result[0], result[2]) == (server.faults, seen, told), seed
            assert repr(result[1]) == repr(error), seed
        endings[type(error), once != seen] += 1
    assert endings[type(None), False] > SEEDS / 2
    assert endings[type(None), True] and endings[ReportedError, False]
