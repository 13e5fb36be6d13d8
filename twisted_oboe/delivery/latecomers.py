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
from ..patterns.program import Key, Path
from .listeners import PatternListener

_AT_CHILD = (Phase.NAMED, Phase.SCALAR, Phase.STRING)


class Arrival:
    """How far the document had come when a listener was added.

    Nodes decided in a held subtree are checked against this. Paths here start at the top.
    """

    def __init__(self, engine: Engine, frames: list[tuple[State, Key | None]]) -> None:
        self._keys = [key for _, key in frames]
        self._earlier = [set(c) if isinstance(c, dict) else None for c in engine.containers()]
        self._built = [container is not None for container in engine.containers()]
        self._last_is_new = engine.phase == Phase.NAMED

    def sees_whole(self, path: Path) -> bool:
        """Whether the node at `path`, if held, was held from its start."""
        still_open = len(path) < len(self._keys) and list(path) == self._keys[: len(path)]
        return not still_open or self._built[len(path)]

    def sees(self, path: Path) -> bool:
        """Whether the node at `path` began after the listener was added."""
        for depth, (key, then) in enumerate(zip(path, self._keys, strict=False)):
            if key != then:
                if isinstance(key, int) and isinstance(then, int):
                    return key > then
                return key not in (self._earlier[depth] or ())
        return len(path) >= len(self._keys) and self._last_is_new


def restate(engine: Engine, added: list[PatternListener], keep: bool) -> Arrival | None:
    """Bring `added` into the engine's states, and take inactive listeners out."""
    frames, containers = engine.frames(), engine.containers()
    deciding = any(listener.program.decides for listener in added)
    arrival = Arrival(engine, frames) if deciding else None
    at_child = engine.phase in _AT_CHILD
    matchers = moves.start(added)
    parent: Any = None
    for depth, (state, key) in enumerate(frames):
        is_open = at_child or depth < len(frames) - 1
        container = containers[depth]
        matchers = _opened(matchers, state.shape)
        if keep:
            matchers = _after_earlier(matchers, state, container, key, is_open)
        child: Matchers = {}
        if is_open:
            matchers, child = moves.descend(matchers, key, top=depth == 0)
        state = state.having(_still_active(state) | _unless_begun(matchers))
        if not (keep or state.builds or parent is not None):
            container = None
        elif container is None:
            container = {} if state.shape is Shape.OBJECT else []
            _put(parent, frames[depth - 1][1], container)
        engine.restate(depth, state, container)
        matchers, parent = child, container
    if at_child:
        if engine.phase != Phase.NAMED:
            matchers = {}
        engine.restate(
            len(frames), engine.state.having(_still_active(engine.state) | matchers), None
        )
    return arrival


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


def _still_active(state: State) -> Matchers:
    return {matcher: reach for matcher, reach in state.matchers.items() if matcher.query.active}


def _unless_begun(matchers: Matchers) -> Matchers:
    return {matcher: reach for matcher, reach in matchers.items() if not moves.may_match(matcher)}


def _put(parent: Any, key: Key | None, container: object) -> None:
    if isinstance(parent, dict):
        parent[key] = container
    elif parent is not None:
        parent.append(container)
