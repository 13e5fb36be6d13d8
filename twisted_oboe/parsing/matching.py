"""An engine with its listeners: what it finds goes to a dispatcher."""

from ..delivery.direct import DirectCalls
from ..delivery.dispatch import Dispatcher
from ..delivery.listeners import PatternListener
from ..delivery.matches import Matches
from ..delivery.registry import Registry
from ..engine.choice import make_engine
from ..engine.contract import Event, Settings

_PATH = int(Event.PATH)  # An enum's member is slow to look up.


class Matching:
    def __init__(
        self, settings: Settings, listeners: list[PatternListener], dispatcher: Dispatcher
    ) -> None:
        self._dispatcher = dispatcher
        self.registry = Registry(listeners)
        self.engine = make_engine(self.registry.top, settings)
        self.matches = Matches(self.engine, settings, self.registry, dispatcher.editor)
        self.direct = DirectCalls(self.engine, self.registry, self.matches, dispatcher)

    def listeners_changed(self, added: list[PatternListener]) -> None:
        if self.engine.waiting_bytes:  # Those of a listener that is gone are let go.
            self._dispatcher.submit(self.matches.rows.ready(self.registry.listeners))
        self.matches.listeners_changed(added)
        self.direct.listeners_changed()

    def run(self, seconds: float) -> int:
        """Let the engine read up to its next event, and pass that on. It may raise `Fault`."""
        event = self.direct.run(seconds)
        if event < _PATH and not self.engine.waiting_bytes:
            return event
        engine, matches = self.engine, self.matches
        deliveries = matches.rows.ready(self.registry.listeners) if engine.waiting_bytes else []
        if event == Event.NODE:
            deliveries.append(matches.at_node(engine.state.actions))
        elif event == Event.PATH:
            deliveries.append(matches.at_path(engine.state.announces))
        if deliveries:
            self._dispatcher.submit(deliveries)
        return event
