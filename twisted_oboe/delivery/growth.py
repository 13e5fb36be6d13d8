"""Nodes that are not whole yet: the calls of `partial` and `text` listeners."""

from typing import Any

from ..engine.contract import Engine, Phase
from ..patterns.automaton import State
from ..patterns.compiler import Use
from ..patterns.matchers import Action
from ..patterns.program import Path
from .dispatch import Delivery, Job
from .listeners import PatternListener
from .registry import Registry


class Growth:
    def __init__(self, engine: Engine, indexed: bool, registry: Registry) -> None:
        self._registry = registry
        self._engine = engine
        self._indexed = indexed
        self._pieces: list[str] = []  # of the open string, since it was last shown
        self._string = ""  # as it was last shown
        self._string_changes = 0
        # By listener and depth: how much had been read and edited when it was last called.
        self._reported: dict[tuple[PatternListener, int], tuple[int, int]] = {}

    def after_piece(self) -> list[Delivery]:
        """Hand out the open string's new characters."""
        engine = self._engine
        if not engine.shown:
            self._pieces.clear()
            self._string = ""
        if engine.phase != Phase.STRING:
            return []
        texts = _streaming(engine.state, Use.TEXT)
        shown = self._is_shown()
        piece = engine.take_text() if texts or shown else ""
        if shown and piece:
            self._pieces.append(piece)
            self._string_changes += 1
        if shown and not engine.shown:
            self._stand_in(engine.containers()[-1])
        jobs: list[Job] = [(self._registry[a.query], (piece, engine.path(), False)) for a in texts]
        return [Delivery(jobs)] if jobs and piece else []

    def after_chunk(self) -> list[Delivery]:
        """Hand out each open node that has grown, the innermost first."""
        engine = self._engine
        states = [state for state, _ in engine.frames()]
        nodes = list(engine.containers())
        edits = [span.edits for span in engine.spans()]
        if engine.shown:
            edits.append(0)
            nodes.append(self._show_string(nodes[-1]))
            states.append(engine.state)
        path = engine.path()
        jobs = []
        for depth in range(len(states) - 1, 0, -1):
            for action in _streaming(states[depth], Use.PARTIAL):
                listener, version = self._registry[action.query], (self._changes(), edits[depth])
                if self._reported.get((listener, depth)) != version:
                    self._reported[listener, depth] = version
                    node = nodes[depth - (action.above or 0)]
                    jobs.append((listener, (node, self._path_at(path, depth))))
        return [Delivery([job]) for job in jobs]

    def shown_as_read(self, listener: PatternListener, depth: int) -> int | None:
        """At a node's end: if the listener has seen all that was read, after how many edits."""
        changes, edits = self._reported.pop((listener, depth), (None, 0))
        return edits if changes == self._changes() else None

    def forget_inactive(self) -> None:
        self._reported = {key: seen for key, seen in self._reported.items() if key[0].active}

    def _changes(self) -> int:
        return self._engine.changes + self._string_changes

    def _path_at(self, path: Path, depth: int) -> Path:
        return path[: depth if self._indexed else depth - 1]

    def _is_shown(self) -> bool:
        engine = self._engine
        states = [engine.state, *(state for state, _ in engine.frames())]
        return any(_streaming(state, Use.PARTIAL) for state in states)

    def _stand_in(self, container: Any) -> None:
        """Give the open string its place in its container."""
        if isinstance(container, list):
            container.append("")
        else:
            self._store(container, "")
        self._engine.shown = True
        self._string_changes += 1

    def _show_string(self, container: Any) -> str:
        # With no other reference to it left, CPython extends a string in place.
        text, self._string = self._string, ""
        self._store(container, "")
        text += "".join(self._pieces)
        self._pieces.clear()
        self._store(container, text)
        self._string = text
        return text

    def _store(self, container: Any, text: str) -> None:
        if isinstance(container, dict):
            container[self._engine.frames()[-1][1]] = text
        elif container:
            container[-1] = text


def _streaming(state: State, use: Use) -> list[Action]:
    return [a for a in state.actions if a.query.use is use and a.decide_from is None]
