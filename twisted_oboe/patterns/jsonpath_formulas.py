"""Simple filters as *formulas*: nested tuples that `engine/c/formulas.c` evaluates.

A filter is simple if it only compares members with literals and asks whether they exist. Its
formula is a short cut, and must always agree with its function in `jsonpath_filters`.
"""

import enum
import math
from typing import Any

from jsonpath import filter as syntax
from jsonpath.segments import JSONPathSegment
from jsonpath.selectors import Filter

from .comparison import COMPARISONS, Literal
from .fields import FieldPath
from .jsonpath_filters import only_key

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPERATORS = ("<", "<=", "==", "!=", ">", ">=")  # in the order of CPython's Py_LT to Py_GE


class _Kind(enum.IntEnum):
    """The first item of a formula, and what follows it."""

    NOT = 0  # a formula
    AND = 1  # two formulas
    OR = 2  # likewise
    EXISTS = 3  # a path
    COMPARE = 4  # a path, the operator, its function, the literal, and that beside ints and floats


class _NotSimple(Exception):
    pass


def formula_of(segment: JSONPathSegment) -> tuple[Any, ...] | None:
    selector, *others = segment.selectors
    try:
        return (
            _formula(selector.expression) if isinstance(selector, Filter) and not others else None
        )
    except _NotSimple:
        return None


def _formula(tree: Any) -> tuple[Any, ...]:
    if isinstance(tree, syntax.FilterExpression):
        return _formula(tree.expression)
    if isinstance(tree, syntax.PrefixExpression):
        return (_Kind.NOT, _formula(tree.right))
    if not isinstance(tree, syntax.InfixExpression):
        return (_Kind.EXISTS, _path(tree))
    if tree.logical:
        kind = _Kind.AND if tree.operator == "&&" else _Kind.OR
        return (kind, _formula(tree.left), _formula(tree.right))
    if isinstance(tree.left, syntax.FilterQuery):
        return _comparison(tree.left, tree.operator, tree.right)
    return _comparison(tree.right, _MIRRORED.get(tree.operator, tree.operator), tree.left)


def _comparison(query: Any, operator: str, constant: Any) -> tuple[Any, ...]:
    if not isinstance(constant, syntax.FilterExpressionLiteral | syntax.Nil):
        raise _NotSimple
    literal = getattr(constant, "value", None)
    numbers = (_for_ints(literal), literal.rounded) if type(literal) is Literal else (None, None)
    how = (_OPERATORS.index(operator), COMPARISONS[operator])
    return (_Kind.COMPARE, _path(query), *how, literal, *numbers)


def _for_ints(literal: Literal) -> object:
    """The quickest thing that compares with each int as the literal does."""
    rounded = literal.rounded
    if not math.isfinite(rounded):
        return literal.exact
    if not rounded.is_integer():
        return rounded
    return int(literal.exact) if int(literal.exact) == literal.exact else literal.exact


def _path(query: Any) -> FieldPath:
    if not isinstance(query, syntax.RelativeFilterQuery):
        raise _NotSimple
    keys = list(map(only_key, query.path.segments))
    if None in keys:
        raise _NotSimple
    return tuple((key, None) if isinstance(key, str) else (None, key) for key in keys)
