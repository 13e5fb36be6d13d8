"""One lazy automaton for all the patterns of a parse.

A state is a set of matchers. It is made when the input first leads to it and is looked up from
then on, so a token costs the same however many patterns there are. Invariants:

1. A state never changes. A container moves to a new state with each child, because ducks and
   sibling steps remember what has gone by; its last state says whether it matched.
2. All keys that no matcher names share one edge, so ever new keys add nothing.
3. At most `CACHE_SIZE` states are kept. Forgetting them costs time and changes no result.
4. Threads may share an automaton. At worst, two of them make the same state twice.
"""

import enum
import functools
import math
from typing import Any, NamedTuple

from . import matchers as moves
from .compiler import Use
from .fields import Fields
from .matchers import Matchers, Picking, Query, Wait
from .program import ENDLESS, Key, Test

CACHE_SIZE = 2048
_SHARED_AUTOMATA = 32
_DEEPEST_OUTLINE = 2**30
_MOST_DIRECT_CALLS = 32
_LONGEST_PERIOD = 256
_BY_PYTHON = -1
_NOT_OF_WHOLES = (Use.PATH, Use.PARTIAL, Use.TEXT)


class Shape(enum.Enum):
    TOP = "the imagined array around the input's values"
    VALUE = "a value that is not known to be a container"
    OBJECT = "an object"
    ARRAY = "an array"


class Action(NamedTuple):
    """Something to do for one listener at a node."""

    query: Query
    ways: int
    above: int | None
    decide_from: int | None  # where to go on in the program; None if it has matched


class DirectCall(NamedTuple):
    """An action in the form in which the C engine does it itself."""

    number: int
    use: int  # an index into `Use`, or _BY_PYTHON if the engine can only tell that it is not due
    above: int  # how many levels up the node to be handed over is
    formula: object  # what must hold of the node, or None
    fields: Fields


class Pick(NamedTuple):
    """What a node means to the `fields` of a listener's match."""

    number: int
    above: int  # how many levels up the match is
    name: str
    blank: dict[str, None]  # all the fields, none of them found yet


class Automaton:
    def __init__(self) -> None:
        self._states: dict[object, State] = {}

    def state(self, shape: Shape, matchers: Matchers) -> "State":
        identity = (shape, frozenset(matchers.items()))
        state = self._states.get(identity)
        if state is None:
            if len(self._states) >= CACHE_SIZE:
                self.forget()
            state = self._states[identity] = State(self, shape, matchers)
        return state

    def forget(self) -> None:
        states, self._states = self._states, {}
        for state in list(states.values()):
            state.forget_edges()


@functools.lru_cache(maxsize=_SHARED_AUTOMATA)
def shared_automaton(queries: tuple[Query, ...]) -> "State":
    """The top state. For a small input, working out the states takes longer than the parsing."""
    top = Automaton().state(Shape.TOP, moves.start(queries))
    top.pool = []
    return top


