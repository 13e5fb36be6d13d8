"""The form into which all three kinds of pattern are compiled.

A program is a row of operations, each of which leads from a node to other nodes. It starts at
the *top*, an imagined array around the input's values, so its first move reaches a root. The
automaton follows it as the input streams by, up to an operation that is *late*: one that needs
its node whole. From there `walk` goes on.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any

Key = str | int
Path = tuple[Key, ...]

ENDLESS = sys.maxsize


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


class Anchored:
    """The value that a filter's `$` stands for, and what queries of it have found."""

    def __init__(self, root: Any = None) -> None:
        self.root = root
        self.answers: dict[object, Any] = {}


Condition = Callable[[Any, Anchored], object]
Selector = str | int | slice | EllipsisType | Condition  # `...` selects every child


@dataclass(frozen=True)
class Test:
    """Late: stay, once for each condition that holds and for each way that `also` fits the key.

    If it is just one `filter`, as a syntax tree, or one `function` of the user's, it says so.
    """

    conditions: tuple[Condition, ...]
    also: Child = Child()
    filter: Any = field(default=None, compare=False)
    function: Callable[[Any], object] | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Select:
    """Late: to the children that each selector picks, in that order."""

    selectors: tuple[Selector, ...]

    @property
    def arrays_only(self) -> bool:
        return all(isinstance(selector, int | slice) for selector in self.selectors)


@dataclass(frozen=True)
class Anchor:
    """Late: stay, and let this node stand for `$`."""


Late = Test | Select | Anchor
Operation = Child | Anywhere | Sibling | Parent | Duck | Capture | Late


def counts_from_end(selector: Selector) -> bool:
    if isinstance(selector, slice):
        return any((bound or 0) < 0 for bound in (selector.start, selector.stop, selector.step))
    return isinstance(selector, int) and selector < 0


def indices(selector: int | slice, length: int) -> range:
    """What an index or a slice picks among `length` elements."""
    if isinstance(selector, slice):
        return range(0) if selector.step == 0 else range(length)[selector]
    index = selector + length if selector < 0 else selector
    return range(index, index + 1) if 0 <= index < length else range(0)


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
        self.anchors = Anchor in kinds
        self.decides = bool(kinds & {Test, Select, Anchor, Parent})
        self.ends_late = isinstance(self.operations[-1], Test)
        # Subtrees that are decided one inside another can lead to the same node.
        goes_on = any(isinstance(operation, Test) for operation in self.operations[:-1])
        self.overlaps = not repeats and (Parent in kinds or (goes_on and Anywhere in kinds))
        self.highest = _highest_landings(self.operations)
        self.deepest = _deepest_visits(self.operations)
        # The positions at which the program only passes through a node, and needs nothing of it.
        self.passing = {
            position
            for position, operation in enumerate(self.operations)
            if isinstance(operation, Child | Anywhere) and self.highest[position] > 0
        }

    def at(self, position: int) -> Operation | None:
        """The operation to do next, or `None` where the program has matched."""
        return self.operations[position] if position < len(self.operations) else None

    def objects_ahead(self, position: int) -> int:
        """At an object: how many objects, itself included, are at least around a later match."""
        steps = [step for step in self.operations[position:] if isinstance(step, Child | Select)]
        if self.leaves_subtree:
            return 1
        named = (
            isinstance(step, Child) and not (step.spans or step.wildcards) for step in steps[1:]
        )
        return 1 + sum(named) if steps else ENDLESS

    def deepest_after_parent(self, position: int) -> int:
        """How far below a node the program can go, once a later `Parent` has led back to it."""
        later = enumerate(self.operations[position:], position + 1)
        return max((self.deepest[at] for at, step in later if isinstance(step, Parent)), default=0)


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


def _deepest_visits(operations: tuple[Operation, ...]) -> list[int]:
    """For each position, the greatest relative depth that the rest of the program can visit."""
    depths = [0]
    for operation in reversed(operations):
        depth = depths[-1]
        if isinstance(operation, Anywhere):
            depth = ENDLESS
        elif isinstance(operation, Child | Select):
            depth += 1
        elif isinstance(operation, Parent):
            depth = max(0, depth - 1)
        depths.append(depth)
    return depths[::-1]
