"""A callback's result, put where its node is, however late it comes.

While a call is in flight, earlier elements of the same list may be dropped. So a slot keeps the
position that its node would have if none had been, and the list's ledger says which ones were.
"""

import bisect
from typing import Any

from ..patterns.program import Key, Path
from .listeners import DROP, NULL

_REBASE_AFTER = 256
_SMALL_VALUE = 8


class Slot:
    """Where a node lies. `weight` is its held bytes, and `end` the offset at which it ended."""

    __slots__ = ("container", "end", "key", "node", "weight")

    def __init__(self, container: Any, key: Any, node: Any, weight: int = 0, end: int = 0) -> None:
        self.container = container
        self.key = key
        self.node = node
        self.weight = weight
        self.end = end


class _Ledger:
    def __init__(self) -> None:
        self.slots: set[Slot] = set()
        self.dropped: list[int] = []

    def index(self, slot: Slot) -> int:
        position: int = slot.key
        return position - bisect.bisect_left(self.dropped, position)

    def drop(self, position: int) -> None:
        bisect.insort(self.dropped, position)
        if len(self.dropped) > _REBASE_AFTER + len(self.slots):
            for slot in self.slots:
                slot.key = self.index(slot)
            self.dropped.clear()


class Editor:
    def __init__(self) -> None:
        self._ledgers: dict[int, _Ledger] = {}

    def reserve(self, slot: Slot) -> Slot:
        """Follow a slot until `settle`. It must lie after all that its list has lost so far."""
        if isinstance(slot.container, list):
            ledger = self._ledgers.get(id(slot.container))
            if ledger is None:
                ledger = self._ledgers[id(slot.container)] = _Ledger()
            slot.key += len(ledger.dropped)
            ledger.slots.add(slot)
        return slot

    def settle(self, slot: Slot, result: object) -> int:
        """Apply `result`, and return the held bytes that this frees."""
        ledger = self._ledgers.get(id(slot.container))
        key = slot.key
        if ledger is not None:
            key = ledger.index(slot)
            ledger.slots.discard(slot)
            if not ledger.slots:
                del self._ledgers[id(slot.container)]
        if result is None or not apply(slot.container, key, slot.node, result):
            return 0
        if ledger is not None and result is DROP:
            ledger.drop(slot.key)
        return freed(slot.weight, result)

    def clear(self) -> None:
        self._ledgers.clear()


def last_key(container: Any, path: Path) -> Key:
    """Where the child that has just become whole lies. Its index in the source may be higher."""
    return len(container) - 1 if isinstance(container, list) else path[-1]


def apply(container: Any, key: Key, node: object, result: object) -> bool:
    """False if the node is gone: a repeated key replaced it, or a callback took it out."""
    if isinstance(container, list):
        assert isinstance(key, int)
        if not (0 <= key < len(container) and container[key] is node):
            # Equal scalars are often one object, so only a container can be found again.
            moved = range(len(container)) if isinstance(node, dict | list) else range(0)
            key = next((index for index in reversed(moved) if container[index] is node), -1)
            if key < 0:
                return False
    elif container.get(key, DROP) is not node:
        return False
    if result is DROP:
        del container[key]
    else:
        container[key] = None if result is NULL else result
    return True


def freed(weight: int, result: object) -> int:
    """A replacement of unknown size is taken to hold as much as the node did."""
    if result is DROP:
        return weight
    if result is NULL or isinstance(result, int | float):
        return max(0, weight - _SMALL_VALUE)
    if isinstance(result, str | bytes):
        return max(0, weight - _SMALL_VALUE - len(result))
    return 0
