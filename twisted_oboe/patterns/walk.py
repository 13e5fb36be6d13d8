"""The rest of a program, run over a subtree that is whole, a little at a time.

Nodes are numbers, and the root is 0. An index counts in the source, as it does while streaming,
unless it counts from the end. That, and every condition, sees the subtree as it is now.
"""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, Protocol

from .program import (
    ENDLESS,
    Anchor,
    Anchored,
    Anywhere,
    Child,
    Key,
    Operation,
    Parent,
    Program,
    Select,
    Selector,
    Sibling,
    Test,
    counts_from_end,
    indices,
)

_STEPS_AT_ONCE = 32

Ways = dict[int, int]  # for each node that is reached, in how many ways
_Steps = Iterator[tuple[int, int]]  # the same, and 0 ways for a node that was looked at in vain


class Tree(Protocol):
    values: list[Any]
    keys: list[Key]  # as in the source
    parents: list[int]

    def children(self, node: int) -> range: ...
    def is_whole(self, node: int) -> bool:
        """False if its start had gone by before anything wanted it built."""


class Decision(NamedTuple):
    matches: Ways
    exits: list[int]  # positions at which the program steps out of the root


def decide(
    program: Program, position: int, ways: int, tree: Tree
) -> Generator[None, None, Decision]:
    """Yields wherever it can be interrupted."""
    reached: Ways = {0: ways}
    exits, anchored = [], Anchored()
    for index, operation in enumerate(program.operations[position:], position):
        if isinstance(operation, Anchor):
            anchored = Anchored(tree.values[0])
            continue
        if isinstance(operation, Sibling | Parent) and 0 in reached:
            exits.append(index)
        steps, reached = _steps(operation, tree, reached, anchored), {}
        for count, (node, ways) in enumerate(steps, 1):
            if ways:
                reached[node] = reached.get(node, 0) + ways if program.repeats else 1
            if count % _STEPS_AT_ONCE == 0:
                yield
    return Decision(reached, exits)


def _steps(operation: Operation, tree: Tree, reached: Ways, anchored: Anchored) -> _Steps:
    if isinstance(operation, Anywhere):
        yield from _at_or_below(tree, reached)
        return
    seen_from: dict[int, int] = {}  # for each parent, the first child whose siblings are done
    for node, ways in reached.items():
        parent = tree.parents[node]
        match operation:
            case Test(conditions, also) if tree.is_whole(node):
                passed = sum(bool(holds(tree.values[node], anchored)) for holds in conditions)
                yield node, ways * (passed + also.fits(tree.keys[node]))
            case Select(selectors):
                for selector in selectors:
                    yield from _selected(tree, node, selector, ways, anchored)
            case Child():
                yield from ((c, ways * operation.fits(tree.keys[c])) for c in tree.children(node))
            case Parent() if node:
                yield parent, ways
            case Sibling(which) if node:
                beyond = seen_from.get(parent, tree.children(parent).stop - 1) + 1
                seen_from[parent] = min(node, beyond - 1)
                yield from ((c, which.fits(tree.keys[c])) for c in range(node + 1, beyond))
        yield node, 0


def _selected(tree: Tree, node: int, selector: Selector, ways: int, anchored: Anchored) -> _Steps:
    value, keys = tree.values[node], tree.keys
    if isinstance(selector, str):
        if isinstance(value, dict) and selector in value:
            children = tree.children(node)
            yield from ((child, ways) for child in children if keys[child] == selector)
    elif selector is ...:
        yield from ((child, ways) for child in tree.children(node))
    elif callable(selector):
        for child in filter(tree.is_whole, tree.children(node)):
            yield child, ways if selector(tree.values[child], anchored) else 0
    elif isinstance(value, list):
        children = tree.children(node)
        if counts_from_end(selector):
            yield from ((children[index], ways) for index in indices(selector, len(children)))
        else:
            wanted = indices(selector, ENDLESS)
            yield from ((child, ways * (keys[child] in wanted)) for child in children)


def _at_or_below(tree: Tree, reached: Ways) -> _Steps:
    """Each node once, with the ways of all that were reached at or above it."""
    outer: Ways = {}  # the same sums, for the nodes above those that were reached
    done: set[int] = set()
    for start in reached:
        if start in done:
            continue
        stack = [(iter([start]), _ways_above(tree, start, reached, outer))]
        while stack:
            node = next(stack[-1][0], None)
            if node is None:
                stack.pop()
            elif node not in done:
                ways = stack[-1][1] + reached.get(node, 0)
                if node in reached:
                    done.add(node)
                yield node, ways
                stack.append((iter(tree.children(node)), ways))


def _ways_above(tree: Tree, node: int, reached: Ways, known: Ways) -> int:
    trail = []
    while node and (node := tree.parents[node]) not in known:
        trail.append(node)
    ways = known.get(node, 0)
    for node in reversed(trail):
        ways = known[node] = ways + reached.get(node, 0)
    return ways
