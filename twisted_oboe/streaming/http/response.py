"""A response, or the Deferred of one, as a source."""

import json
import re
from http import HTTPStatus
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure
from twisted.web.http_headers import Headers
from twisted.web.iweb import IResponse

from ...errors import HTTPStatusError, OboeError, StreamTimeout
from ...input.compression import Inflater, codings_in
from ...input.faults import Unreadable
from ...input.intake import Description
from ..flow import Flow, Source
from ..receiver import Receiver
from ..transport_errors import transport_failure
from .headers import header_text
from .urls import redacted, resolved

ERROR_BODY_LENGTH = 1024 * 1024
MOST_REDIRECTS = 20
REDIRECTS = (301, 302, 303, 307, 308)
_LARGEST_WINDOW = 16 * ERROR_BODY_LENGTH
_NO_CONTENT = (204, 205)


class ResponseSource(Source):
    """`peer` names the server in messages, until the response tells better."""

    def __init__(self, flow: Flow, pending: Deferred[Any], peer: str = "the server") -> None:
        self._flow = flow
        self._pending: Deferred[Any] | None = pending
        self._peer = peer
        self._response: Any = None  # from its arrival until its body is asked for
        self.began: float | None = None  # when a body that is no error's was first read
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
        flow = self._flow
        coding = header_text(flow.headers, b"content-encoding") if flow.headers else ""
        if coding not in ("", "identity") and not flow.session.has_whole_value:
            advice = "a server may hold back what it compresses; send 'Accept-Encoding: identity'"
            fault = Failure(StreamTimeout(f"{fault.value}; {advice}"))
        return self._body.explain(fault)

    def _arrived(self, response: Any) -> None:
        flow, self._pending = self._flow, None
        if self._closed:
            if IResponse.providedBy(response):
                discard(flow, response)
        elif isinstance(response, Failure):
            flow.fail_input(transport_failure(response, self._peer, flow.reactor))
        elif not IResponse.providedBy(response):
            problem = f"a Deferred source must give an IResponse, not {type(response).__name__}"
            flow.fail_input(Failure(TypeError(problem)))
        else:
            flow.status, flow.headers = response.code, response.headers
            length = response.length if isinstance(response.length, int) else None
            _mend_headers(response.headers, length, response.code)
            self._response = response
            flow.heard()

    def _read(self, response: Any) -> None:
        flow, request = self._flow, getattr(response, "request", None)
        urls = _urls_of(response)
        peer = urls[0] if urls else self._peer
        if not 200 <= response.code < 300 or _is_unasked_part(response):
            self._body = _ErrorBody(flow, peer, response)
        elif response.code in _NO_CONTENT or getattr(request, "method", None) == b"HEAD":
            discard(flow, response)
            flow.end_without_content()
            return
        else:
            description = Description(
                header_text(response.headers, b"content-type"),
                header_text(response.headers, b"content-encoding"),
                urls + flow.session.description.names,
                True,
                flow.session.description.takes_all_members,
            )
            flow.session.describe(description)
            self.began = flow.reactor.seconds()
            self._body = Receiver(flow, peer)
        try:
            response.deliverBody(self._body)
        except RuntimeError as error:
            problem = ValueError("the response's body has been read already")
            problem.__cause__ = error
            flow.fail_input(Failure(problem))


def discard(flow: Flow, response: Any) -> None:
    """Free the connection of a response whose body is not wanted."""
    receiver = Receiver(flow)
    receiver.close()
    response.deliverBody(receiver)


def _is_unasked_part(response: Any) -> bool:
    if response.code != 206:
        return False
    sent = getattr(getattr(response, "request", None), "headers", None)
    extent = re.fullmatch(r"bytes 0-(\d+)/(\d+)", header_text(response.headers, b"content-range"))
    is_all = extent is not None and int(extent[1]) + 1 == int(extent[2])
    return not (is_all or (sent is not None and sent.hasHeader(b"range")))


def _urls_of(response: Any) -> tuple[str, ...]:
    """Its own URL, and those that redirected to it, fit to be shown."""
    urls = []
    while url := getattr(getattr(response, "request", None), "absoluteURI", None):
        urls.append(redacted(url.decode("latin-1")))
        response = getattr(response, "previousResponse", None)
    return tuple(urls)


def _mend_headers(headers: Headers, length: int | None, status: int) -> None:
    """Twisted takes the one out, and treq puts the other in, empty."""
    if length is not None and status not in (204, 304) and not headers.hasHeader(b"content-length"):
        headers.setRawHeaders(b"content-length", [b"%d" % length])
    if headers.getRawHeaders(b"content-encoding") == [b""]:
        headers.removeHeader(b"content-encoding")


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
            self._flow.fail_input(self._failure())
        else:
            self._flow.heard()

    def _ended(self, reason: Failure) -> None:
        self._flow.fail_input(self._failure())

    def _failure(self) -> Failure:
        status, headers = self._response.code, self._response.headers
        body = _inflated(bytes(self._data), header_text(headers, b"content-encoding"))
        try:
            parsed = json.loads(body)
        except (ValueError, RecursionError):
            parsed = None
        phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
        problem = f"{self._peer} answered {status}{phrase}"
        if status in REDIRECTS and (location := headers.getRawHeaders(b"location")):
            target = resolved(self._peer, location[0]) if "://" in self._peer else None
            problem += f", a redirect to {redacted(target or '')} that was not followed"
        problem += ", with only a part, though none was asked for" * (status == 206)
        return Failure(HTTPStatusError(problem, status, headers, body, parsed))


def _inflated(body: bytes, content_encoding: str) -> bytes:
    inflated = bytearray()
    try:
        codings = codings_in(content_encoding)
        for block in (
            Inflater(codings, ERROR_BODY_LENGTH, _LARGEST_WINDOW).inflate(body) if codings else ()
        ):
            inflated += block
            if len(inflated) >= ERROR_BODY_LENGTH:
                break
    except (OboeError, Unreadable):
        pass  # The body as it came tells more than nothing would.
    return bytes(inflated or body)[:ERROR_BODY_LENGTH]
