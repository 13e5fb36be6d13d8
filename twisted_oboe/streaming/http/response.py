"""A response, or the Deferred of one, as a source."""

import json
from http import HTTPStatus
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure
from twisted.web.http_headers import Headers
from twisted.web.iweb import IResponse

from ...errors import HTTPStatusError, TransportError
from ...input.inflate import inflaters
from ...input.intake import Description
from ..flow import Flow, Source
from ..receiver import Receiver
from ..transport_errors import transport_failure
from .urls import redacted

ERROR_BODY_LENGTH = 1024 * 1024
_NO_CONTENT = (204, 205)


class ResponseSource(Source):
    """`peer` names the server in messages, until the response tells better."""

    def __init__(self, flow: Flow, pending: Deferred[Any], peer: str = "the server") -> None:
        self._flow = flow
        self._pending: Deferred[Any] | None = pending
        self._peer = peer
        self._response: Any = None  # from its arrival until its body is asked for
        self._announced = False
        self._body = Source()
        self._closed = False
        pending.addBoth(self._arrived)

    def more(self) -> None:
        response = self._response
        if response is None:
            self._body.more()
        elif not self._announced:
            # Not on arrival, which may be before the caller has added any listener.
            self._announced = True
            self._flow.session.announce("start", response.code, response.headers)
            self._flow.heard()
        else:
            self._response = None
            self._read(response)

    def hold(self) -> None:
        self._body.hold()

    def close(self) -> None:
        self._closed = True
        response, self._response = self._response, None
        if response is not None:
            discard(self._flow, response)
        if self._pending is not None:
            self._pending.cancel()
        self._body.close()

    def explain(self, fault: Failure) -> Failure:
        return self._body.explain(fault)

    def _arrived(self, response: Any) -> None:
        flow, self._pending = self._flow, None
        if self._closed:
            if IResponse.providedBy(response):
                discard(flow, response)
        elif isinstance(response, Failure):
            flow.put_failure(transport_failure(response, self._peer, flow.reactor))
        elif not IResponse.providedBy(response):
            problem = f"a Deferred source must give an IResponse, not {type(response).__name__}"
            flow.put_failure(Failure(TypeError(problem)))
        else:
            flow.status, flow.headers = response.code, response.headers
            flow.length = response.length if isinstance(response.length, int) else None
            self._response = response
            flow.heard()

    def _read(self, response: Any) -> None:
        flow, request = self._flow, getattr(response, "request", None)
        url = (getattr(request, "absoluteURI", None) or b"").decode("latin-1")
        peer = redacted(url) if url else self._peer
        if not 200 <= response.code < 300:
            self._body = _ErrorBody(flow, peer, response)
        elif response.code in _NO_CONTENT or getattr(request, "method", None) == b"HEAD":
            discard(flow, response)
            flow.session.put_no_content()
            flow.heard()
            return
        else:
            flow.session.description = Description(
                _header(response.headers, b"content-type"),
                _header(response.headers, b"content-encoding"),
                peer if url else "",
            )
            self._body = Receiver(flow, peer)
        try:
            response.deliverBody(self._body)
        except RuntimeError as error:
            problem = ValueError("the response's body has been read already")
            problem.__cause__ = error
            flow.put_failure(Failure(problem))


def discard(flow: Flow, response: Any) -> None:
    """Free the connection of a response whose body is not wanted."""
    receiver = Receiver(flow)
    receiver.close()
    response.deliverBody(receiver)


def _header(headers: Headers, name: bytes) -> str:
    return b",".join(headers.getRawHeaders(name, [])).decode("latin-1")


class _ErrorBody(Receiver):
    """However the body ends, the status is the news."""

    def __init__(self, flow: Flow, peer: str, response: Any) -> None:
        super().__init__(flow, peer)
        self._response = response
        self._data = bytearray()

    def explain(self, fault: Failure) -> Failure:
        return self._failure()

    def _received(self, data: bytes) -> None:
        self._flow.bytes_received += len(data)
        self._data += data
        if len(self._data) >= ERROR_BODY_LENGTH:
            self.close()
            self._flow.put_failure(self._failure())
        else:
            self._flow.heard()

    def _ended(self, reason: Failure) -> None:
        self._flow.put_failure(self._failure())

    def _failure(self) -> Failure:
        status, headers = self._response.code, self._response.headers
        body = _inflated(bytes(self._data), _header(headers, b"content-encoding"))
        try:
            parsed = json.loads(body)
        except (ValueError, RecursionError):
            parsed = None
        phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
        problem = f"{self._peer} answered {status}{phrase}"
        return Failure(HTTPStatusError(problem, status, headers, body, parsed))


def _inflated(body: bytes, content_encoding: str) -> bytes:
    try:
        for inflater in inflaters(content_encoding, ERROR_BODY_LENGTH)[:-1]:
            inflated = bytearray()
            for block in inflater.put(body):
                inflated += block
                if len(inflated) >= ERROR_BODY_LENGTH:
                    break
            body = bytes(inflated)
    except TransportError:
        pass  # The body as it came tells more than nothing would.
    return body[:ERROR_BODY_LENGTH]
