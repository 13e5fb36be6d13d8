"""The form into which all three kinds of pattern are compiled.

A program is a row of operations, each of which leads from a node to other nodes. It starts at
the *top*, an imagined array around the input's values, so its first move reaches a root.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional

Key = str | int
Path = tuple[Key, ...]

ENDLESS = sys.maxsize


class Place(NamedTuple):
    """A node inside a finished subtree. The subtree's own root has no parent."""

    value: Any
    key: Key = 0
    parent: Optional["Place"] = None

    def children(self) -> list["Place"]:
        if isinstance(self.value, dict):
            return [Place(value, key, self) for key, value in self.value.items()]
        if isinstance(self.value, list):
            return [Place(value, index, self) for index, value in enumerate(self.value)]
        return []

    def trail(self) -> tuple[Path, tuple[Any, ...]]:
        """The keys and the containers from the subtree's root down to here."""
        keys, containers = [], []
        place = self
        while place.parent is not None:
            keys.append(place.key)
            place = place.parent
            containers.append(place.value)
        return tuple(reversed(keys)), tuple(reversed(containers))


@dataclass(frozen=True)
class Child:
    """To each child, once for every name, span of indices and wildcard that fits it."""

    names: tuple[str, ...] = ()
    spans: tuple[range, ...] = ()
    wildcards: int = 0

    def fits(self, key: Key | None) -> int:
        """How often `key` is selected. `None` stands for a key that no pattern names."""
        if isinstance(key, int):
            return self.wildcards + sum(key in span for span in self.spans)
        return self.wildcards + self.names.count(key)


ANY_CHILD = Child(wildcards=1)


@dataclass(frozen=True)
class Anywhere:
    """To the node itself and to all that is below it."""


@dataclass(frozen=True)
class Sibling:
    """To each later child of the same parent that `which` selects."""

    which: Child


@dataclass(frozen=True)
class Parent:
    """To the container that holds the node."""


@dataclass(frozen=True)
class Duck:
    """Stay, from the moment that this object has shown all of `keys`."""

    keys: frozenset[str]


@dataclass(frozen=True)
class Capture:
    """Stay, and hand over this node in place of the one that the program ends on."""


@dataclass(frozen=True)
class Resolve:
    """Wait until the node is whole, then go wherever `find` says, at or below it."""

    find: Callable[[Place], Iterable[Place]]
    arrays_only: bool = False


Operation = Child | Anywhere | Sibling | Parent | Duck | Capture | Resolve


class Program:
    """Operations, and what can be told about them without any input.

    With `repeats`, a node is reported once for each way of reaching it, as RFC 9535 asks.
    """

    def __init__(self, operations: Iterable[Operation], *, repeats: bool = False) -> None:
        self.operations = tuple(operations)
        self.repeats = repeats
        kinds = {type(operation) for operation in self.operations}
        self.leaves_subtree = bool(kinds & {Sibling, Parent})
        self.captures = Capture in kinds
        self.decides = bool(kinds & {Resolve, Parent})
        # Subtrees that are decided one inside another can lead to the same node.
        self.overlaps = not repeats and (Parent in kinds or {Resolve, Anywhere} <= kinds)
        self.highest = _highest_landings(self.operations)
        # The positions at which the program only passes through a node, and needs nothing of it.
        self.passing = {
            position
            for position, operation in enumerate(self.operations)
            if isinstance(operation, Child | Anywhere) and self.highest[position] > 0
        }

    def at(self, position: int) -> Operation | None:
        """The operation to do next, or `None` where the program has matched."""
        return self.operations[position] if position < len(self.operations) else None


def _highest_landings(operations: tuple[Operation, ...]) -> list[int]:
    """For each position, the least relative depth on which a later `Parent` can land."""
    depths = [ENDLESS]
    for operation in reversed(operations):
        depth = depths[-1]
        if isinstance(operation, Child):
            depth += 1
        elif isinstance(operation, Parent):
            depth = min(depth, 0) - 1
        depths.append(depth)
    return depths[::-1]
