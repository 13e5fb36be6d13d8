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
from ...errors import OboeWarning, ReportedError, TransportError
from ...input.framing import Notice
from ...parsing.account import Yield
from ..awaiting import as_deferred
from ..flow import Flow, Source
from ..options import Reconnect
from ..transport_errors import is_lasting
from .attempts import Attempts
from .headers import as_headers
from .request import OF_THE_BODY, Visit, request
from .response import ResponseSource
from .retries import is_transient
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
        self._fault: Failure | None = None  # that ended the latest connection
        self._trouble = ""  # the same in words
        self._visit = Visit(url, options.get("cookies"))
        self._given_id = as_headers(options.get("headers")).getRawHeaders(b"last-event-id", [b""])[
            -1
        ]
        flow.session.resumption.last_id = self._given_id or None
        flow.session.forgives = self._forgives
        self._attempts = Attempts(policy, flow.session.resumption, flow.reactor.seconds)
        self._first = self._send(None)

    def start(self) -> None:
        self._read(self._first)
        del self._first

    def more(self) -> None:
        if self._state is _State.READING:
            self._response.more()
        elif self._state is _State.DRAINING and self._flow.is_caught_up:
            try:
                self._decide()
            except OboeWarning:  # It was made an error.
                self._fail(Failure())

    def hold(self) -> None:
        self._response.hold()

    def close(self) -> None:
        self._state = _State.CLOSED
        self._response.close()
        if self._asking is not None:
            self._asking.cancel()

    def explain(self, fault: Failure) -> Failure:
        return self._response.explain(fault)

    def last_trouble(self) -> str:
        return f"; the last connection ended because {self._trouble}" if self._trouble else ""

    def outlives(self, fault: Failure | None, certain: bool) -> bool:
        if self._state is not _State.READING:
            return self._state is not _State.CLOSED  # Our own waiting is no silence of the server.
        if fault is not None and not _may_pass(fault.value):
            return False
        self._hang_up(fault)
        self._flow.session.end_response(certain)
        return True

    def _forgives(self, error: ReportedError) -> bool:
        retry_if = self._policy.retry_if
        if retry_if is None or not self._flow.session.accepting or not retry_if(error.value):
            return False
        self._hang_up(Failure(error))
        return True

    def _hang_up(self, fault: Failure | None) -> None:
        if self._state is _State.READING:
            self._attempts.connection_ended(getattr(self._response, "began", None))
        self._state, self._fault = _State.DRAINING, fault
        response, self._response = self._response, Source()
        response.close()

    def _decide(self) -> None:
        session, attempts = self._flow.session, self._attempts
        account, last_id = session.account, session.resumption.last_id
        brought = Yield() if account is None else account.settle()
        cause = self._cause(brought)
        self._trouble = str(cause.value)
        attempts.count(brought, self._fault and self._fault.value)
        knows_where = self._policy.next_request is not None
        if account is not None and account.has_had_value and not (last_id or knows_where):
            error = TransportError(
                f"{cause.value}, and the feed has no event ID to go on from; say where to with "
                "Reconnect(next_request=...), or accept gaps and repeats with "
                "next_request=lambda: None"
            )
            error.__cause__ = cause.value
            self._fail(Failure(error))
        elif attempts.are_used_up:
            self._fail(cause)
        else:
            if account is not None and last_id and account.stale_id == last_id and not knows_where:
                text = "the feed goes on from an event ID older than its last value, and may repeat"
                session.warner.tell(Notice("stale ID", text))
            self._wait(cause)

    def _cause(self, brought: Yield) -> Failure:
        cause = self._fault or Failure(TransportError(f"{self._peer} ended its response"))
        if brought.complaint is not None and isinstance(cause.value, TransportError):
            cause.value.args = (f"{cause.value}, after it reported an error: {brought.complaint}",)
        return cause

    def _wait(self, cause: Failure) -> None:
        self._state = _State.WAITING
        seconds = self._attempts.wait_after(cause.value)
        message = "{cause}; connecting again in {seconds:.3g} s"
        log.warn(message, cause=str(cause.value), seconds=seconds)
        if self._attempts.are_alarming:
            text = f"the feed has failed three times in a row, and goes on trying: {cause.value}"
            self._flow.session.warner.tell(Notice("failing", text))
        self._flow.call_later("reconnect", seconds, self._ask)

    def _ask(self) -> None:
        def next_request() -> Any:
            changes = self._policy.next_request and self._policy.next_request()
            if inspect.isawaitable(changes):
                return as_deferred(changes, self._flow.reactor)
            return changes

        self._asking = self._flow.context.copy().run(maybeDeferred, next_request)
        self._asking.addCallback(self._connect).addErrback(self._fail)

    def _connect(self, changes: object) -> None:
        self._asking = None
        if self._state is _State.WAITING:
            self._state = _State.READING
            session = self._flow.session
            session.description = session.description._replace(names=())
            self._read(self._send(changes))
            self._flow.heard()

    def _send(self, changes: object) -> Deferred[Any]:
        url, first = self._url, self._options
        has_body = isinstance(changes, Mapping) and ("json" in changes or "data" in changes)
        if self._visit.target is not None and not has_body:
            url, first = self._visit.target, _as_get(first)
        url, options = _changed(url, first, changes)
        if not is_in_memory(options.get("data")):
            raise ValueError("reconnect= needs a body that can be sent again, such as bytes")
        headers = options["headers"]
        if not headers.hasHeader(b"accept-encoding"):
            headers.setRawHeaders(b"accept-encoding", [b"identity"])
        last_id = self._flow.session.resumption.last_id
        if last_id is not None and not (last_id and last_id == self._given_id):
            headers.setRawHeaders(b"last-event-id", [last_id] if last_id else [])
        return request(self._flow, url, options, self._visit)

    def _read(self, pending: Deferred[Any]) -> None:
        response = ResponseSource(self._flow, pending, self._peer)
        if self._state is _State.READING:  # It may have failed at once.
            self._response = response

    def _fail(self, failure: Failure) -> None:
        self._asking = None
        if self._state is not _State.CLOSED:
            self.close()
            self._flow.fail_input(failure)


def _may_pass(error: Any) -> bool:
    return is_transient(error) and not is_lasting(error)


def _as_get(options: dict[str, Any]) -> dict[str, Any]:
    """What is left of a request for the target of its 303."""
    headers = as_headers(options.get("headers"))
    for name in OF_THE_BODY:
        headers.removeHeader(name)
    kept = {k: v for k, v in options.items() if k not in ("json", "data", "params")}
    return kept | {"method": "GET", "headers": headers}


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
