"""A filter over a row's slots: as a function, and as tuples for `engine/c/rows/predicates.c`.

The tuples are a short cut. They must agree with the function, or else say that they are unsure.
"""

import enum
import json
import math
from collections.abc import Callable
from typing import Any

from jsonpath import filter as syntax

from .comparison import Literal
from .fields import FieldPath
from .jsonpath_filters import Compiler, Locate, singular_start
from .program import Anchored

_WIDEST = 2**63


class _Kind(enum.IntEnum):
    """The first item of a predicate, and what follows it."""

    NOT = 0  # a predicate
    AND = 1  # two predicates
    OR = 2
    EXISTS = 3  # an operand
    LESS = 4  # two operands
    EQUAL = 5
    LESS_OR_EQUAL = 6
    OTHER = 7  # nothing; only the function can tell


class _Source(enum.IntEnum):
    """The first item of an operand. A slot follows, and for a constant its text or its numbers."""

    SLOT = 0
    LENGTH = 1
    CONSTANT = 2


_KINDS = {"<": _Kind.LESS, "==": _Kind.EQUAL, "<=": _Kind.LESS_OR_EQUAL}
_MIRRORED = {">": "<", ">=": "<="}


class Predicate:
    """`locate(is_from_root, path, needs_text)` gives the slot of a path."""

    def __init__(self, tree: Any, locate: Locate) -> None:
        self._locate = locate
        condition = Compiler(locate=locate).condition(tree)
        self.holds: Callable[[dict[int, Any]], bool] = lambda values: bool(
            condition(values, Anchored(values))
        )
        self.encoded = self._encoded(tree)

    def _encoded(self, tree: Any) -> tuple[Any, ...]:
        if isinstance(tree, syntax.FilterExpression):
            return self._encoded(tree.expression)
        if isinstance(tree, syntax.PrefixExpression):
            return (_Kind.NOT, self._encoded(tree.right))
        if not isinstance(tree, syntax.InfixExpression):
            slot = self._slot(tree, False)
            return (_Kind.OTHER,) if slot is None else (_Kind.EXISTS, (_Source.SLOT, slot))
        if tree.logical:
            kind = _Kind.AND if tree.operator == "&&" else _Kind.OR
            return (kind, self._encoded(tree.left), self._encoded(tree.right))
        operands = self._operand(tree.left), self._operand(tree.right)
        if None in operands:
            return (_Kind.OTHER,)
        if tree.operator == "!=":
            return (_Kind.NOT, (_Kind.EQUAL, *operands))
        if tree.operator in _MIRRORED:
            return (_KINDS[_MIRRORED[tree.operator]], *reversed(operands))
        return (_KINDS[tree.operator], *operands)

    def _operand(self, tree: Any) -> tuple[Any, ...] | None:
        if isinstance(tree, syntax.FilterExpressionLiteral | syntax.Nil):
            return _constant(getattr(tree, "value", None))
        is_length = isinstance(tree, syntax.FunctionExtension) and tree.name == "length"
        slot = self._slot(tree.args[0] if is_length else tree, True)
        return None if slot is None else (_Source.LENGTH if is_length else _Source.SLOT, slot)

    def _slot(self, tree: Any, needs_text: bool) -> int | None:
        if not isinstance(tree, syntax.FilterQuery):
            return None
        path: FieldPath = singular_start(tree.path.segments)
        if len(path) < len(tree.path.segments):
            return None
        return self._locate(isinstance(tree, syntax.RootFilterQuery), path, needs_text)


def _constant(value: object) -> tuple[Any, ...] | None:
    if not isinstance(value, Literal):
        text = json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace")
        return (_Source.CONSTANT, 0, text + b" " * 16)  # A scan reads ahead.
    if not -_WIDEST < value.exact < _WIDEST:
        return None
    whole = math.floor(value.exact)
    return (_Source.CONSTANT, 0, b"", whole, whole != value.exact, value.rounded)
