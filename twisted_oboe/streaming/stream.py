"""The stream object: listeners, and the Deferreds of those who wait. `IOboe` documents it."""

import inspect
from collections.abc import Generator, Mapping
from functools import partial
from typing import Any, Self, overload
from weakref import ref

from twisted.internet.defer import CancelledError, Deferred
from twisted.python.failure import Failure
from zope.interface import implementer

from ..delivery.ending import Outcome
from ..delivery.listeners import Callback, Listener, PatternListener, node_use
from ..delivery.on_demand import log
from ..errors import NoMatch
from ..interfaces import IOboe
from ..parsing.registration import Listenable, Patterns, documented_by
from ..patterns.compiler import Pattern, Use
from ..patterns.fields import GivenFields
from ..patterns.rows import Row
from .awaiting import Wait, as_deferred
from .flow import Flow
from .options import StreamOptions


@documented_by(IOboe)
@implementer(IOboe)
class Stream(Listenable):
    """What `oboe()` returns; see `IOboe`. It is named for annotations, and not made directly."""

    _EVENTS = (*Listenable._EVENTS, "start")

    def __init__(self, source: object, options: StreamOptions, label: str = "a stream") -> None:
        self.source = source
        self._label = label  # safe to show: it holds no credentials
        self._flow = Flow(options, partial(_awaited, ref(self), options.reactor))
        self._flow.on_rest.append(self._settle)
        self._session = self._flow.session
        # For each Deferred, the listener of its first match, or None if it waits for the end.
        self._waiters: dict[Deferred[Any], PatternListener | None] = {}
        self._settled = False

    def __repr__(self) -> str:
        return f"<oboe: {self._label}>"

    @property
    def status(self) -> int | None:
        return self._flow.status

    @property
    def bytes_received(self) -> int:
        return self._flow.bytes_received

    @property
    def last_event_id(self) -> str | None:
        last_id = self._session.last_event_id
        return None if last_id is None else last_id.decode(errors="replace")

    def header(self, name: str | bytes | None = None) -> Any:
        headers = self._flow.headers
        if name is None or headers is None:
            return headers
        values = headers.getRawHeaders(name.encode() if isinstance(name, str) else name)
        return None if values is None else _as_text(b", ".join(values))

    def start(self, callback: Callback) -> Self:
        return self._add([Listener("start", callback)])

    @overload
    def node(
        self,
        pattern: Pattern,
        callback: None = None,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: GivenFields | None = None,
        where: str | None = None,
    ) -> Deferred[Any]: ...
    @overload
    def node(
        self,
        pattern: Pattern,
        callback: Callback,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: GivenFields | None = None,
        where: str | None = None,
    ) -> Self: ...
    @overload
    def node(
        self,
        pattern: Mapping[Any, Callback],
        callback: None = None,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: GivenFields | None = None,
        where: str | None = None,
    ) -> Self: ...
    def node(
        self,
        pattern: Patterns,
        callback: Callback | None = None,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: GivenFields | None = None,
        where: str | None = None,
    ) -> Self | Deferred[Any]:
        use, row = node_use(raw, fields, where)
        if callback is None and not isinstance(pattern, Mapping):
            return self._first_match(use, pattern, row)
        return self._listen_for(use, pattern, callback, concurrency, row)

    def when_done(self) -> Deferred[Any]:
        waiter: Deferred[Any] = Wait(self._flow.reactor, self._cancel_waiter)
        self._waiters[waiter] = None
        if self._settled:
            self._settle()
        return waiter

    def __await__(self) -> Generator[Any, Any, Any]:
        waiter = self.when_done()
        self._flow.start()
        return waiter.__await__()

    def pause(self) -> None:
        self._session.pause()
        self._flow.wake()

    def resume(self) -> None:
        self._session.paused = False
        self._flow.wake()

    def _first_match(self, use: Use, pattern: Pattern, row: Row | None) -> Deferred[Any]:
        def withdraw(waiter: Deferred[Any]) -> None:
            del self._waiters[waiter]
            self._session.remove(listener)
            self._flow.call_later("unwanted", 0, self._cancel_if_unwanted)

        def found(node: object) -> None:
            # Fired inside the call, so that the waiter can ask for the very next node.
            withdraw(waiter)
            waiter.callback(node)

        listener = PatternListener(use, pattern, found, arity=1, row=row)
        waiter: Deferred[Any] = Wait(self._flow.reactor, withdraw)
        self._waiters[waiter] = listener
        self._session.add(listener)
        if self._settled:
            self._settle()
        return waiter

    def _cancel_waiter(self, waiter: Deferred[Any]) -> None:
        del self._waiters[waiter]
        self._session.abort(Failure(CancelledError()))

    def _cancel_if_unwanted(self) -> None:
        if not (self._session.listeners or self._waiters):
            problem = "the stream was cancelled, as nothing was left listening to it"
            self._session.abort(Failure(CancelledError(problem)))

    def _settle(self) -> None:
        ending = self._session.ending
        if ending is None or not (ending.quiet or self._settled):
            return
        if ending.outcome is Outcome.FAILED and not (
            self._settled or ending.heard or self._waiters
        ):
            log.failure("{stream} failed, and nothing listened", ending.result, stream=self._label)
        self._settled = True
        self._flow.on_rest = []  # The round in progress still finishes.
        while self._waiters:
            waiter = next(iter(self._waiters))
            listener = self._waiters.pop(waiter)
            if isinstance(ending.result, Failure):
                waiter.errback(ending.result)
            elif listener is None:
                waiter.callback(ending.result)
            else:
                problem = f"the stream ended with no match for {listener.pattern!r}"
                waiter.errback(NoMatch(problem, listener.pattern))


def _awaited(own: ref[Stream], reactor: object, result: object) -> object:
    if isinstance(result, Stream):
        return None if result is own() else result.when_done()
    return as_deferred(result, reactor) if inspect.isawaitable(result) else result


def _as_text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")
