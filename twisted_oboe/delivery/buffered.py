"""Matches that are decided in a held subtree, and their deliveries, made one at a time.

They come in the order in which they were found, except that each follows those inside it.
"""

import json
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

from ..errors import PatternError
from ..input.encoding import as_utf8
from ..patterns.compiler import Use
from ..patterns.program import Path
from ..patterns.walk import Ways, decide
from .dispatch import Delivery, Job
from .edits import Editor, Ledger, Slot
from .listeners import PatternListener
from .rows import Held, Match, Rows
from .subtree import Subtree

_STEPS_AT_ONCE = 64
_LONG_LIST = 1024


class Whereabouts(NamedTuple):
    """What was known of the subtree's root when it became whole."""

    slot: Slot
    path: Path
    ancestors: tuple[Any, ...] | None
    raw: bytes | None


class BufferedMatches:
    def __init__(self, tree: Subtree, root: Whereabouts, rows: Rows, editor: Editor) -> None:
        self._rows = rows
        self._editor = editor
        self._tree = tree
        self._root = root
        self._found: list[tuple[PatternListener, Ways]] = []
        self._routes: dict[int, dict[int, None]] = {}  # the children that lead to a match
        self._ledgers: dict[int, Ledger] = {}

    def decide(
        self, listener: PatternListener, position: int, ways: int
    ) -> Generator[None, None, list[int]]:
        """Run the rest of a listener's program, and return where it steps out of the subtree."""
        if listener.program.anchors and not self._tree.is_whole(0):
            raise PatternError(
                f"pattern {listener.pattern!r} was added after the start of what its filter reads "
                "through '$', which is gone; add it before that, or leave keep=True",
                listener.pattern,
            )
        matches, exits = yield from decide(listener.program, position, ways, self._tree)
        self._found.append((listener, matches))
        for count, node in enumerate(matches, 1):
            self._add_route(node)
            if count % _STEPS_AT_ONCE == 0:
                yield
        return exits

    def inner_deliveries(self) -> Iterator[Delivery | None]:
        """`None` where it may be interrupted."""
        trail, stack = [0], [iter(self._routes.get(0, ()))]
        try:
            while True:
                if (node := next(stack[-1], None)) is not None:
                    trail.append(node)
                    stack.append(iter(self._routes.get(node, ())))
                    continue
                self._close_ledger(trail[-1])
                if len(trail) == 1:
                    return
                jobs = self.jobs(trail)
                yield Delivery(jobs, self._slot(trail)) if jobs else None
                del trail[-1], stack[-1]
        finally:
            for node in trail:  # The parse may have ended.
                self._close_ledger(node)

    def _close_ledger(self, node: int) -> None:
        if node in self._ledgers:
            self._ledgers[node].catch_up(self._tree.values[node])

    def jobs(self, trail: list[int]) -> list[Job]:
        """The calls for the last node of `trail`, which starts at the root."""
        node = trail[-1]
        jobs: list[Job] = []
        for listener, matches in self._found:
            if node not in matches or not self._is_new_to(listener, node):
                continue
            if listener.row is not None:
                jobs += self._row_jobs(listener, trail, matches[node])
            elif (arguments := self._arguments(listener, trail)) is not None:
                once = listener.use in (Use.PARTIAL, Use.TEXT)
                jobs += [(listener, arguments)] * (1 if once else matches[node])
        return jobs

    def _row_jobs(self, listener: PatternListener, trail: list[int], ways: int) -> list[Job]:
        tree, root = self._tree, self._root
        held = Held([tree.values[node] for node in trail], [tree.keys[node] for node in trail])
        match = Match(
            lambda: self._source(trail[-1]) if listener.use is Use.RAW else held.values[-1],
            None if root.ancestors is None else (*root.ancestors, *held.values[:-1]),
            ways,
            lambda: self._slot(trail) if len(trail) > 1 else self._editor.twin_of(root.slot),
        )
        return self._rows.jobs(listener, (*root.path, *held.keys[1:]), match, held)

    def _add_route(self, node: int) -> None:
        while node:
            parent = self._tree.parents[node]
            known = parent in self._routes
            self._routes.setdefault(parent, {})[node] = None
            if known:
                return
            node = parent

    def _is_new_to(self, listener: PatternListener, node: int) -> bool:
        if not (listener.since or listener.program.overlaps):
            return True
        tree = self._tree
        place = tree.place(node)
        if place.start < listener.since:
            return False
        if tree.span(node) is not None:
            return listener.claims(place)
        made = [node, *tree.trail(node)]
        return listener.claims(place, *(tree.keys[n] for n in made if tree.span(n) is None))

    def _arguments(self, listener: PatternListener, trail: list[int]) -> tuple[Any, ...] | None:
        """Only those that the callback takes are made, as they grow with the depth."""
        tree, root, use = self._tree, self._root, listener.use
        value = tree.values[trail[-1]]
        if use is Use.TEXT and not isinstance(value, str):
            return None
        if use is Use.RAW:
            value = self._source(trail[-1])
        arguments = [] if use is Use.PATH else [value]
        if len(arguments) < listener.arity:
            arguments.append((*root.path, *map(tree.keys.__getitem__, trail[1:])))
        if len(arguments) < listener.arity and use is Use.TEXT:
            arguments.append(True)
        elif len(arguments) < listener.arity:
            inner = map(tree.values.__getitem__, trail[:-1])
            arguments.append(None if root.ancestors is None else (*root.ancestors, *inner))
        return tuple(arguments)

    def _source(self, node: int) -> bytes:
        span, raw = self._tree.span(node), self._root.raw
        if span is None:
            return as_utf8(json.dumps(self._tree.values[node], ensure_ascii=False))
        assert raw is not None
        start = self._root.slot.span.end - len(raw)
        return raw[span.start - start : span.end - start]

    def _slot(self, trail: list[int]) -> Slot:
        tree, outer = self._tree, self._root.slot
        node, parent = trail[-1], trail[-2]
        slot = Slot(
            tree.values[parent],
            tree.keys[node],
            tree.values[node],
            tree.place(node),
            outer.depth + len(trail) - 1,
            lambda: [*outer.above(), *filter(None, map(tree.span, reversed([*tree.trail(node)])))],
        )
        slot.made = tree.span(node) is None
        if isinstance(slot.container, list):
            if parent not in self._ledgers:
                is_seen = self._root.ancestors and any(each.arity > 2 for each, _ in self._found)
                self._ledgers[parent] = Ledger(len(slot.container) > _LONG_LIST and not is_seen)
            slot.ledger, slot.position = self._ledgers[parent], tree.position(node)
        return slot
