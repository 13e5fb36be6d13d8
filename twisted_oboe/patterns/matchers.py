"""How far each query's program has come at one node, and how that moves on.

A *matcher* is a query, a position in its program and what it waits for there. A node's matchers
are a pure function of its parent's matchers and its key, which is what lets `automaton` cache them.
"""

import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .compiler import Use
from .fields import TOP_LEVEL
from .program import Anywhere, Capture, Child, Duck, Key, Late, Parent, Program, Select, Sibling
from .rows import Row


class Role(enum.Enum):
    """What a listener's callback can do to the document, or see of it."""

    ANY = "it takes the ancestors"
    EDITS = "its results count"
    COLLECTS = "it is one of ours, and only keeps what it is given"
    DROPS = "it is DROP"

    __hash__ = object.__hash__  # as for `Use`


class Query(NamedTuple):
    """What the automaton knows of a listener."""

    program: Program
    use: Use
    number: int
    row: Row | None = None
    role: Role = Role.ANY


class Action(NamedTuple):
    """Something to do for one listener at a node."""

    query: Query
    ways: int
    above: int | None
    decide_from: int | None  # where to go on in the program; None if it has matched


class Wait(enum.Enum):
    WHOLE = "for the node to be whole"
    SIBLING = "for the node's later children"


class Picking(NamedTuple):
    """At a step of its query's row."""

    step: int


class Matcher(NamedTuple):
    query: Query
    position: int
    wait: Wait | Picking | frozenset[str] | None = None  # a set: the keys that a duck still lacks


class Reach(NamedTuple):
    """How a matcher has come to its node."""

    ways: int = 1
    above: int | None = None  # how many levels up the node is that `$` captured


Matchers = dict[Matcher, Reach]


def start(queries: Iterable[Query]) -> Matchers:
    matchers: Matchers = {}
    for query in queries:
        _arrive(matchers, query, 0, Reach())
    return matchers


def in_array(matchers: Matchers) -> Matchers:
    return {t: reach for t, reach in matchers.items() if not isinstance(t.wait, frozenset)}


def in_object(matchers: Matchers) -> Matchers:
    matchers = matchers | dict.fromkeys(_outer_roots(matchers), Reach())
    if all(matcher.wait is None for matcher in matchers):
        return matchers

    def for_arrays(matcher: Matcher) -> bool:
        operation = matcher.query.program.at(matcher.position)
        return isinstance(operation, Select) and operation.arrays_only

    return see_keys({t: reach for t, reach in matchers.items() if not for_arrays(t)}, ())


def _outer_roots(matchers: Matchers) -> Iterator[Matcher]:
    """An object notes its members for each level at which it may lie around a match."""
    for query, position, wait in matchers:
        if query.row is not None and not isinstance(wait, Picking):
            for level, step in query.row.levels.items():
                if level >= query.program.objects_ahead(position):
                    yield _picking(query, step)


def _picking(query: Query, step: int) -> Matcher:
    return Matcher(query, len(query.program.operations), Picking(step))


def see_keys(matchers: Matchers, keys: Iterable[Key | None]) -> Matchers:
    """The matchers of an object once its ducks have seen `keys`."""
    if all(matcher.wait is None for matcher in matchers):
        return matchers
    after: Matchers = {}
    for matcher, reach in matchers.items():
        if not isinstance(matcher.wait, frozenset):
            _merge(after, matcher, reach)
        elif lacking := matcher.wait.difference(keys):
            _merge(after, matcher._replace(wait=lacking), reach)
        else:
            _arrive(after, matcher.query, matcher.position + 1, reach)
    return after


