"""The product beside `evaluator`, with every feature that can meet another."""

import json
import os
import random
import zlib
from collections import Counter

import pytest
from twisted.internet.defer import Deferred

from tests.model import evaluator, samples
from tests.streaming.wire import Wire, outcome
from twisted_oboe import DROP, NULL

CASES = int(os.environ.get("MODEL_CASES", "400"))
RESULTS = [evaluator.DROP, evaluator.DROP, evaluator.NULL, "new", 1, {"a": [1, 1]}, *[None] * 6]


def frozen(value):
    return repr(value) if isinstance(value, bytes) else json.dumps(value, sort_keys=True)


def make_listener(rng, since=0):
    pattern, steps, repeats = samples.pattern(rng, plain=since > 0)
    use, salt = rng.choice(["node", "node", "node", "raw", "partial", "path"]), rng.random()
    if use == "path" and str(pattern).endswith("}"):
        use = "node"

    def result(node, path):
        chosen = zlib.crc32(repr((salt, frozen(node), path)).encode()) % len(RESULTS)
        return json.loads(json.dumps(RESULTS[chosen])) if salt < 0.7 else None

    listener = evaluator.Listener(steps, repeats, use, result, since)
    listener.pattern = pattern
    return listener


class Run:
    def __init__(self, rng, keep, slow):
        self.rng, self.slow = rng, slow
        self.wire = Wire(keep=keep)
        self.done = outcome(self.wire.stream.when_done())
        self.calls, self.pending = {}, []

    def add(self, listener):
        def call(node, path):
            calls.append((path, frozen(node)))
            result = listener.result(node, path)
            result = {evaluator.DROP: DROP, evaluator.NULL: NULL}.get(str(result), result)
            if not self.slow or self.rng.random() < 0.3:
                return result
            shown = (node, frozen(node)) if listener.use == "partial" else (0, "0")
            self.pending.append((Deferred(), result, shown))
            return self.pending[-1][0]

        calls = self.calls[listener] = []
        stream, use = self.wire.stream, listener.use
        if use == "path":
            stream.path(listener.pattern, lambda path: call(None, path))
        elif use == "partial":
            stream.partial(listener.pattern, call)
        else:
            stream.node(
                listener.pattern, call, raw=use == "raw", concurrency=self.rng.randint(1, 5)
            )

    def send(self, source):
        while source:
            cut = self.rng.choice([1, 3, 10, 1000])
            self.wire.send(source[:cut])
            source = source[cut:]
            self.land(self.rng.randrange(3))

    def land(self, count=-1):
        while self.pending and count:
            deferred, result, (node, before) = self.pending.pop(
                self.rng.randrange(len(self.pending))
            )
            assert frozen(node) == before, "a value changed while a partial callback had it"
            deferred.callback(result)
            self.wire.turn()
            count -= 1


def check(seed, slow, latecomer):
    rng = random.Random(seed)
    document = samples.document(rng)
    source = evaluator.Node(document).text.encode()
    early = [make_listener(rng) for _ in range(rng.randint(1, 3))]
    cut = rng.randint(2, len(source) - 1) if latecomer else 0
    late = [make_listener(rng, cut)] if latecomer else []
    model = evaluator.Evaluation(document, early + late)
    decides_late = any(step[0] in evaluator.LATE for each in late for step in each.steps)
    keep = decides_late or rng.random() < 0.5

    run = Run(rng, keep, slow)
    for listeners, part in ((early, source[:cut]), (late, source[cut:])):
        run.land()
        for listener in listeners:
            run.add(listener)
        run.send(part)
    run.wire.end()
    run.land()

    case = (seed, source, cut, keep, [(each.use, each.pattern) for each in early + late])
    assert frozen(run.done) == frozen([model.document() if keep else None]), case
    for listener, calls in run.calls.items():
        expected = [(path, frozen(value)) for path, value in listener.calls]
        if listener.use == "partial":
            calls, expected = dict(calls).items(), dict(expected).items()
        elif listener.use == "path":
            # One that is added between a key and its value may or may not be told.
            if listener.since and source[:cut].rstrip(b": ").endswith(b'"'):
                continue
            expected = [(path, "null") for path, _ in expected]
        assert Counter(calls) == Counter(expected), (listener.pattern, case)


@pytest.mark.filterwarnings("ignore:.*added after the end")
@pytest.mark.parametrize("latecomer", [False, True], ids=["from the start", "one added late"])
@pytest.mark.parametrize("slow", [False, True], ids=["prompt results", "results out of order"])
def test_the_product_does_what_the_model_does(slow, latecomer):
    for seed in range(CASES):
        check(seed, slow, latecomer)
