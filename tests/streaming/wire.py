"""A stream on a fake transport and a fake clock."""

from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from twisted.web.client import ResponseDone

from twisted_oboe import OboeProtocol


class Wire:
    def __init__(self, **options):
        self.clock = Clock()
        self.transport = StringTransport(lenient=True)
        self.protocol = OboeProtocol(reactor=self.clock, **options)
        self.stream = self.protocol.stream
        self.protocol.makeConnection(self.transport)
        self.turn()

    @property
    def paused(self):
        return self.transport.producerState == "paused"

    def turn(self):
        self.clock.advance(0)

    def send(self, data):
        self.protocol.dataReceived(data)
        self.turn()

    def end(self, data=b"", reason=None):
        self.send(data)
        self.protocol.connectionLost(Failure(reason or ResponseDone()))
        self.turn()


def outcome(deferred):
    """A list that gets the Deferred's result, or its exception."""
    box = []
    deferred.addCallbacks(box.append, lambda failure: box.append(failure.value))
    return box


def kinds(box):
    return [type(each) for each in box]
