"""A callback's result, put where its node is, however late it comes.

While a call is in flight, earlier elements of the same list may be dropped. So a slot keeps the
position that its node would have if none had been, and the list's ledger says which ones were.
"""

import bisect
import copy
from collections.abc import Callable, Sequence
from typing import Any

from ..engine.contract import Span
from .listeners import DROP, NULL
from .weights import weight_of

_REBASE_AFTER = 256


class Ledger:
    """If it `puts_off`, dropped elements stay until `catch_up`, as a removal moves the rest."""

    def __init__(self, puts_off: bool = False) -> None:
        self.put_off: dict[int, tuple[int, Any]] | None = {} if puts_off else None  # by index
        self.dropped: list[int] = []
        self.slots: set[Slot] = set()  # those that are followed while the list is being read

    def index(self, position: int) -> int:
        return position - bisect.bisect_left(self.dropped, position)

    def catch_up(self, container: list[Any]) -> None:
        put_off, self.put_off = self.put_off, None
        if put_off:
            gone = {
                i for i, (_, node) in put_off.items() if i < len(container) and container[i] is node
            }
            container[:] = [node for index, node in enumerate(container) if index not in gone]
            self.dropped = sorted([*self.dropped, *(put_off[index][0] for index in gone)])

    def drop(self, position: int) -> None:
        bisect.insort(self.dropped, position)
        # Else one slow call would make this grow with all the drops that pass it.
        if self.slots and len(self.dropped) > _REBASE_AFTER + len(self.slots):
            for slot in self.slots:
                slot.position = self.index(slot.position)
            self.dropped.clear()


class Slot:
    """Where a whole node lies: in its `container`, if that is built, and in the source.

    `key` is the source's. `above` gives the spans of the containers around it, from the top. If a
    callback has `made` the node, `span` is that of the nearest node around it that was read.
    """

    made = False
    ledger: Ledger | None = None
    position = 0

    def __init__(
        self,
        container: Any,
        key: Any,
        node: Any,
        span: Span,
        depth: int,
        above: Callable[[], Sequence[Span]],
    ) -> None:
        self.container = container
        self.key = key
        self.node = node
        self.span = span
        self.depth = depth
        self.above = above
        # In this order, what is inside a node lies between its `first` and its `beyond`.
        self.first = (span.start, depth)
        self.beyond = (span.end, 0)

    def contains(self, other: "Slot") -> bool:
        return self.first < other.first < self.beyond


class Editor:
    def __init__(self) -> None:
        self._ledgers: dict[int, Ledger] = {}

    def follow(self, slot: Slot) -> None:
        """Keep track of a node that has just become whole, until `settle`."""
        if isinstance(slot.container, list):
            ledger = self._ledgers.get(id(slot.container))
            if ledger is None:
                ledger = self._ledgers[id(slot.container)] = Ledger()
            slot.ledger, slot.position = ledger, len(slot.container) - 1 + len(ledger.dropped)
            ledger.slots.add(slot)

    def twin_of(self, slot: Slot) -> Slot | None:
        """The same place again, for a call that is made after the others have settled."""
        if slot.container is None:
            return None
        twin = copy.copy(slot)
        if slot.ledger is not None and slot in slot.ledger.slots:
            slot.ledger.slots.add(twin)
        return twin

    def settle(self, slot: Slot, result: object) -> int:
        """Apply `result`, and return the held bytes that this frees."""
        freed = 0 if result is None or slot.container is None else _edit(slot, result)
        if slot.ledger is not None and slot in slot.ledger.slots:
            slot.ledger.slots.remove(slot)
            if not slot.ledger.slots:
                self._ledgers.pop(id(slot.container), None)
        return freed

    def clear(self) -> None:
        for ledger in self._ledgers.values():
            ledger.slots.clear()
        self._ledgers.clear()


def _edit(slot: Slot, result: object) -> int:
    above, span = slot.above(), slot.span
    repeated = None if slot.made else above[-1].repeated
    if repeated is not None and repeated.get(slot.key, 0) > span.start:
        # A later value of its key has taken its place.
        return _lighten([*above, span], span.weight)
    if not _apply(slot, result):
        return 0
    for outer in above:
        outer.edits += 1
    if slot.made:
        return 0
    if result is DROP:
        (above[-1].children or {}).pop(slot.key, None)
    elif result is not slot.node:
        span.children, span.identity = None, id(None if result is NULL else result)
    left = 0 if result is DROP else weight_of(result, span.weight)
    return _lighten([*above, span], span.weight - left)


def _lighten(spans: list[Span], weight: int) -> int:
    for span in spans:
        if span.end:  # The engine reckons for those that are open.
            span.weight -= weight
    return weight


def _apply(slot: Slot, result: object) -> bool:
    """False if a callback has taken the node out of its container."""
    container, node, key = slot.container, slot.node, slot.key
    if slot.ledger is not None:
        key = slot.ledger.index(slot.position)
        if not (0 <= key < len(container) and container[key] is node):
            # Equal scalars are often one object, so only a container can be found again.
            moved = range(len(container)) if isinstance(node, dict | list) else range(0)
            key = next((index for index in reversed(moved) if container[index] is node), -1)
            if key < 0:
                return False
    elif container.get(key, DROP) is not node:
        return False
    if result is not DROP:
        container[key] = None if result is NULL else result
        return True
    if slot.ledger is not None and slot.ledger.put_off is not None:
        slot.ledger.put_off[key] = (slot.position, node)
        return True
    del container[key]
    if slot.ledger is not None:
        slot.ledger.drop(slot.position)
    return True
