"""How a filter compares two values, by RFC 9535 and whatever types the numbers were given."""

import operator
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

NOTHING = object()  # what a query without a result stands for
_NUMBERS = (int, float, bytes, Decimal, Real)  # The command keeps a float as its text.


class Literal:
    """A number in a filter. Beside a float it is rounded as that was, and else it is exact."""

    def __init__(self, text: str) -> None:
        self.exact: Any = Decimal(text)
        if -(2**63) < self.exact < 2**63 and self.exact == int(self.exact):
            self.exact = int(self.exact)  # which compares faster
        self.rounded = float(text)


def equal(left: Any, right: Any) -> bool:
    if not isinstance(left, (dict, list)):
        return _equal_scalars(left, right)
    pairs, seen = [(left, right)], set()
    while pairs:
        one, other = pairs.pop()
        if not isinstance(one, dict | list):
            if not _equal_scalars(one, other):
                return False
        elif (id(one), id(other)) not in seen:  # A callback may have made a cycle.
            seen.add((id(one), id(other)))
            if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
                pairs += ((value, other[key]) for key, value in one.items())
            elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
                pairs += zip(one, other, strict=True)
            else:
                return False
    return True


def less(left: Any, right: Any) -> bool:
    if _is_number(left) and _is_number(right):
        return _numbers(operator.lt, left, right)
    return isinstance(left, str) and isinstance(right, str) and left < right


COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": equal,
    "!=": lambda left, right: not equal(left, right),
    "<": less,
    ">": lambda left, right: less(right, left),
    "<=": lambda left, right: less(left, right) or equal(left, right),
    ">=": lambda left, right: less(right, left) or equal(left, right),
}


def _equal_scalars(one: Any, other: Any) -> bool:
    if _is_number(one) and _is_number(other):
        return _numbers(operator.eq, one, other)
    if isinstance(one, bool) or isinstance(other, bool):
        return one is other
    return bool(one == other)


def _is_number(value: object) -> bool:
    return type(value) is Literal or (isinstance(value, _NUMBERS) and type(value) is not bool)


def _numbers(compare: Callable[[Any, Any], bool], left: Any, right: Any) -> bool:
    if type(left) is int and type(right) in (int, Literal):
        return compare(left, right if type(right) is int else right.exact)
    left = float(left) if type(left) is bytes else left
    right = float(right) if type(right) is bytes else right
    left, right = _beside(left, right), _beside(right, left)
    # A Decimal that is not a number raises, where a float only compares as false.
    return not (_is_decimal_nan(left) or _is_decimal_nan(right)) and compare(left, right)


def _is_decimal_nan(number: object) -> bool:
    return isinstance(number, Decimal) and number.is_nan()


def _beside(number: Any, other: object) -> Any:
    if isinstance(number, Literal):
        return number.rounded if isinstance(other, float) else number.exact
    if isinstance(number, float) and isinstance(other, Decimal):
        return Decimal(float.__repr__(number))
    return number
