"""`StreamingSite`: requests that are rendered before their bodies have come.

Twisted has no public hook for this, so this is the server's one module that uses its private names.
At the end of a live request's headers, the channel is told that the request has no body, and so
treats it as any that is being answered. The body's decoder is ours from then on.

1. No byte of a body is ever taken for a request. The channel goes on to the next request only when
   both the answer and the body have ended.
2. An answer that begins before its body has ended closes the connection, unless little is left.
   The rest of the body is then read and dropped for a while, as closing on it would reset the
   connection, and the client might lose the answer.
"""

import io
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, NoReturn
from urllib.parse import unquote

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from twisted.web import http
from twisted.web.http_headers import Headers
from twisted.web.server import Site

from ...errors import StreamTimeout, TransportError
from ..receiver import read_in_large_pieces
from .body import Upload

_LITTLE = 64 * 1024
_LINGERING_SECONDS, _LINGERING_SILENCE = 30, 5
_SECONDS_TO_ANSWER = 1  # after a fault of the upload


class StreamingSite(Site):
    """A `Site` on whose `live` paths the body is parsed as it arrives, by `oboe` or `items`.

    `live` has paths, in which `*` stands for anything. The other arguments are those of `Site`,
    whose `timeout` is also how long an upload may stall.
    """

    def __init__(
        self, resource: Any, *arguments: Any, live: Iterable[str], **keywords: Any
    ) -> None:
        paths = [live] if isinstance(live, str) else list(live)
        if not all(isinstance(path, str) and path.startswith(("/", "*")) for path in paths):
            raise ValueError('live takes paths as str, as in live=["/ingest", "/bulk/*"]')
        super().__init__(resource, *arguments, **keywords)
        self._live = paths

    def protocol(self) -> Any:
        return http._GenericHTTPChannelProtocol(_Channel(self._live))

    def acceptableProtocols(self) -> list[bytes]:
        """Twisted's HTTP/2 would collect each body first."""
        return [b"http/1.1"]


class _NoContent(io.BytesIO):
    def read(self, *_: Any) -> NoReturn:
        raise RuntimeError("the request's body is live; read it with oboe(request) or items()")

    read1 = readline = readlines = readinto = getvalue = __next__ = read


