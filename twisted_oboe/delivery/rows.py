"""Matches with `fields` or `where`: their rows, and how these wait for what lies outside them.

1. A *cell* is what a row knows of one slot: `None` if the value is missing, its text, its value if
   that was `Built`, or a promise of one of the first two. See `contract.py` for notes and promises.
2. Of an outer key that is repeated, the last before the match counts, or else the first after it.
3. A row that has a promise waits in its listener's queue, and every later row waits behind it.
   Only its own cells wait, and they count as held bytes.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..engine.contract import NOTE_BLANKS, Engine, Fault, Settings
from ..errors import PatternError
from ..input.checker import Checker
from ..input.faults import too_many_digits, too_much
from ..patterns.automaton import Shape
from ..patterns.comparison import NOTHING
from ..patterns.compiler import Use
from ..patterns.fields import TOP_LEVEL, find
from ..patterns.program import Path
from ..patterns.rows import Row, refuse_field
from .dispatch import Delivery, Job
from .edits import Slot
from .listeners import PatternListener
from .weights import weight_of


class Built(NamedTuple):
    value: Any


class Match(NamedTuple):
    """All that a call needs besides the row."""

    node: Callable[[], Any]  # asked only if the row passes, and has no fields
    ancestors: tuple[Any, ...] | None
    ways: int
    slot: Callable[[], Slot | None]  # for the result of a call that comes late


class Held(NamedTuple):
    """A match in a buffered subtree: the values and the keys from the subtree's root down to it."""

    values: Sequence[Any]
    keys: Sequence[Any]


