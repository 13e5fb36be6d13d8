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
from .matchers import Action, Matchers, Picking, Query, Role, Wait
from .program import ENDLESS, Key
from .short_cuts import direct_calls, record_calls

CACHE_SIZE = 2048
_SHARED_AUTOMATA = 32
_DEEPEST_OUTLINE = 2**30
_LONGEST_PERIOD = 256


class Shape(enum.Enum):
    TOP = "the imagined array around the input's values"
    VALUE = "a value that is not known to be a container"
    OBJECT = "an object"
    ARRAY = "an array"


class Note(NamedTuple):
    """A node is a step of a listener's row; see `engine/contract.py`."""

    number: int
    above: int  # how many levels up the node is that has the notes
    step: int
    end: int  # of the steps below it
    steps: int  # of the whole row
    keeps_text: bool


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
    direct     the `DirectCall`s for each of those two, and for the record; see `short_cuts.py`
    notes      the steps of rows that it is
    drops      it is only to be dropped, so it is not built, and not put into its container
    is_barren  nothing at or below it is wanted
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
        self.notes: list[Note] = []
        self.outline = 0
        self.drops = False
        self.is_barren = not matchers
        self._find_edges()
        if shape is not Shape.TOP:
            self._find_work()
        is_value = shape is Shape.VALUE and not self.drops
        at_record = record_calls(matchers) if is_value else None
        self.direct = (direct_calls(self.announces), direct_calls(self.actions), at_record)
        self.forget_edges()

    def _find_edges(self) -> None:
        selectors = [each for matcher in self.matchers for each in moves.selectors_of(matcher)]
        self.names = {name for selector in selectors for name in selector.names}
        self.names.update(*(m.wait for m in self.matchers if isinstance(m.wait, frozenset)))
        self._spans = [span for selector in selectors for span in selector.spans if span]
        period = math.lcm(*(span.step for span in self._spans))
        self.period = period if period <= _LONGEST_PERIOD else 1

    def _find_work(self) -> None:
        concerned = []
        for matcher, reach in self.matchers.items():
            passing = matcher.wait is None and matcher.position in matcher.query.program.passing
            if isinstance(matcher.wait, Picking):
                self._note_step(matcher.query, matcher.wait.step)
            elif not passing or reach.above is not None:
                concerned.append((matcher, reach))
        self.drops = self._is_only_dropped(concerned)
        for matcher, reach in sorted(concerned, key=lambda item: item[0].query.number):
            if not self.drops:
                self._note_needs(matcher, reach)
                self._note_action(matcher, reach)

    def _is_only_dropped(self, concerned: list[tuple[moves.Matcher, moves.Reach]]) -> bool:
        return (
            bool(concerned)
            and all(
                m.query.role is Role.DROPS and moves.has_matched(m) and reach.above is None
                for m, reach in concerned
            )
            and not any(matcher.query.role is Role.ANY for matcher in self.matchers)
        )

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
            # What `where` may turn down is built from its source, unless it can be edited first.
            is_lazy = use is Use.NODE and matcher.query.row is not None
            is_built = use is Use.PARTIAL or (use is Use.GLIMPSE and not container)
            self.builds |= is_built or (use is Use.NODE and (not is_lazy or self._may_be_edited()))
            self.raw |= use is Use.RAW or is_lazy
            self.text |= use is Use.TEXT and not container

    def _may_be_edited(self) -> bool:
        return self.shape is not Shape.VALUE and any(
            m.query.role is not Role.COLLECTS and m.position < len(m.query.program.operations)
            for m in self.matchers
        )

    def _note_step(self, query: Query, at: int) -> None:
        assert query.row is not None
        step = query.row.steps[at]
        self.raw |= step.keeps_text
        if step.keeps_text or at != query.row.record:
            count = len(query.row.steps)
            self.notes.append(
                Note(query.number, len(step.path), at, step.end, count, step.keeps_text)
            )

    def _note_action(self, matcher: moves.Matcher, reach: moves.Reach) -> None:
        if matcher.wait is Wait.WHOLE:
            self.actions.append(Action(matcher.query, *reach, matcher.position))
        elif moves.has_matched(matcher):
            actions = self.announces if matcher.query.use is Use.PATH else self.actions
            actions.append(Action(matcher.query, *reach, None))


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
