"""An engine's events, turned into deliveries: who is called, and with what."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..engine.contract import Engine, Settings
from ..patterns import matchers as moves
from ..patterns.automaton import Action, Shape
from ..patterns.compiler import Use
from ..patterns.fields import fields_of
from .dispatch import Delivery, Job
from .edits import Editor, Slot
from .growth import Growth
from .buffered import BufferedMatches, Whereabouts
from .midstream import restate
from .listeners import PatternListener
from .registry import Registry
from .subtree import Subtree

_GLIMPSES = {Shape.OBJECT: dict, Shape.ARRAY: list}


class Matches:
    def __init__(self, engine: Engine, settings: Settings, registry: Registry, editor: Editor) -> None:
        self.growth = Growth(engine, settings.indexed, registry)
        self._engine = engine
        self._settings = settings
        self._registry = registry
        self._editor = editor
        self._latest_arrival = 0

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
            elif listener.use is not Use.PARTIAL:
                if listener.use is Use.RAW:
                    node = engine.raw
                elif listener.use is Use.FIELDS:
                    node = engine.picked(action.query.number) or fields_of(node, listener.fields)
                elif listener.use is Use.GLIMPSE:
                    node = _GLIMPSES.get(engine.state.shape, node)
                delivery.jobs += [(listener, (node, path, ancestors))] * action.ways
            elif (edits := self.growth.shown_as_read(listener, slot.depth)) is None:
                delivery.jobs.append((listener, (node, path)))
            else:
                unless_unedited.append(((listener, (node, path)), edits))
        if undecided or unless_unedited:
            root = Whereabouts(slot, path, ancestors, engine.raw)
            delivery.deciding = self._decide(delivery, root, undecided, unless_unedited)
            delivery.deciders = [each for each, _ in undecided]
            delivery.deciders += (job[0] for job, _ in unless_unedited)
            delivery.barrier = any(each.program.leaves_subtree for each, _ in undecided)
        return delivery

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
        late = BufferedMatches(Subtree(slot.node, slot.key, slot.span, self._latest_arrival), root)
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
