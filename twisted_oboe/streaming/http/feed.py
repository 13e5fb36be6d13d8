"""A feed: one stream over many responses.

1. A value is delivered only once it is whole, so what a connection leaves unfinished is dropped.
2. What follows a connection is decided only when all its values are handed over and dealt with.
3. It never goes on where values could be lost or repeated unnoticed.
"""

import enum
import inspect
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote_plus, urlsplit

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.python.failure import Failure

from ...delivery.on_demand import log
from ...errors import HTTPStatusError, TransportError
from ...input.intake import Description
from ..awaiting import as_deferred
from ..flow import Flow, Source
from ..options import Reconnect
from ..transport_errors import is_refused_certificate
from .headers import as_headers
from .request import request
from .response import ResponseSource
from .retries import backoff, is_transient, retry_after
from .upload import is_in_memory
from .urls import redacted

_CHANGEABLE = ("params", "headers", "json", "data", "auth")


class _State(enum.Enum):
    READING = "a request is under way"
    DRAINING = "it has ended, and its last values are being dealt with"
    WAITING = "for the next attempt"
    CLOSED = "there will be none"


class Feed(Source):
    def __init__(self, flow: Flow, url: str, options: dict[str, Any], policy: Reconnect) -> None:
        self._flow = flow
        self._url = url
        self._peer = redacted(url)
        self._options = options
        self._policy = policy
        self._state = _State.READING
        self._response = Source()
        self._asking: Deferred[Any] | None = None
        self._cause: Failure | None = None  # of the latest connection's end
        self._values = 0  # before the latest connection
        self._failures = self._waits = 0  # since the latest value
        self._first = self._send(None)

    def start(self) -> None:
        self._read(self._first)
        del self._first

    def more(self) -> None:
        flow = self._flow
        if self._state is not _State.CLOSED and flow.session.resumption.done:
            self.close()
            flow.put_no_content()
        elif self._state is _State.READING:
            self._response.more()
        elif self._state is _State.DRAINING and flow.is_caught_up:
            self._decide()

    def hold(self) -> None:
        self._response.hold()

    def close(self) -> None:
        self._state = _State.CLOSED
        self._response.close()
        if self._asking is not None:
            self._asking.cancel()

    def explain(self, fault: Failure) -> Failure:
        return self._response.explain(fault)

    def outlives(self, fault: Failure | None, certain: bool) -> bool:
        if self._state is not _State.READING:
            return self._state is not _State.CLOSED  # Our own waiting is no silence of the server.
        if fault is not None and not _may_pass(fault.value):
            return False
        self._state, self._cause = _State.DRAINING, fault
        response, self._response = self._response, Source()
        response.close()
        self._flow.session.put_break(certain)
        return True

    def _decide(self) -> None:
        session, policy = self._flow.session, self._policy
        cause = self._cause or Failure(TransportError(f"{self._peer} ended its response"))
        if session.values > self._values:
            self._values, self._failures, self._waits = session.values, 0, 0
        else:
            self._failures += 1
        if self._values and not (session.resumption.last_id or policy.next_request):
            error = TransportError(
                f"{cause.value}, and the feed has no event ID to go on from; say where to with "
                "Reconnect(next_request=...), or accept gaps and repeats with "
                "next_request=lambda: None"
            )
            error.__cause__ = cause.value
            self._fail(Failure(error))
        elif self._failures == policy.attempts:
            self._fail(cause)
        else:
            self._state, self._waits = _State.WAITING, self._waits + 1
            seconds = self._wait_after(cause.value)
            message = "{cause}; connecting again in {seconds:.3g} s"
            log.warn(message, cause=str(cause.value), seconds=seconds)
            self._flow.call_later("reconnect", seconds, self._ask)

    def _wait_after(self, error: object) -> float:
        policy, retry = self._policy, self._flow.session.resumption.retry
        if retry == 0 and not self._failures:
            return 0
        seconds = max(backoff(retry or policy.backoff, self._waits, policy.max_backoff), retry or 0)
        if isinstance(error, HTTPStatusError):
            return max(seconds, retry_after(error.headers, self._flow.reactor.seconds()) or 0)
        return seconds

    def _ask(self) -> None:
        def next_request() -> Any:
            changes = self._policy.next_request and self._policy.next_request()
            if inspect.isawaitable(changes):
                return as_deferred(changes, self._flow.reactor)
            return changes

        self._asking = maybeDeferred(next_request)
        self._asking.addCallback(self._connect).addErrback(self._fail)

    def _connect(self, changes: object) -> None:
        self._asking = None
        if self._state is _State.WAITING:
            self._state = _State.READING
            self._flow.session.description = Description()
            self._read(self._send(changes))
            self._flow.heard()

    def _send(self, changes: object) -> Deferred[Any]:
        url, options = _changed(self._url, self._options, changes)
        if not is_in_memory(options.get("data")):
            raise ValueError("reconnect= needs a body that can be sent again, such as bytes")
        headers = options["headers"]
        if not headers.hasHeader(b"accept-encoding"):
            headers.setRawHeaders(b"accept-encoding", [b"identity"])
        if (last_id := self._flow.session.resumption.last_id) is not None:
            headers.setRawHeaders(b"last-event-id", [last_id] if last_id else [])
        return request(self._flow, url, options)

    def _read(self, pending: Deferred[Any]) -> None:
        response = ResponseSource(self._flow, pending, self._peer)
        if self._state is _State.READING:  # It may have failed at once.
            self._response = response

    def _fail(self, failure: Failure) -> None:
        self._asking = None
        if self._state is not _State.CLOSED:
            self.close()
            self._flow.put_failure(failure)


def _may_pass(error: Any) -> bool:
    return is_transient(error) and not is_refused_certificate(error.__cause__ or error)


def _changed(url: str, first: dict[str, Any], changes: object) -> tuple[str, dict[str, Any]]:
    changes = {} if changes is None else changes
    if not isinstance(changes, Mapping) or not set(changes) <= set(_CHANGEABLE):
        raise TypeError(f"next_request must return None, or a dict of {', '.join(_CHANGEABLE)}")
    options = first | dict(changes)
    options["headers"] = as_headers(first.get("headers"))
    for name, values in as_headers(changes.get("headers")).getAllRawHeaders():
        options["headers"].setRawHeaders(name, values)
    if "json" in changes or "data" in changes:
        for other in {"json", "data"} - set(changes):
            options.pop(other, None)
    if "params" in changes:
        added = _pairs(changes["params"])
        names = {name for name, _ in added}
        options["params"] = [pair for pair in _pairs(first.get("params")) if pair[0] not in names]
        options["params"] += [pair for pair in added if pair[1] is not None]
        parts = urlsplit(url)
        kept = (p for p in parts.query.split("&") if unquote_plus(p.split("=")[0]) not in names)
        url = parts._replace(query="&".join(kept)).geturl()
    return url, options


def _pairs(params: Any) -> list[tuple[str, Any]]:
    pairs = params.items() if isinstance(params, Mapping) else params or ()
    return [(name.decode() if isinstance(name, bytes) else name, value) for name, value in pairs]
