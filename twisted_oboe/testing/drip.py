"""A response body, written at a set pace and no faster than the client reads."""

from collections.abc import Callable, Generator
from typing import Any

from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer

Body = Generator[bytes, None, None]

_BATCH = 64 * 1024


@implementer(IPushProducer)
class Drip:
    """Writes one chunk every `interval` seconds, and then calls `finish`."""

    def __init__(
        self, reactor: Any, request: Any, body: Body, interval: float, finish: Callable[[], object]
    ) -> None:
        self._reactor = reactor
        self._request = request
        self._body = body
        self._interval = interval
        self._finish = finish
        self._ahead = next(body, None)  # so that the end follows the last chunk without a wait
        self._call: Any = None
        self._paused = False
        self._over = False

    def start(self, delay: float) -> None:
        self._request.notifyFinish().addBoth(lambda _: self.stopProducing())
        self._request.registerProducer(self, True)
        if delay:
            self._schedule(delay)
        else:
            self._write()

    def pauseProducing(self) -> None:
        self._paused = True

    def resumeProducing(self) -> None:
        self._paused = False
        self._schedule(self._interval)

    def stopProducing(self) -> None:
        self._over = True
        self._body.close()
        if self._call is not None:
            self._call.cancel()
            self._call = None

    def _schedule(self, delay: float) -> None:
        if self._call is None and not (self._over or self._paused):
            self._call = self._reactor.callLater(delay, self._write)

    def _write(self) -> None:
        self._call = None
        batch = bytearray()
        while self._ahead is not None:
            batch += self._ahead
            self._ahead = next(self._body, None)
            if self._interval or len(batch) >= _BATCH:
                break
        self._request.write(bytes(batch))
        if self._ahead is not None:
            self._schedule(self._interval)
        elif not self._over:
            self._over = True
            self._request.unregisterProducer()
            self._finish()
