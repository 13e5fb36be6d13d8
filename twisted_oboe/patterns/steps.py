"""Patterns composed in Python, starting from `ROOT`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .program import ANY_CHILD, Anywhere, Child, Operation, Parent, Sibling, Test

_KeyOrAny = str | int | Callable[..., bool]


@dataclass(frozen=True, repr=False)
class Steps:
    """An immutable row of steps. Each method returns a longer one; start from `ROOT`.

    A `str` key selects a member of an object and an `int` an element of an array. The default,
    the builtin `any`, selects every child.
    """

    _operations: tuple[Operation, ...] = (ANY_CHILD,)
    _spelling: str = field(default="ROOT", compare=False)

    def child(self, key: _KeyOrAny = any) -> "Steps":
        """The children under `key`."""
        return self._then(f"child({_spell(key)})", _select(key))

    def descendant(self, key: _KeyOrAny = any) -> "Steps":
        """The nodes under `key`, one level down or more."""
        return self._then(f"descendant({_spell(key)})", Anywhere(), _select(key))

    def following_sibling(self, key: _KeyOrAny = any) -> "Steps":
        """The nodes under `key` that come later in the same container."""
        return self._then(f"following_sibling({_spell(key)})", Sibling(_select(key)))

    def parent(self) -> "Steps":
        """The container of each node."""
        return self._then("parent()", Parent())

    def having(self, *keys: str) -> "Steps":
        """Those of the nodes that, once whole, are objects with all of `keys`."""
        if not all(isinstance(key, str) for key in keys):
            raise TypeError(f"having() takes keys as str, not {keys!r}")
        spelling = f"having({', '.join(map(repr, keys))})"
        return self._then(spelling, Test((_Having(frozenset(keys)),)))

    def where(self, test: Callable[[Any], object]) -> "Steps":
        """Those of the nodes for which, once whole, `test(node)` is true."""
        if not callable(test):
            raise TypeError(f"where() takes a function of the node, not {test!r}")
        return self._then(
            f"where({getattr(test, '__name__', test)})", Test((_Where(test),), function=test)
        )

    def _then(self, spelling: str, *operations: Operation) -> "Steps":
        return Steps(self._operations + operations, f"{self._spelling}.{spelling}")

    def __repr__(self) -> str:
        return self._spelling


ROOT = Steps()


@dataclass(frozen=True)
class _Having:
    keys: frozenset[str]

    def __call__(self, value: object, anchored: object) -> bool:
        return isinstance(value, dict) and self.keys <= value.keys()


@dataclass(frozen=True)
class _Where:
    test: Callable[[Any], object]

    def __call__(self, value: object, anchored: object) -> object:
        return self.test(value)


def _spell(key: _KeyOrAny) -> str:
    return "" if key is any else repr(key)


def _select(key: _KeyOrAny) -> Child:
    if key is any:
        return ANY_CHILD
    if isinstance(key, str):
        return Child(names=(key,))
    if not isinstance(key, int) or isinstance(key, bool):
        raise TypeError(f"a key is a str or an int, not {key!r}; for a test use where()")
    if key < 0:
        raise ValueError(f"an index cannot be negative; JSONPath can count from the end: $[{key}]")
    return Child(spans=(range(key, key + 1),))
