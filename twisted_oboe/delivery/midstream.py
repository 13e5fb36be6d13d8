"""Listeners that come or go in mid-stream: the open frames get new states.

A latecomer's matchers are led down the open path, as if it had always been there, and then those
that would report a node already begun are taken out.
"""

from collections.abc import Iterable
from typing import Any

from ..engine.contract import Engine, Phase
from ..patterns import matchers as moves
from ..patterns.automaton import Shape, State
from ..patterns.matchers import Matchers
from ..patterns.program import Key
from .listeners import PatternListener
from .registry import Registry

_AT_CHILD = (Phase.NAMED, Phase.SCALAR, Phase.STRING)


def restate(engine: Engine, registry: Registry, added: list[PatternListener], keep: bool) -> None:
    """Bring `added` into the engine's states, and take inactive listeners out."""
    frames, containers = engine.frames(), engine.containers()
    staying, automaton = registry.strike_inactive(), registry.own_automaton()

    def joined(state: State, new: Matchers) -> State:
        old = {m: reach for m, reach in state.matchers.items() if m.query.number in staying}
        return automaton.state(state.shape, old | new)

    for listener in added:
        # Inside a number or a literal, the engine is still at its first byte.
        listener.since = engine.offset + (engine.phase == Phase.SCALAR)
    at_child = engine.phase in _AT_CHILD
    matchers = moves.start(registry.enrol(added))
    parent: Any = None
    for depth, (state, key) in enumerate(frames):
        is_open = at_child or depth < len(frames) - 1
        container = containers[depth]
        if depth and container is None and containers[depth - 1] is not None:
            keep, parent = False, None  # It is being dropped.
        matchers = _opened(matchers, state.shape)
        if keep:
            matchers = _after_earlier(matchers, state, container, key, is_open)
        child: Matchers = {}
        if is_open:
            matchers, child = moves.descend(_unless_picking(matchers), key, top=depth == 0)
        state = joined(state, _unless_begun(_unless_picking(matchers)))
        if not (keep or state.builds or parent is not None):
            container = None
        elif container is None:
            container = {} if state.shape is Shape.OBJECT else []
            _put(parent, frames[depth - 1][1], container)
            engine.spans()[depth].partial = True
        engine.restate(depth, state, container)
        matchers, parent = child, container
    if at_child:
        state = joined(engine.state, matchers if engine.phase == Phase.NAMED else {})
        engine.restate(len(frames), state, None)


def _opened(matchers: Matchers, shape: Shape) -> Matchers:
    return moves.in_object(matchers) if shape is Shape.OBJECT else moves.in_array(matchers)


def _after_earlier(
    matchers: Matchers, state: State, container: Any, key: Key | None, is_open: bool
) -> Matchers:
    """Show ducks and sibling steps the children that the kept tree has."""
    earlier: Iterable[Key] = ()
    looks_back = any(matcher.query.program.leaves_subtree for matcher in matchers)
    if isinstance(container, dict):
        lacking = {name for t in matchers if isinstance(t.wait, frozenset) for name in t.wait}
        matchers = moves.see_keys(matchers, [k for k in lacking if k in container or k == key])
        if looks_back:
            earlier = [name for name in container if name != key or not is_open]
    elif looks_back and state.shape is Shape.ARRAY and isinstance(key, int):
        earlier = range(key if is_open else key + 1)
    for name in earlier:
        matchers, _ = moves.descend(matchers, name, top=False)
    return matchers


def _unless_begun(matchers: Matchers) -> Matchers:
    return {matcher: reach for matcher, reach in matchers.items() if not moves.may_match(matcher)}


def _unless_picking(matchers: Matchers) -> Matchers:
    return {m: reach for m, reach in matchers.items() if not isinstance(m.wait, moves.Picking)}


def _put(parent: Any, key: Key | None, container: object) -> None:
    if isinstance(parent, dict):
        parent[key] = container
    elif parent is not None:
        parent.append(container)
