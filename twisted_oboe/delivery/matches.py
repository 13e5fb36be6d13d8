"""An engine's events, turned into deliveries: who is called, and with what."""

from collections.abc import Iterable
from typing import Any

from ..engine.contract import Engine, Settings
from ..patterns import matchers as moves
from ..patterns.automaton import Action
from ..patterns.compiler import Use
from ..patterns.program import ENDLESS, Path, Place
from ..patterns.walk import decide
from .dispatch import Delivery, Job
from .edits import Editor, Slot, last_key
from .growth import Growth
from .held import Subtree
from .latecomers import Arrival, restate
from .listeners import PatternListener

_ENDING_IN_ANCESTORS = {Use.NODE: 3, Use.RAW: 3, Use.PATH: 2}


class Matches:
    def __init__(self, engine: Engine, settings: Settings, editor: Editor) -> None:
        self.growth = Growth(engine, settings.indexed)
        self._engine = engine
        self._settings = settings
        self._editor = editor
        self._arrivals: dict[PatternListener, Arrival] = {}
        # For programs that overlap: the outermost node held, and the paths reported inside it.
        self._reported: dict[PatternListener, tuple[Path, set[Path]]] = {}

    def listeners_changed(self, added: list[PatternListener]) -> None:
        arrival = restate(self._engine, added, self._settings.keep)
        if arrival is not None:
            self._arrivals.update((each, arrival) for each in added if each.program.decides)
        self._arrivals = {key: value for key, value in self._arrivals.items() if key.active}
        self._reported = {key: value for key, value in self._reported.items() if key.active}
        self.growth.forget_inactive()

    def at_path(self) -> Delivery:
        engine = self._engine
        path = engine.path()
        actions = engine.state.announces
        ancestors = self._ancestors(engine.containers(), actions)
        jobs: list[Job] = []
        for action in actions:
            self._reported_so_far(action.query, path).add(path)
            jobs += [(action.query, (path, ancestors))] * action.ways
        return Delivery(jobs)

    def at_node(self) -> Delivery:
        engine = self._engine
        path, containers, actions = engine.path(), engine.containers(), engine.state.actions
        ancestors = self._ancestors(containers, actions)
        delivery = Delivery([], path, self.slot(containers[-1], path))
        undecided = []
        for action in actions:
            listener = action.query
            if action.decide_from is not None:
                undecided.append(action)
                continue
            if listener.program.overlaps:
                self._reported_so_far(listener, path).add(path)
            node = containers[-action.above] if action.above else engine.value
            if listener.use is Use.NODE:
                delivery.jobs += [(listener, (node, path, ancestors))] * action.ways
            elif listener.use is Use.RAW:
                delivery.jobs += [(listener, (engine.raw, path, ancestors))] * action.ways
            elif listener.use is Use.TEXT:
                if engine.text is not None:
                    delivery.jobs.append((listener, (engine.text, path, True)))
            elif self.growth.is_last_news(listener, len(containers)):
                delivery.jobs.append((listener, (node, path)))
        if undecided:
            self._hold(delivery, undecided, ancestors)
        return delivery

    def slot(self, container: Any, path: Path) -> Slot | None:
        """Reserve the place of the node that has just become whole."""
        if container is None:
            return None
        engine = self._engine
        key = last_key(container, path)
        return self._editor.reserve(
            Slot(container, key, engine.value, engine.weight, engine.offset)
        )

    def _ancestors(self, containers: tuple[Any, ...], actions: list[Action]) -> Any:
        if self._settings.keep and any(
            action.query.arity == _ENDING_IN_ANCESTORS.get(action.query.use) for action in actions
        ):
            return containers if self._settings.indexed else containers[1:]
        return None

    def _from_top(self, path: Path) -> Path:
        return path if self._settings.indexed else (0, *path)

    def _reported_so_far(self, listener: PatternListener, path: Path) -> set[Path]:
        if not listener.program.overlaps:
            return set()
        frames = enumerate(self._engine.frames())
        held = (depth for depth, (state, _) in frames if listener in state.deciders)
        scope = self._from_top(path)[: next(held, ENDLESS)]
        if listener not in self._reported or self._reported[listener][0] != scope:
            self._reported[listener] = (scope, set())
        return self._reported[listener][1]

    def _hold(self, delivery: Delivery, actions: list[Action], ancestors: Any) -> None:
        """Let the rest of these programs run on the node once its inner results have landed."""
        engine, path = self._engine, delivery.path
        assert path is not None
        held = Subtree(Place(engine.value, path[-1] if path else 0), path, ancestors, engine.raw)
        work = [
            (action, self._reported_so_far(action.query, path))
            for action in actions
            if action.query not in self._arrivals
            or self._arrivals[action.query].sees_whole(self._from_top(path))
        ]

        def expand() -> list[Delivery]:
            for action, reported in work:
                if action.query.active:
                    self._decide(held, action, reported)
            return held.deliveries(delivery, self._editor, self._settings)

        delivery.expand = expand
        delivery.deciders = [action.query for action in actions]
        delivery.barrier = any(action.query.program.leaves_subtree for action in actions)

    def _decide(self, held: Subtree, action: Action, reported: set[Path]) -> None:
        listener = action.query
        assert action.decide_from is not None
        matches, exits = decide(listener.program, action.decide_from, held.place)
        arrival = self._arrivals.get(listener)
        for place in matches:
            keys, containers = place.trail()
            path = held.path + keys
            if path in reported or (arrival and not arrival.sees(self._from_top(path))):
                continue
            if listener.program.overlaps:
                reported.add(path)
            held.add(keys, place, containers, listener, action.ways)
        self._step_out(moves.step_out(listener, position) for position in exits)

    def _step_out(self, matchers: Iterable[moves.Matcher]) -> None:
        """The engine is still at the held node, since its delivery is a barrier."""
        engine = self._engine
        if added := dict.fromkeys(matchers, moves.Reach()):
            frames = engine.frames()
            if len(frames) > 1:
                state = frames[-1][0]
                state = state.having(state.matchers | added)
                engine.restate(len(frames) - 1, state, engine.containers()[-1])
