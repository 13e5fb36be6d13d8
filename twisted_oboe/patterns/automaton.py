"""One lazy automaton for all the patterns of a stream.

A state is a set of threads. It is made when the input first leads to it and is looked up from
then on, so a token costs the same however many patterns there are. Invariants:

1. A state never changes. A container moves to a new state with each child, because ducks and
   sibling steps remember what has gone by; its last state says whether it matched.
2. All keys that no thread names share one edge, so ever new keys add nothing.
3. At most `CACHE_SIZE` states are kept. Forgetting them costs time and changes no result.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

from . import matchers as moves
from .compiler import Use
from .matchers import Threads, Wait
from .program import ENDLESS, Key

CACHE_SIZE = 2048


class Shape(enum.Enum):
    TOP = "the imagined array around the input's values"
    VALUE = "a value that is not known to be a container"
    OBJECT = "an object"
    ARRAY = "an array"


class Action(NamedTuple):
    """Something to do for one listener at a node."""

    watch: Any
    ways: int
    above: int | None
    decide_from: int | None  # where to go on in the program; None if it has matched


class Direct(NamedTuple):
    """The one call at a node, in a form that an engine can make itself."""

    callback: Callable[..., Any]
    arity: int
    use: int  # an index into DIRECT_USES
    above: int  # how many levels up the node to be handed over is


DIRECT_USES = (Use.NODE, Use.RAW, Use.PARTIAL, Use.TEXT)


class Automaton:
    def __init__(self) -> None:
        self._states: dict[object, State] = {}

    def state(self, shape: Shape, threads: Threads) -> "State":
        identity = (shape, frozenset(threads.items()))
        state = self._states.get(identity)
        if state is None:
            if len(self._states) >= CACHE_SIZE:
                self.forget()
            state = self._states[identity] = State(self, shape, threads)
        return state

    def forget(self) -> None:
        for state in self._states.values():
            state.forget_edges()
        self._states.clear()


class State:
    """What is known at one node. An engine reads these attributes, and calls the edge methods.

    names      the keys that have an edge of their own
    builds     the node must be built
    raw        its source text must be kept
    text       if it is a string, its pieces are wanted
    announces  the actions for when it begins
    actions    the actions for when it is whole
    direct     a `Direct`, if those are one plain call
    """

    def __init__(self, automaton: Automaton, shape: Shape, threads: Threads) -> None:
        self._automaton = automaton
        self.shape = shape
        self.threads = threads
        self.builds = self.raw = self.text = False
        self.announces: list[Action] = []
        self.actions: list[Action] = []
        self.deciders: set[object] = set()
        self.names: set[str] = set()
        self._spans: list[range] = []
        concerned = []
        for thread, tally in threads.items():
            if (selector := moves.selector_of(thread)) is not None:
                self.names.update(selector.names)
                if selector.spans:
                    self._spans += filter(None, selector.spans)
            elif isinstance(thread.wait, frozenset):
                self.names |= thread.wait
            passing = thread.wait is None and thread.position in thread.watch.program.passing
            if not passing or tally.above is not None:
                concerned.append((thread, tally))
        if shape is not Shape.TOP:
            for thread, tally in sorted(concerned, key=lambda item: item[0].watch.order):
                self._note_needs(thread, tally)
                self._note_action(thread, tally)
        self.direct = self._direct_call()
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
                state = self._automaton.state(Shape.OBJECT, moves.in_object(self.threads))
            else:
                state = self._automaton.state(Shape.ARRAY, moves.in_array(self.threads))
            self._opened[is_object] = state
        return state

    def member(self, key: str | None) -> tuple["State", "State"]:
        """The object's next state and its member's. `None` is any key outside `names`."""
        if key not in self.names:
            key = None
        edge = self._members.get(key)
        if edge is None:
            edge = self._members[key] = self._edge(moves.see_keys(self.threads, (key,)), key)
        return edge

    def element(self, index: int) -> tuple["State", "State", int, int]:
        """The array's next state, its element's, and a run of indices that share the two."""
        low, high, inside = 0, ENDLESS, []
        for span in self._spans:
            first, beyond = _run_around(index, span)
            low, high = max(low, first), min(high, beyond)
            inside.append(index in span)
        edge = self._elements.get(tuple(inside))
        if edge is None:
            if len(self._elements) >= CACHE_SIZE:
                self._elements.clear()
            edge = self._elements[tuple(inside)] = self._edge(self.threads, index)
        return *edge, low, high

    def having(self, threads: Threads) -> "State":
        """The state of the same node with other threads."""
        return self._automaton.state(self.shape, threads)

    def _edge(self, threads: Threads, key: Key | None) -> tuple["State", "State"]:
        container, child = moves.descend(threads, key, top=self.shape is Shape.TOP)
        after = self if container == self.threads else self.having(container)
        return after, self._automaton.state(Shape.VALUE, child)

    def _note_needs(self, thread: moves.Thread, tally: moves.Tally) -> None:
        use = thread.watch.use
        container = self.shape is not Shape.VALUE
        if thread.wait is Wait.WHOLE or (container and moves.may_decide(thread)):
            self.deciders.add(thread.watch)
            self.builds = True
            self.raw |= use is Use.RAW
        elif tally.above is not None:
            self.builds |= container and tally.above == 0
        elif moves.may_match(thread) if container else moves.has_matched(thread):
            self.builds |= use in (Use.NODE, Use.PARTIAL)
            self.raw |= use is Use.RAW
            self.text |= use is Use.TEXT and not container

    def _note_action(self, thread: moves.Thread, tally: moves.Tally) -> None:
        if thread.wait is Wait.WHOLE:
            self.actions.append(Action(thread.watch, *tally, thread.position))
        elif moves.has_matched(thread):
            actions = self.announces if thread.watch.use is Use.PATH else self.actions
            actions.append(Action(thread.watch, *tally, None))

    def _direct_call(self) -> Direct | None:
        if len(self.actions) != 1:
            return None
        watch, ways, above, decide_from = self.actions[0]
        if ways != 1 or decide_from is not None or watch.program.overlaps:
            return None
        if watch.use not in DIRECT_USES:
            return None
        return Direct(watch.callback, watch.arity, DIRECT_USES.index(watch.use), above or 0)


def _run_around(index: int, span: range) -> tuple[int, int]:
    """The indices around `index` that are all inside `span`, or all outside."""
    if index < span.start:
        return 0, span.start
    if index > span[-1]:
        return span[-1] + 1, ENDLESS
    if span.step == 1:
        return span.start, span.stop
    before = index - (index - span.start) % span.step
    return (index, index + 1) if before == index else (before + 1, before + span.step)
