"""An engine's events, turned into deliveries: who is called, and with what."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from ..engine.contract import Engine, Settings
from ..patterns import matchers as moves
from ..patterns.automaton import Shape
from ..patterns.compiler import Use
from ..patterns.matchers import Action
from ..patterns.program import Path
from .buffered import BufferedMatches, Whereabouts
from .dispatch import Delivery, Job
from .edits import Editor, Slot
from .growth import Growth
from .listeners import PatternListener
from .midstream import restate
from .registry import Registry
from .rows import Held, Match, Rows
from .subtree import Subtree

_GLIMPSES = {Shape.OBJECT: dict, Shape.ARRAY: list}


class Matches:
    def __init__(
        self, engine: Engine, settings: Settings, registry: Registry, editor: Editor
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._registry = registry
        self._editor = editor
        self._latest_arrival = 0

    @cached_property
    def growth(self) -> Growth:
        return Growth(self._engine, self._settings.indexed, self._registry)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self._engine, self._settings)

    def listeners_changed(self, added: list[PatternListener]) -> None:
        restate(self._engine, self._registry, added, self._settings.keep)
        self._latest_arrival = max([self._latest_arrival, *(each.since for each in added)])
        self.growth.forget_inactive()

    def at_path(self, actions: Iterable[Action]) -> Delivery:
        engine = self._engine
        arguments = (engine.path(), self._ancestors(engine.containers()))
        jobs: list[Job] = []
        for action in actions:
            listener = self._registry[action.query]
            if listener.claims(engine.span):
                jobs += [(listener, arguments)] * action.ways
        return Delivery(jobs)

    def at_node(self, actions: Iterable[Action]) -> Delivery:
        engine = self._engine
        path, containers, above = engine.path(), engine.containers(), engine.spans()
        ancestors, key = self._ancestors(containers), path[-1] if path else 0
        slot = Slot(containers[-1], key, engine.value, engine.span, len(above), lambda: above)
        self._editor.follow(slot)
        delivery = Delivery([], slot)
        undecided: list[tuple[PatternListener, Action]] = []
        unless_unedited: list[tuple[Job, int]] = []
        for action in actions:
            listener = self._registry[action.query]
            node = containers[-action.above] if action.above else engine.value
            if action.decide_from is not None:
                undecided.append((listener, action))
            elif not listener.claims(slot.span):
                continue
            elif listener.use is Use.TEXT:
                if engine.text is not None:
                    delivery.jobs.append((listener, (engine.text, path, True)))
            elif listener.row is not None:
                delivery.jobs += self._row_jobs(listener, action, slot, path, ancestors)
            elif listener.use is not Use.PARTIAL:
                arguments = (self._as_wanted(listener, node), path, ancestors)
                delivery.jobs += [(listener, arguments)] * action.ways
            elif (edits := self.growth.shown_as_read(listener, slot.depth)) is None:
                delivery.jobs.append((listener, (node, path)))
            else:
                unless_unedited.append(((listener, (node, path)), edits))
        if undecided or unless_unedited:
            root = Whereabouts(slot, path, ancestors, engine.raw)
            delivery.deciding = self._decide(delivery, root, undecided, unless_unedited)
            delivery.deciders = [each for each, _ in undecided]
            delivery.deciders += (job[0] for job, _ in unless_unedited)
            delivery.barrier = any(each.looks_outside for each, _ in undecided)
        return delivery

    def _as_wanted(self, listener: PatternListener, node: Any) -> Any:
        if listener.use is Use.GLIMPSE:
            return _GLIMPSES.get(self._engine.state.shape, node)
        return self._engine.raw if listener.use is Use.RAW else node

    def _row_jobs(
        self, listener: PatternListener, action: Action, slot: Slot, path: Path, ancestors: Any
    ) -> list[Job]:
        engine = self._engine

        def node() -> Any:
            if action.above:
                return engine.containers()[-action.above]
            is_built = engine.value is not None and not slot.span.partial
            if listener.use is Use.NODE and not is_built and engine.raw is not None:
                return self.rows.value(engine.raw)
            return self._as_wanted(listener, engine.value)

        match = Match(node, ancestors, action.ways, lambda: self._editor.twin_of(slot))
        held = Held([engine.value], [None]) if listener.program.ends_late else None
        return self.rows.jobs(listener, path, match, held)

    def _ancestors(self, containers: tuple[Any, ...]) -> tuple[Any, ...] | None:
        if not self._settings.keep:
            return None
        return containers if self._settings.indexed else containers[1:]

    def _decide(
        self,
        delivery: Delivery,
        root: Whereabouts,
        undecided: list[tuple[PatternListener, Action]],
        unless_unedited: list[tuple[Job, int]],
    ) -> Iterator[Delivery | None]:
        """This starts once the results for the nodes inside have landed."""
        slot = root.slot
        tree = Subtree(slot.node, slot.key, slot.span, self._latest_arrival)
        late = BufferedMatches(tree, root, self.rows, self._editor)
        for listener, action in undecided:
            assert action.decide_from is not None
            if listener.active:
                exits = yield from late.decide(listener, action.decide_from, action.ways)
                self._step_out(moves.step_out(action.query, position) for position in exits)
        yield from late.inner_deliveries()
        if unless_unedited:
            yield delivery  # to wait for the results of those too
        jobs = [*delivery.jobs, *late.jobs([0])]
        jobs += (job for job, edits in unless_unedited if edits != slot.span.edits)
        delivery.jobs.clear()
        delivery.jobs += sorted(jobs, key=lambda job: job[0].order)

    def _step_out(self, matchers: Iterable[moves.Matcher]) -> None:
        """The engine is still at the held node, since its delivery is a barrier."""
        engine = self._engine
        if added := dict.fromkeys(matchers, moves.Reach()):
            frames = engine.frames()
            if len(frames) > 1:
                state = frames[-1][0]
                state = state.having(state.matchers | added)
                engine.restate(len(frames) - 1, state, engine.containers()[-1])
