"""The direct call: the C engine calls listeners itself, without returning to Python in between.

It is a short cut with the same outcome, taken while the dispatcher has nothing to do.
`patterns/short_cuts.py` says which states allow it, and `engine/c/python/calls.c` makes the
calls. At a result that the engine cannot deal with, it hands the node over to this module.
"""

from typing import Any

from ..engine.contract import Engine, Event, Phase
from ..patterns.matchers import Role
from .dispatch import Call, Dispatcher
from .listeners import DROP, PatternListener
from .matches import Matches
from .registry import Registry

_RESULT = int(Event.RESULT)  # An enum's member is slow to look up.


class DirectCalls:
    def __init__(
        self, engine: Engine, registry: Registry, matches: Matches, dispatcher: Dispatcher
    ) -> None:
        self._engine = engine
        self._registry = registry
        self._matches = matches
        self._dispatcher = dispatcher
        self.listeners_changed()

    def listeners_changed(self) -> None:
        callbacks = [each and _callback_of(each) for each in self._registry.listeners]
        self._engine.listen(tuple(callbacks), DROP)

    def calling(self) -> PatternListener | None:
        """The listener that the engine is calling, or has just called."""
        return self._registry.listeners[self._engine.calling]

    def run(self, seconds: float) -> int:
        """`Engine.run`, but for RESULT, which is dealt with and becomes STOPPED."""
        engine, current = self._engine, self._dispatcher.current
        engine.direct = self._dispatcher.idle
        call = Call(None)
        token = current.set(call)
        try:
            event = engine.run(seconds)
        finally:
            call.live = False
            current.reset(token)
        if event != _RESULT:
            return event
        self._take_over(call)
        return Event.STOPPED

    def _take_over(self, call: Call) -> None:
        engine = self._engine
        at_node = engine.phase == Phase.WHOLE
        actions = enumerate(engine.state.actions if at_node else engine.state.announces)
        due = [each._replace(decide_from=None) for bit, each in actions if engine.due >> bit & 1]
        delivery = self._matches.at_node(due) if at_node else self._matches.at_path(due)
        if engine.dropped:
            delivery.result = DROP
        call.listener, call.live = self.calling(), True
        self._dispatcher.adopt(call, engine.result, delivery)


def _callback_of(listener: PatternListener) -> tuple[Any, ...]:
    row = listener.row
    may_wait = row and row.has_outer and row.fields and listener.role is Role.COLLECTS
    encoded = row.encoded if row and may_wait else None
    return listener.callback, listener.arity, listener.since, listener.waiting, encoded
