"""A node that is whole and held, so that late matches can be decided at and inside it.

1. Each node is a number, given when its container is first looked into. The table has no object
   for each node, which would set off the garbage collector.
2. A node that was read has its `Span` from the engine's outline: its source index, place and
   weight. One that a callback made has none, and counts as lying where its container does.
3. All is decided before anything is delivered, so no result changes a decision.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import Any

from ..engine.contract import Span
from ..patterns.program import Key


class Subtree:
    """A `walk.Tree`. An outline of a node that began before `late_before` may lack its start."""

    def __init__(self, value: object, key: Key, span: Span, late_before: int) -> None:
        self.values: list[Any] = [value]
        self.keys = [key]
        self.parents = [-1]
        self._late_before = late_before
        self._children: dict[int, range] = {}
        self._spans: dict[int, Span | None] = {0: span}  # of the root and the nodes looked into
        self._places: dict[int, Span] = {0: span}  # likewise: its own, or the nearest above

    def children(self, node: int) -> range:
        value = self.values[node]
        if not isinstance(value, dict | list):
            return range(0)
        if node not in self._children:
            self._places[node] = self.place(node)
            span = self._spans[node] = self.span(node)
            first = len(self.values)
            if span is not None or not self._is_inside_itself(node):
                self.keys += value if isinstance(value, dict) else self._indices(len(value), span)
                self.values += value.values() if isinstance(value, dict) else value
                self.parents += repeat(node, len(value))
            self._children[node] = range(first, len(self.values))
        return self._children[node]

    def is_whole(self, node: int) -> bool:
        span = self.span(node)
        return span is None or not span.partial

    def span(self, node: int) -> Span | None:
        if node in self._spans:
            return self._spans[node]
        outer = self._spans[self.parents[node]]
        span = outer.children.get(self.keys[node]) if outer and outer.children else None
        # A callback may have changed the container in place.
        return span if span is not None and span.identity == id(self.values[node]) else None

    def place(self, node: int) -> Span:
        return self.span(node) or self._places[self.parents[node]]

    def position(self, node: int) -> int:
        """Where the node lay among its container's children, when that was looked into."""
        return node - self._children[self.parents[node]].start

    def trail(self, node: int) -> Iterator[int]:
        """The nodes above this one, up to the root."""
        while node:
            node = self.parents[node]
            yield node

    def _indices(self, length: int, span: Span | None) -> list[Key] | range:
        if span is None or span.children is None:
            return range(length)
        unknown = length - len(span.children)
        if unknown == 0 or (unknown > 0 and span.start < self._late_before):
            return [*range(unknown), *span.children]
        return range(length)

    def _is_inside_itself(self, node: int) -> bool:
        return any(self.values[outer] is self.values[node] for outer in self.trail(node))