class State:
    """What is known at one node. An engine reads these attributes, and calls the edge methods.

    names      the keys that have an edge of their own
    builds     the node must be built
    raw        its source text must be kept
    outline    how many levels below it need their spans
    text       if it is a string, its pieces are wanted
    announces  the actions for when it begins
    actions    the actions for when it is whole
    direct     for each of those two, its `DirectCall`s, or `None` if it needs more than calls
    picks      the fields of which it is the value
    unpicks    those that lie inside it, and lapse when it begins, since its key may be a repeat
    is_barren  nothing at or below it is wanted
    formulas   if nothing at or below it is wanted unless one of these holds of it; else `None`
    period     see `element`
    pool       of a shared top state, a list for the C engine to leave its warm caches in
    """

    pool: list[Any] | None = None

    def __init__(self, automaton: Automaton, shape: Shape, matchers: Matchers) -> None:
        self._automaton = automaton
        self.shape = shape
        self.matchers = matchers
        self.builds = self.raw = self.text = False
        self.announces: list[Action] = []
        self.actions: list[Action] = []
        self.picks: list[Pick] = []
        self.unpicks: list[Pick] = []
        self.outline = 0
        self.names: set[str] = set()
        self._spans: list[range] = []
        concerned = []
        for matcher, reach in matchers.items():
            if (selector := moves.selector_of(matcher)) is not None:
                self.names.update(selector.names)
                if selector.spans:
                    self._spans += filter(None, selector.spans)
            elif isinstance(matcher.wait, frozenset):
                self.names |= matcher.wait
            passing = matcher.wait is None and matcher.position in matcher.query.program.passing
            if isinstance(matcher.wait, Picking):
                self._note_pick(matcher.query, matcher.wait)
            elif not passing or reach.above is not None:
                concerned.append((matcher, reach))
        if shape is not Shape.TOP:
            for matcher, reach in sorted(concerned, key=lambda item: item[0].query.number):
                self._note_needs(matcher, reach)
                self._note_action(matcher, reach)
        self.direct = (_direct_calls(self.announces), _direct_calls(self.actions))
        self.is_barren = not matchers
        formulas = tuple(map(_formula_of, self.actions))
        is_sieve = formulas and all(formulas) and len(formulas) == len(matchers)
        self.formulas = formulas if is_sieve else None
        period = math.lcm(*(span.step for span in self._spans))
        self.period = period if period <= _LONGEST_PERIOD else 1
        self.forget_edges()

    def forget_edges(self) -> None:
        self._opened: dict[bool, State] = {}
        self._members: dict[str | None, tuple[State, State]] = {}
        self._elements: dict[tuple[bool, ...], tuple[State, State]] = {}

    def open(self, is_object: bool) -> "State":
        """The state of this value once it has turned out to be a container."""
        state = self._opened.get(is_object)
        if state is None:
            if is_object:
                state = self._automaton.state(Shape.OBJECT, moves.in_object(self.matchers))
            else:
                state = self._automaton.state(Shape.ARRAY, moves.in_array(self.matchers))
            self._opened[is_object] = state
        return state

    def member(self, key: str | None) -> tuple["State", "State"]:
        """The object's next state and its member's. `None` is any key outside `names`."""
        if key not in self.names:
            key = None
        edge = self._members.get(key)
        if edge is None:
            edge = self._members[key] = self._edge(moves.see_keys(self.matchers, (key,)), key)
        return edge

    def element(self, index: int) -> tuple["State", "State", int, int]:
        """The array's next state, its element's, and a run of indices around `index`.

        Those in the run that differ by a multiple of `period` share the two states.
        """
        low, high, inside = 0, ENDLESS, []
        for span in self._spans:
            first, beyond = _run_around(index, span, self.period)
            low, high = max(low, first), min(high, beyond)
            inside.append(index in span)
        edge = self._elements.get(tuple(inside))
        if edge is None:
            if len(self._elements) >= CACHE_SIZE:
                self._elements.clear()
            edge = self._elements[tuple(inside)] = self._edge(self.matchers, index)
        return *edge, low, high

    def having(self, matchers: Matchers) -> "State":
        """The state of the same node with other matchers."""
        return self._automaton.state(self.shape, matchers)

    def _edge(self, matchers: Matchers, key: Key | None) -> tuple["State", "State"]:
        container, child = moves.descend(matchers, key, top=self.shape is Shape.TOP)
        after = self if container == self.matchers else self.having(container)
        return after, self._automaton.state(Shape.VALUE, child)

    def _note_needs(self, matcher: moves.Matcher, reach: moves.Reach) -> None:
        use = matcher.query.use
        container = self.shape is not Shape.VALUE
        deciding = moves.may_decide(matcher) if container else matcher.wait is Wait.WHOLE
        matching = moves.may_match(matcher) if container else moves.has_matched(matcher)
        if deciding:
            self.builds = True
            self.raw |= use is Use.RAW
            self.outline = max(self.outline, min(moves.depth_needed(matcher), _DEEPEST_OUTLINE))
        elif reach.above is not None:
            self.builds |= container and reach.above == 0
        elif matching:
            self.builds |= use in (Use.NODE, Use.PARTIAL) or (use is Use.GLIMPSE and not container)
            self.raw |= use is Use.RAW
            self.text |= use is Use.TEXT and not container

    def _note_pick(self, query: Query, picking: Picking) -> None:
        name, path = query.fields[picking.field]
        pick = Pick(query.number, picking.steps, name, dict.fromkeys(dict(query.fields)))
        if picking.steps == len(path):
            self.builds = True
            self.picks.append(pick)
        elif picking.steps:
            self.unpicks.append(pick)

    def _note_action(self, matcher: moves.Matcher, reach: moves.Reach) -> None:
        if matcher.wait is Wait.WHOLE:
            self.actions.append(Action(matcher.query, *reach, matcher.position))
        elif moves.has_matched(matcher):
            actions = self.announces if matcher.query.use is Use.PATH else self.actions
            actions.append(Action(matcher.query, *reach, None))


def _formula_of(action: Action) -> object:
    test = None if action.decide_from is None else action.query.program.at(action.decide_from)
    return test.formula if isinstance(test, Test) else None


def _direct_calls(actions: list[Action]) -> tuple[DirectCall, ...] | None:
    calls = []
    for action in actions:
        query, formula = action.query, _formula_of(action)
        is_plain = action.ways == 1 and not query.program.overlaps
        if action.decide_from is not None:
            is_last = action.decide_from == len(query.program.operations) - 1
            is_plain &= bool(formula) and is_last and query.use not in _NOT_OF_WHOLES
        if not (is_plain or formula):
            return None
        use = list(Use).index(query.use) if is_plain else _BY_PYTHON
        calls.append(DirectCall(query.number, use, action.above or 0, formula, query.fields))
    return tuple(calls) if len(calls) <= _MOST_DIRECT_CALLS else None


def _run_around(index: int, span: range, period: int) -> tuple[int, int]:
    """The indices around `index` that are all in `span` or all not, but for the period."""
    if index < span.start:
        return 0, span.start
    if index > span[-1]:
        return span[-1] + 1, ENDLESS
    if period % span.step == 0:
        return span.start, span[-1] + 1
    before = index - (index - span.start) % span.step
    return (index, index + 1) if before == index else (before + 1, before + span.step)
