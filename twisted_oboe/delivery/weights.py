"""What a callback's result counts as, against `max_held_bytes`."""

import gc
import sys
from types import FunctionType, ModuleType

from .listeners import NULL

_SMALL_VALUE = 8
_MOST_PARTS = 10_000
_OBJECT_BYTES_FOR_A_SOURCE_BYTE = 8
_SHARED = (type, FunctionType, ModuleType)


def weight_of(value: object, most: int) -> int:
    """About the length of `value` as JSON. What is bigger, or too big to measure, counts `most`."""
    weight, parts = 0, [value]
    for part in parts:
        weight += _SMALL_VALUE
        if isinstance(part, str | bytes | bytearray):
            weight += len(part)
        elif isinstance(part, dict | list | tuple | set):
            if len(parts) + len(part) > _MOST_PARTS:
                return most
            parts += part
            if isinstance(part, dict):
                parts += part.values()
        elif not (part is None or part is NULL or isinstance(part, (int, float, *_SHARED))):
            weight += sys.getsizeof(part, most) // _OBJECT_BYTES_FOR_A_SOURCE_BYTE
            parts += gc.get_referents(part)
        if weight >= most or len(parts) > _MOST_PARTS:
            return most
    return weight
