"""A request's body on its way out."""

import io
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.task import Cooperator
from twisted.web.client import FileBodyProducer
from twisted.web.http_headers import Headers
from twisted.web.iweb import UNKNOWN_LENGTH, IBodyProducer
from zope.interface import implementer

from .headers import header_text

_AT_ONCE = 64 * 1024


def is_in_memory(data: object) -> bool:
    """Whether this `data=` can be sent more than once."""
    return data is None or isinstance(data, bytes | bytearray | str | dict | list | tuple)


def body_producer(reactor: Any, data: Any) -> Any:
    """Like treq's, which would run on the global reactor whatever the stream's is."""
    data = data.encode() if isinstance(data, str) else data
    if isinstance(data, bytes | bytearray):
        if len(data) <= _AT_ONCE:
            return _SmallBody(bytes(data))
        data = io.BytesIO(data)
    if IBodyProducer.providedBy(data) or not hasattr(data, "read"):
        return IBodyProducer(data)
    return FileBodyProducer(data, Cooperator(scheduler=lambda step: reactor.callLater(0, step)))


def framed(producer: Any, headers: Headers) -> Any:
    """Twisted writes the body's length or its coding itself, so the caller's go to the producer."""
    coding, length = (header_text(headers, n) for n in (b"transfer-encoding", b"content-length"))
    if producer is None and not (coding or length):
        return None
    upload = _Upload(producer or _SmallBody(b""))
    if coding:
        if coding.strip().lower() != "chunked":
            raise ValueError("the only Transfer-Encoding that can be sent is chunked")
        upload.length = UNKNOWN_LENGTH
    elif length:
        if not length.isdecimal() or upload.length not in (UNKNOWN_LENGTH, int(length)):
            raise ValueError("the header Content-Length is not the length of the body")
        upload.length = int(length)
    headers.removeHeader(b"transfer-encoding")
    headers.removeHeader(b"content-length")
    return upload


@implementer(IBodyProducer)
class _SmallBody:
    def __init__(self, data: bytes) -> None:
        self.length = len(data)
        self._data = data

    def startProducing(self, consumer: Any) -> Deferred[None]:
        if self._data:  # An empty chunk would end a chunked body early.
            consumer.write(self._data)
        return succeed(None)

    def pauseProducing(self) -> None:
        """All is written at once."""

    def resumeProducing(self) -> None:
        """Likewise."""

    def stopProducing(self) -> None:
        """Likewise."""


@implementer(IBodyProducer)
class _Upload:
    """Fails when cancelled. Twisted's producers go silent, which leaves the socket open."""

    def __init__(self, producer: Any) -> None:
        self.length = producer.length
        self._producer = producer
        self._stopped = False

    def startProducing(self, consumer: Any) -> Deferred[None]:
        def relay(outcome: Any) -> None:
            if not (finished.called or self._stopped):
                finished.callback(outcome)

        finished: Deferred[None] = Deferred(lambda _: self.stopProducing())
        self._producer.startProducing(consumer).addBoth(relay)
        return finished

    def pauseProducing(self) -> None:
        self._producer.pauseProducing()

    def resumeProducing(self) -> None:
        self._producer.resumeProducing()

    def stopProducing(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._producer.stopProducing()
