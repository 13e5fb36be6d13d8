"""A transport as a source: its bytes, its flow control, and what its ending means."""

from typing import Any

from twisted.internet import error
from twisted.internet.abstract import FileDescriptor
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.client import ResponseDone
from twisted.web.http import PotentialDataLoss

from .flow import Flow, Source
from .transport_errors import transport_failure


def read_in_large_pieces(transport: Any) -> None:
    """Each read costs a turn of the reactor, and parsing 64 KiB takes little longer than that."""
    if isinstance(transport, FileDescriptor):
        transport.bufferSize = 512 * 1024


class Receiver(Protocol, Source):
    """`peer` names the other side in messages."""

    def __init__(self, flow: Flow, peer: str = "the server") -> None:
        self._flow = flow
        self._peer = peer
        # What the transport can still be asked. A response that treq has buffered has none.
        self._producer: Any = None
        self._held = False
        self._closed = False
        self._hang_up_call: Any = None

    def connectionMade(self) -> None:
        self._producer = self.transport
        if self._closed:
            self.close()

    def dataReceived(self, data: bytes) -> None:
        if self._closed:
            self.hold()
        else:
            self._received(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._producer = None
        if self._hang_up_call is not None:
            self._hang_up_call.cancel()
            self._hang_up_call = None
        if not self._closed:
            self._closed = True
            self._ended(reason)

    def more(self) -> None:
        if self._held and self._producer is not None and not self._closed:
            self._held = False
            self._producer.resumeProducing()

    def hold(self) -> None:
        # Even if it is held already, since `deliverBody` resumes a transport behind our back.
        if hasattr(self._producer, "pauseProducing"):
            self._held = True
            self._producer.pauseProducing()

    def close(self) -> None:
        self._closed = True
        if hasattr(self._producer, "abortConnection"):
            producer, self._producer = self._producer, None
            producer.loseConnection()
            producer.abortConnection()
        elif self._producer is not None and self._hang_up_call is None:
            # If the rest of the response is in the bytes being handled now, Twisted puts the
            # connection back into its pool. It must not be one that is closing.
            self._hang_up_call = self._flow.reactor.callLater(0, self._hang_up)
            self.hold()

    def _hang_up(self) -> None:
        producer, self._producer, self._hang_up_call = self._producer, None, None
        getattr(producer, "stopProducing", producer.loseConnection)()

    def _received(self, data: bytes) -> None:
        self._flow.receive(data)

    def _ended(self, reason: Failure) -> None:
        if isinstance(reason.value, ResponseDone | error.ProcessDone):
            self._flow.end_input()
        elif reason.check(PotentialDataLoss, error.ConnectionDone):
            self._flow.end_input(certain=False)
        else:
            failure = transport_failure(reason, self._peer, self._flow.reactor, in_body=True)
            self._flow.fail_input(failure)