class _Channel(http.HTTPChannel):
    _upload: Upload | None = None  # until its body has ended
    _timer: Any = None
    _transferDecoder: Any
    _networkProducer: Any
    _path: bytes
    _version: bytes
    transport: Any

    def __init__(self, live: list[str]) -> None:
        super().__init__()
        self._live = live

    def allHeadersReceived(self) -> None:
        path = unquote(self._path.partition(b"?")[0].decode("latin-1"))
        if self.length == 0 or not any(fnmatchcase(path, each) for each in self._live):
            super().allHeadersReceived()
            return
        request = self.requests[-1]
        request.parseCookies()
        request.content = _NoContent()
        self.persistent = self.checkPersistence(request, self._version)
        expected = request.requestHeaders.getRawHeaders(b"expect", [b""])[0].lower()
        self._owes_continue = expected == b"100-continue" and self._version == b"HTTP/1.1"
        self._pieces: list[bytes] = []
        self._rest: list[bytes] = []  # what follows the body, once that has ended
        self._decoder = decoder = self._transferDecoder
        decoder.dataCallback, decoder.finishCallback = self._pieces.append, self._rest.append
        self._left, self.length = self.length, 0
        self._is_held = self._is_broken = False
        self._answered: Any = None
        self._upload = Upload(request, self)
        self._watch(self.timeOut, None)
        read_in_large_pieces(self.transport)

    def rawDataReceived(self, data: bytes) -> None:
        if (upload := self._upload) is None:
            super().rawDataReceived(data)
            return
        self._heard, self._owes_continue, is_malformed = self._now(), False, False
        if self._is_broken:
            return
        try:
            self._decoder.dataReceived(data)
        except http._MalformedChunkedDataError:
            is_malformed = True
        # A callback may finish the request, so the channel's state comes first.
        data, answered = b"".join(self._pieces), self._answered
        self._pieces.clear()
        self._left = self._left and self._left - len(data)
        if has_ended := bool(self._rest):
            self._resume()
            self._let_go()
            super().rawDataReceived(self._rest.pop())
        if data:
            upload.data_received(data)
        if has_ended:
            upload.end(None)
            if answered is not None:
                super().requestDone(answered)
        elif is_malformed:
            self._fail(TransportError("the chunks of the request's body are malformed"), 400)

    # The answer

    def writeHeaders(self, version: bytes, code: bytes, reason: bytes, headers: Any) -> None:
        if self._upload is not None:
            is_little = self._left is not None and self._left <= _LITTLE
            if self._owes_continue or self._is_broken or not is_little:
                self.persistent = False
                if isinstance(headers, Headers):
                    headers.setRawHeaders(b"connection", [b"close"])
            self._owes_continue = False
        super().writeHeaders(version, code, reason, headers)

    def requestDone(self, request: Any) -> None:
        if (upload := self._upload) is None:
            super().requestDone(request)
            return
        self._answered = request
        self._resume()
        self._watch(_LINGERING_SILENCE, _LINGERING_SECONDS)
        if not (self.persistent or self.isSecure()) and hasattr(
            self.transport, "loseWriteConnection"
        ):
            self.transport.loseWriteConnection()
        upload.end(Failure(TransportError("the request was answered before its body had come")))

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if (upload := self._upload) is not None:
            self.requests[:] = [each for each in self.requests if each is not self._answered]
            self._let_go()
            error = TransportError("the connection to the client was cut before the body ended")
            error.__cause__ = reason.value
            upload.end(Failure(error))
        super().connectionLost(reason)

    # For the upload

    def want_body(self) -> None:
        if self._owes_continue:
            self._owes_continue, self._heard = False, self._now()
            self._send100Continue()
        self._resume()

    def hold_body(self) -> None:
        if not self._is_held:
            self._is_held = True
            self._networkProducer.pauseProducing()

    def drop_body(self) -> None:
        self._resume()

    def _resume(self) -> None:
        if self._is_held:
            self._is_held, self._heard = False, self._now()
            self._networkProducer.resumeProducing()

    # Time

    def _now(self) -> float:
        return float(self.factory.reactor.seconds())

    def _watch(self, silence: float | None, longest: float | None) -> None:
        self._stop_watching()
        self._heard, self._silence = self._now(), silence or float("inf")
        self._deadline = self._heard + (longest or float("inf"))
        if silence:
            self._timer = self.callLater(silence, self._check_time)

    def _check_time(self) -> None:
        now, self._timer = self._now(), None
        left = min((now if self._is_held else self._heard) + self._silence, self._deadline) - now
        if left > 1e-6:
            self._timer = self.callLater(left, self._check_time)
        elif self._answered is not None:
            self._hang_up()
        else:
            problem = f"no data came for {self._silence:g} seconds (the site's timeout)"
            self._fail(StreamTimeout(problem), 408)

    def _fail(self, error: TransportError, status: int) -> None:
        """The resource gets the error, and a moment to answer in its own words."""
        upload, self._is_broken, self.persistent = self._upload, True, False
        if upload is None or self._answered is not None:
            return
        self._resume()
        self._stop_watching()
        seconds = _SECONDS_TO_ANSWER * upload.has_reader
        self._timer = self.callLater(seconds, lambda: self._give_up(status))
        upload.end(Failure(error))

    def _give_up(self, status: int) -> None:
        self._timer = None
        if not self.requests[-1].startedWriting:
            line = b"HTTP/1.1 %d %s\r\n" % (status, http.RESPONSES[status])
            self.transport.write(line + b"Connection: close\r\nContent-Length: 0\r\n\r\n")
        self._hang_up()

    def _hang_up(self) -> None:
        """A client that reads nothing must not keep the connection open."""
        self._is_broken = True
        self._timer = self.callLater(self.abortTimeout, self._abort)
        self.loseConnection()

    def _abort(self) -> None:
        self._timer = None
        self.transport.abortConnection()

    def _stop_watching(self) -> None:
        timer, self._timer = self._timer, None
        if timer is not None:
            timer.cancel()

    def _let_go(self) -> None:
        self._upload = self._decoder = None
        self._stop_watching()