def descend(matchers: Matchers, key: Key | None, *, top: bool) -> tuple[Matchers, Matchers]:
    """The container's matchers from its child `key` on, and those of that child."""
    child: Matchers = {}
    for matcher, reach in matchers.items():
        query, position, wait = matcher
        if reach.above is not None:
            reach = Reach(reach.ways, reach.above + 1)
        if wait is None and type(query.program.at(position)) is Anywhere:
            _arrive(child, query, position, reach)
        elif isinstance(wait, Picking):
            steps = (step for step, selector in _next_steps(matcher) if selector.fits(key))
            child |= {_picking(query, step): Reach() for step in steps}
        elif (selector := _selector_of(matcher)) is not None and (times := selector.fits(key)):
            _arrive(child, query, position + 1, Reach(reach.ways * times, reach.above))
        if top and query.row is not None and TOP_LEVEL in query.row.levels:
            child[_picking(query, query.row.levels[TOP_LEVEL])] = Reach()
    container = dict(matchers)
    for matcher in [each for each in child if each.query.program.leaves_subtree]:
        if isinstance(matcher.query.program.at(matcher.position), Sibling | Parent):
            del child[matcher]
            if not top:
                container[step_out(matcher.query, matcher.position)] = Reach()
    return container, child


def step_out(query: Query, position: int) -> Matcher:
    """The matcher that a child leaves to its container at a `Sibling` or a `Parent`."""
    if isinstance(query.program.at(position), Sibling):
        return Matcher(query, position, Wait.SIBLING)
    return Matcher(query, position + 1, Wait.WHOLE)


def selectors_of(matcher: Matcher) -> list[Child]:
    """Which children move this matcher on."""
    if isinstance(matcher.wait, Picking):
        return [selector for _, selector in _next_steps(matcher)]
    return list(filter(None, [_selector_of(matcher)]))


def _next_steps(matcher: Matcher) -> list[tuple[int, Child]]:
    row = matcher.query.row
    assert row is not None and isinstance(matcher.wait, Picking)
    return [(at, _child_for(*row.steps[at].path[-1])) for at in row.children(matcher.wait.step)]


def _selector_of(matcher: Matcher) -> Child | None:
    operation = matcher.query.program.at(matcher.position)
    if matcher.wait is None:
        return operation if type(operation) is Child else None
    return (
        operation.which if isinstance(operation, Sibling) and matcher.wait is Wait.SIBLING else None
    )


def _child_for(key: str | None, index: int | None) -> Child:
    return Child(() if key is None else (key,), () if index is None else (range(index, index + 1),))


def has_matched(matcher: Matcher) -> bool:
    return matcher.wait is None and matcher.position == len(matcher.query.program.operations)


def may_match(matcher: Matcher) -> bool:
    """Whether the matcher has matched this very node, or will if its duck is satisfied."""
    last = matcher.position == len(matcher.query.program.operations) - 1
    return has_matched(matcher) or (last and isinstance(matcher.wait, frozenset))


def may_decide(matcher: Matcher) -> bool:
    """Whether the matcher needs this node whole, now or after coming back up to it."""
    depth = matcher.query.program.highest[matcher.position]
    return matcher.wait is Wait.WHOLE or depth + (matcher.wait is Wait.SIBLING) <= 0


def depth_needed(matcher: Matcher) -> int:
    """How many levels below its node a matcher that `may_decide` can visit."""
    program = matcher.query.program
    if matcher.wait is Wait.WHOLE:
        return program.deepest[matcher.position]
    return program.deepest_after_parent(matcher.position)


def _arrive(matchers: Matchers, query: Query, position: int, reach: Reach) -> None:
    while True:
        operation = query.program.at(position)
        if query.row is not None and _is_last(query.program, position):
            matchers[_picking(query, query.row.record)] = Reach()
        if isinstance(operation, Capture):
            reach = Reach(reach.ways, 0)
        elif isinstance(operation, Duck):
            return _merge(matchers, Matcher(query, position, operation.keys), reach)
        elif isinstance(operation, Late):
            return _merge(matchers, Matcher(query, position, Wait.WHOLE), reach)
        else:
            _merge(matchers, Matcher(query, position), reach)
            if not isinstance(operation, Anywhere):
                return None
        position += 1


def _is_last(program: Program, position: int) -> bool:
    return all(isinstance(operation, Duck) for operation in program.operations[position:])


def _merge(matchers: Matchers, matcher: Matcher, reach: Reach) -> None:
    other = matchers.get(matcher)
    if other is None:
        matchers[matcher] = reach
    elif matcher.query.program.repeats:
        matchers[matcher] = Reach(other.ways + reach.ways)
    else:
        matchers[matcher] = min(other, reach, key=lambda each: each.above or 0)
