"""The listeners of one parse, by the numbers under which the automaton knows them.

The automaton has no listeners in it, so parses with the same patterns can share one.
"""

from ..patterns.automaton import Automaton, Shape, State, shared_automaton
from ..patterns.matchers import Query, start
from ..patterns.steps import Steps
from .listeners import PatternListener


class Registry:
    """Numbers rise in the order in which the listeners were added."""

    top: State
    _own: Automaton | None

    def __init__(self, listeners: list[PatternListener]) -> None:
        self.listeners: list[PatternListener | None] = []
        queries = tuple(self.enrol(listeners))
        # Composed steps can hold the user's functions, which must not outlive the parse.
        if not any(isinstance(listener.pattern, Steps) for listener in listeners):
            self.top, self._own = shared_automaton(queries), None
        else:
            self._own = Automaton()
            self.top = self._own.state(Shape.TOP, start(queries))

    def __getitem__(self, query: Query) -> PatternListener:
        listener = self.listeners[query.number]
        assert listener is not None
        return listener

    def enrol(self, added: list[PatternListener]) -> list[Query]:
        queries = []
        for each in added:
            each.number = len(self.listeners)
            self.listeners.append(each)
            queries.append(Query(each.program, each.use, each.number, each.row, each.role))
        return queries

    def strike_inactive(self) -> set[int]:
        """Free the numbers of the listeners that have been removed, and return the others."""
        self.listeners = [each if each and each.active else None for each in self.listeners]
        while self.listeners and self.listeners[-1] is None:
            self.listeners.pop()
        return {number for number, each in enumerate(self.listeners) if each}

    def own_automaton(self) -> Automaton:
        """For the states of a parse whose listeners have changed, which no other would use."""
        self._own = self._own or Automaton()
        return self._own

    def close(self) -> None:
        if self._own is not None:
            self._own.forget()