class Rows:
    def __init__(self, engine: Engine, settings: Settings) -> None:
        self._engine = engine
        self._settings = settings
        self._checker: Checker | None = None

    def jobs(
        self, listener: PatternListener, path: Path, match: Match, held: Held | None = None
    ) -> list[Job]:
        """The calls for the match that the engine is at, or is holding. None, if its row waits."""
        row = listener.row
        assert row is not None
        cells = [None] * row.record if not row.has_outer else self._outer_cells(listener, held)
        cells += self._inner_cells(listener, held)
        if not listener.waiting and _is_ready(cells):
            return self._jobs(listener, cells, path, match)
        weight = NOTE_BLANKS + sum(map(self._weight_of, cells[row.record :]))
        if not row.fields and listener.use is not Use.GLIMPSE:
            weight += self._engine.span.end - self._engine.span.start if held is None else 0
            weight += 0 if held is None else self._weight_of(Built(held.values[-1]))
        node = None if row.fields else match.node()
        slot = match.slot()
        match = Match(lambda: node, match.ancestors, match.ways, lambda: slot)
        listener.waiting.append((tuple(cells), path, weight, match))
        self._engine.waiting_bytes += weight
        if self._engine.waiting_bytes > self._settings.max_held_bytes:
            raise self._too_much(row, listener.waiting[0][0])
        return []

    def ready(self, listeners: Sequence[PatternListener | None]) -> list[Delivery]:
        """For the rows that need wait no longer."""
        deliveries = []
        for listener in filter(None, listeners):
            entries = []
            while listener.waiting and (not listener.active or _is_ready(listener.waiting[0][0])):
                entries.append(listener.waiting.popleft())
                self._engine.waiting_bytes -= entries[-1][2]
            if entries and listener.active:
                deliveries.append(Delivery([]))
                deliveries[-1].deciding = self._deliveries(listener, entries)
                deliveries[-1].deciders = [listener]
        return deliveries

    def value(self, text: bytes) -> Any:
        self._checker = self._checker or Checker(self._settings)
        try:
            return self._checker.value(text)
        except Fault:
            raise too_many_digits() from None

    def _deliveries(
        self, listener: PatternListener, entries: list[Any]
    ) -> Iterator[Delivery | None]:
        entries.reverse()
        while entries:
            cells, path, _, match = entries.pop()
            match = match or Match(lambda: None, None, 1, lambda: None)
            yield Delivery(self._jobs(listener, cells, path, match), match.slot())

    def _jobs(
        self, listener: PatternListener, cells: Sequence[Any], path: Path, match: Match
    ) -> list[Job]:
        def value_of(slot: int) -> Any:
            cell = cells[slot][slot] if isinstance(cells[slot], list) else cells[slot]
            if isinstance(cell, Built):
                return cell.value
            return NOTHING if not isinstance(cell, bytes) else self.value(cell) if cell else None

        row = listener.row
        assert row is not None
        if not row.passes(value_of):
            return []
        node = row.project(value_of, path) if row.fields else match.node()
        return [(listener, (node, path, match.ancestors))] * match.ways

    def _weight_of(self, cell: object) -> int:
        if isinstance(cell, Built):
            return weight_of(cell.value, min(self._settings.max_held_bytes, 2**20))
        return len(cell) if isinstance(cell, bytes) else 0

    def _too_much(self, row: Row, cells: Sequence[Any]) -> Exception:
        asker = next(step.asker for step, cell in zip(row.steps, cells, strict=True) if cell == [])
        what = "what where= reads through '$'" if asker == "where" else f"the field {asker!r}"
        problem = f"rows of more than {self._settings.max_held_bytes} bytes wait for {what}"
        return too_much("max_held_bytes", problem, "it comes late or never; check its name, or ")

    # Cells

    def _inner_cells(self, listener: PatternListener, held: Held | None) -> list[Any]:
        row = listener.row
        assert row is not None
        steps = row.steps[row.record :]
        if held is not None:
            return [Built(find(held.values[-1], s.path)) if s.asker else None for s in steps]
        notes = self._engine.notes(sys.maxsize, listener.number, len(row.steps))
        cells = notes[2 * row.record : 2 * len(row.steps) : 2]
        return [cells[0] or b"", *cells[1:]]

    def _outer_cells(self, listener: PatternListener, held: Held | None) -> list[Any]:
        row = listener.row
        assert row is not None
        frames = self._engine.frames()
        objects = [depth for depth, (state, _) in enumerate(frames) if state.shape is Shape.OBJECT]
        inner = [n for n, v in enumerate(held.values[:-1]) if isinstance(v, dict)] if held else []
        cells: list[Any] = []
        for slot, step in enumerate(row.steps[: row.record]):
            level = step.level
            if step.asker is None or level > len(objects) + len(inner):
                cells.append(None)
            elif held is not None and (0 < level <= len(inner) or len(frames) == -level):
                cells.append(_held_cell(row, slot, held, inner[-level] if level > 0 else 0))
            else:
                depth = 1 if level == TOP_LEVEL else objects[len(inner) - level]
                cells.append(self._noted_cell(listener, slot, depth, depth < len(frames)))
        return cells

    def _noted_cell(self, listener: PatternListener, slot: int, depth: int, is_open: bool) -> Any:
        row, engine = listener.row, self._engine
        assert row is not None
        notes = engine.notes(depth, listener.number, len(row.steps))
        asker = row.steps[slot].asker
        if not is_open:
            return notes[2 * slot]
        if listener.since and engine.spans()[depth].start < listener.since:
            raise PatternError(
                f"pattern {listener.pattern!r} was added after the start of the object that "
                f"{asker!r} reads, which is gone; add it before that",
                listener.pattern,
            )
        gate, at = None, slot
        while row.steps[at].parent >= 0:
            gate, at = gate if notes[2 * at] is True else at, row.steps[at].parent
        if gate is None and asker != "where":
            refuse_field(str(asker))
        if gate is not None and notes[2 * gate] is not None:
            return notes[2 * slot]
        at = 2 * (slot if gate is None else gate) + 1
        notes[at] = [] if notes[at] is None else notes[at]
        return notes[at]


def _held_cell(row: Row, slot: int, held: Held, start: int) -> Built:
    step, keys = row.steps[slot], held.keys[start + 1 :]
    contains = len(step.path) < len(keys) and all(map(tuple.__contains__, step.path, keys))
    if contains and step.asker != "where":
        refuse_field(str(step.asker))
    return Built(find(held.values[start], step.path))


def _is_ready(cells: Sequence[Any]) -> bool:
    return not any(type(cell) is list and not cell for cell in cells)
