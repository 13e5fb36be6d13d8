"""Paths inside a record, such as `user.name` or `tags[0]`."""

import functools
from typing import Any

from .oboe_syntax import read_field
from .program import Child

FieldPath = tuple[Child, ...]


@functools.lru_cache(maxsize=512)
def field_path(text: str) -> FieldPath:
    if not isinstance(text, str):
        raise TypeError(f"a field is a path as a str, not {type(text).__name__}")
    return read_field(text)


def value_at(value: Any, path: FieldPath) -> Any:
    """`None` if it is missing."""
    for step in path:
        if isinstance(value, dict):
            value = value.get(step.names[0])
        elif isinstance(value, list) and step.spans and step.spans[0].start < len(value):
            value = value[step.spans[0].start]
        else:
            return None
    return value
