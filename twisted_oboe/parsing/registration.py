"""The listener methods that `Parser` and the stream share. `IListenable` documents them."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from zope.interface.verify import verifyObject

from .. import interfaces
from ..delivery.listeners import ARGUMENTS, Callback, Listener, PatternListener
from ..patterns.compiler import Pattern, Use
from ..patterns.rows import Row
from .session import Session

Patterns = Pattern | Mapping[Any, Callback]
_Class = TypeVar("_Class", bound=type)

_INTERFACES = {
    "start": (interfaces.IStartListener, "response_started"),
    "node": (interfaces.INodeListener, "node_found"),
    "path": (interfaces.IPathListener, "path_found"),
    "done": (interfaces.IDoneListener, "stream_done"),
    "fail": (interfaces.IFailListener, "stream_failed"),
}
_WITH_PATTERN = ("node", "path", "partial", "text")


def documented_by(interface: Any) -> Callable[[_Class], _Class]:
    """Lets `help()` on a method show what the interface says of it."""

    def document(kind: _Class) -> _Class:
        for name in interface:
            if callable(method := getattr(kind, name, None)):
                method.__doc__ = method.__doc__ or interface[name].__doc__
        return kind

    return document


class Listenable:
    _session: Session
    _EVENTS: tuple[str, ...] = (*_WITH_PATTERN, "done", "fail")

    def path(self, pattern: Patterns, callback: Callback | None = None) -> Self:
        return self._listen_for(Use.PATH, pattern, callback)

    def partial(self, pattern: Patterns, callback: Callback | None = None) -> Self:
        return self._listen_for(Use.PARTIAL, pattern, callback)

    def text(self, pattern: Patterns, callback: Callback | None = None) -> Self:
        return self._listen_for(Use.TEXT, pattern, callback)

    def done(self, callback: Callback) -> Self:
        return self._add([Listener("done", callback)])

    def fail(self, callback: Callback) -> Self:
        return self._add([Listener("fail", callback)])

    def on(self, event: str, *arguments: Any, **options: Any) -> Self:
        event, pairs = self._read_event(event, arguments)
        getattr(self, event)(dict(pairs) if event in _WITH_PATTERN else pairs[0][1], **options)
        return self

    def remove_listener(self, event: str, *arguments: Any, **options: Any) -> Self:
        event, pairs = self._read_event(event, arguments)
        for pair in pairs:
            for listener in self._session.listeners:
                if listener.event == event and (listener.pattern, listener.callback) == pair:
                    self._session.remove(listener)
                    break
        return self

    def listen(self, listener: object, *patterns: Pattern) -> Self:
        provided = {
            event: (interface, method)
            for event, (interface, method) in _INTERFACES.items()
            if event in self._EVENTS and interface.providedBy(listener)
        }
        name = type(listener).__name__
        if not provided:
            known = [i.__name__ for event, (i, _) in _INTERFACES.items() if event in self._EVENTS]
            raise TypeError(f"{name} provides none of {', '.join(known)}; use @implementer")
        if bool(patterns) != ("node" in provided or "path" in provided):
            raise TypeError(
                f"{name} provides neither INodeListener nor IPathListener, so it takes no pattern"
                if patterns
                else f"{name} listens for nodes or paths, so listen() needs a pattern"
            )
        listeners: list[Listener] = []
        for event, (interface, method) in provided.items():
            verifyObject(interface, listener)
            callback, arity = getattr(listener, method), len(ARGUMENTS[event])
            if event in _WITH_PATTERN:
                listeners += (PatternListener(Use(event), p, callback, 1, arity) for p in patterns)
            else:
                listeners.append(Listener(event, callback, 1, arity))
        return self._add(listeners)

    def forget(self) -> None:
        self._session.forget()

    def root(self) -> Any:
        return self._session.root()

    def abort(self) -> None:
        self._session.abort()

    def _listen_for(
        self,
        use: Use,
        pattern: Patterns,
        callback: Callback | None,
        concurrency: int = 1,
        row: Row | None = None,
    ) -> Self:
        pairs = _pairs(pattern, callback)
        return self._add([PatternListener(use, *pair, concurrency, None, row) for pair in pairs])

    def _add(self, listeners: list[Listener]) -> Self:
        """All are made before any is added, so that a bad one leaves nothing half done."""
        for listener in listeners:
            self._session.add(listener)
        return self

    def _read_event(
        self, event: str, arguments: tuple[Any, ...]
    ) -> tuple[str, list[tuple[Any, Callback]]]:
        name, colon, pattern = event.partition(":")
        if name not in self._EVENTS or (colon and name not in _WITH_PATTERN):
            raise ValueError(f"unknown event {event!r}; there are {', '.join(self._EVENTS)}")
        if colon:
            arguments = (pattern, *arguments)
        if name in _WITH_PATTERN and 1 <= len(arguments) <= 2:
            return name, _pairs(*arguments)
        if name not in _WITH_PATTERN and len(arguments) == 1:
            return name, [(None, arguments[0])]
        takes = "a pattern and a callback" if name in _WITH_PATTERN else "one callback"
        raise TypeError(f"the event {name!r} takes {takes}")


def _pairs(pattern: Patterns, callback: Callback | None = None) -> list[tuple[Any, Callback]]:
    if not isinstance(pattern, str) and isinstance(pattern, Mapping):  # The first is quicker.
        if callback is not None:
            raise TypeError("a mapping of patterns has its callbacks; give no other")
        return list(pattern.items())
    if callback is None:
        raise TypeError(f"the pattern {pattern!r} needs a callback")
    return [(pattern, callback)]
