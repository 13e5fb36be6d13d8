"""Several consumers on one iterator."""

from twisted.internet.defer import Deferred
from twisted.internet.task import Clock

from tests.streaming.wire import kinds, outcome
from twisted_oboe import StreamTimeout, items


def wait(iterator):
    return outcome(Deferred.fromCoroutine(anext(iterator)))


def test_waits_at_once_each_get_a_record_and_the_rest_the_error():
    gate, clock = Deferred(), Clock()

    async def chunks():
        await gate
        for chunk in ("[1,", "2,", "3,"):
            yield chunk
        await Deferred()

    records = items(chunks(), "!.*", reactor=clock, timeout=5)
    boxes = [wait(records) for _ in range(5)]
    gate.callback(None)
    assert boxes == [[1], [2], [3], [], []]
    clock.advance(5)
    assert [kinds(box) for box in boxes[3:]] == [[StreamTimeout]] * 2


def test_eight_workers_keep_eight_jobs_going():
    gate, jobs, clock = Deferred(), {}, Clock()

    async def chunks():
        await gate
        for number in range(100):
            yield b"%d\n" % number

    async def work():
        async for number in records:
            jobs[number] = Deferred()
            await jobs[number]

    records = items(chunks(), "!", framing="multiple", reactor=clock)
    workers = [outcome(Deferred.fromCoroutine(work())) for _ in range(8)]
    gate.callback(None)
    for number in range(100):
        clock.advance(0)
        assert len(jobs) == min(8, 100 - number)
        jobs.pop(number).callback(None)
    clock.advance(0)
    assert workers == [[None]] * 8
