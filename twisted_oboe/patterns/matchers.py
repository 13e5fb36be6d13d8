"""How far each listener's program has come at one node, and how that moves on.

A *thread* is a listener, a position in its program and what it waits for there. A node's threads
are a pure function of its parent's threads and its key, which is what lets `automaton` cache them.
"""

import enum
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from .compiler import Use
from .program import Anywhere, Capture, Child, Duck, Key, Parent, Program, Resolve, Sibling


class Watch(Protocol):
    """What the automaton needs to know of a listener."""

    program: Program
    use: Use
    order: int
    callback: Callable[..., Any]
    arity: int


class Wait(enum.Enum):
    WHOLE = "for the node to be whole"
    SIBLING = "for the node's later children"


class Thread(NamedTuple):
    watch: Any  # a Watch; listeners come back out under their own type
    position: int
    wait: Wait | frozenset[str] | None = None  # a set: the keys that a duck still lacks


class Tally(NamedTuple):
    ways: int = 1
    above: int | None = None  # how many levels up the node is that `$` captured


Threads = dict[Thread, Tally]


def start(watches: Iterable[Watch]) -> Threads:
    threads: Threads = {}
    for watch in watches:
        _arrive(threads, watch, 0, Tally())
    return threads


def in_array(threads: Threads) -> Threads:
    return {t: tally for t, tally in threads.items() if not isinstance(t.wait, frozenset)}


def in_object(threads: Threads) -> Threads:
    if all(thread.wait is None for thread in threads):
        return threads

    def for_arrays(thread: Thread) -> bool:
        operation = thread.watch.program.at(thread.position)
        return isinstance(operation, Resolve) and operation.arrays_only

    return see_keys({t: tally for t, tally in threads.items() if not for_arrays(t)}, ())


def see_keys(threads: Threads, keys: Iterable[Key | None]) -> Threads:
    """The threads of an object once its ducks have seen `keys`."""
    if all(thread.wait is None for thread in threads):
        return threads
    after: Threads = {}
    for thread, tally in threads.items():
        if not isinstance(thread.wait, frozenset):
            _merge(after, thread, tally)
        elif lacking := thread.wait.difference(keys):
            _merge(after, thread._replace(wait=lacking), tally)
        else:
            _arrive(after, thread.watch, thread.position + 1, tally)
    return after


def descend(threads: Threads, key: Key | None, *, top: bool) -> tuple[Threads, Threads]:
    """The container's threads from its child `key` on, and those of that child."""
    child: Threads = {}
    for thread, tally in threads.items():
        watch, position, wait = thread
        if tally.above is not None:
            tally = Tally(tally.ways, tally.above + 1)
        if wait is None and type(watch.program.at(position)) is Anywhere:
            _arrive(child, watch, position, tally)
        elif (selector := selector_of(thread)) is not None and (times := selector.fits(key)):
            _arrive(child, watch, position + 1, Tally(tally.ways * times, tally.above))
    container = dict(threads)
    for thread in [each for each in child if each.watch.program.leaves_subtree]:
        if isinstance(thread.watch.program.at(thread.position), Sibling | Parent):
            del child[thread]
            if not top:
                container[step_out(thread.watch, thread.position)] = Tally()
    return container, child


def step_out(watch: Watch, position: int) -> Thread:
    """The thread that a child leaves to its container at a `Sibling` or a `Parent`."""
    if isinstance(watch.program.at(position), Sibling):
        return Thread(watch, position, Wait.SIBLING)
    return Thread(watch, position + 1, Wait.WHOLE)


def selector_of(thread: Thread) -> Child | None:
    """Which children move this thread on."""
    operation = thread.watch.program.at(thread.position)
    if thread.wait is None:
        return operation if type(operation) is Child else None
    return (
        operation.which if isinstance(operation, Sibling) and thread.wait is Wait.SIBLING else None
    )


def has_matched(thread: Thread) -> bool:
    return thread.wait is None and thread.position == len(thread.watch.program.operations)


def may_match(thread: Thread) -> bool:
    """Whether the thread has matched this very node, or will if its duck is satisfied."""
    last = thread.position == len(thread.watch.program.operations) - 1
    return has_matched(thread) or (last and isinstance(thread.wait, frozenset))


def may_decide(thread: Thread) -> bool:
    """Whether the thread needs this node whole, now or after coming back up to it."""
    depth: int = thread.watch.program.highest[thread.position]
    return thread.wait is Wait.WHOLE or depth + (thread.wait is Wait.SIBLING) <= 0


def _arrive(threads: Threads, watch: Watch, position: int, tally: Tally) -> None:
    while True:
        operation = watch.program.at(position)
        if isinstance(operation, Capture):
            tally = Tally(tally.ways, 0)
        elif isinstance(operation, Duck):
            return _merge(threads, Thread(watch, position, operation.keys), tally)
        elif isinstance(operation, Resolve):
            return _merge(threads, Thread(watch, position, Wait.WHOLE), tally)
        else:
            _merge(threads, Thread(watch, position), tally)
            if not isinstance(operation, Anywhere):
                return None
        position += 1


def _merge(threads: Threads, thread: Thread, tally: Tally) -> None:
    other = threads.get(thread)
    if other is None:
        threads[thread] = tally
    elif thread.watch.program.repeats:
        threads[thread] = Tally(other.ways + tally.ways)
    else:
        threads[thread] = min(other, tally, key=lambda each: each.above or 0)
