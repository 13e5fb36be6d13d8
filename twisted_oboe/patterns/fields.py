"""Paths inside a record, such as `user.name` or `tags[0]`."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from .oboe_syntax import read_field

# Each step is a key and an index, of which one may be `None`.
FieldPath = tuple[tuple[str | None, int | None], ...]
Fields = tuple[tuple[str, FieldPath], ...]
GivenFields = Sequence[str] | Mapping[str, str]


def compile_fields(given: GivenFields) -> Fields:
    if isinstance(given, str | bytes) or not isinstance(given, Sequence | Mapping):
        raise TypeError('fields must be a list of paths or a dict of them, as in fields=["id"]')
    pairs = given.items() if isinstance(given, Mapping) else [(path, path) for path in given]
    if not all(isinstance(text, str) for pair in pairs for text in pair):
        raise TypeError("each of the fields, and each name for one, must be a str")
    if not pairs:
        raise ValueError("fields must name at least one path")
    return tuple({name: field_path(path) for name, path in pairs}.items())


@functools.lru_cache(maxsize=512)
def field_path(text: str) -> FieldPath:
    if not isinstance(text, str):
        raise TypeError(f"a field is a path as a str, not {type(text).__name__}")
    return tuple(
        (step.names[0] if step.names else None, step.spans[0].start if step.spans else None)
        for step in read_field(text)
    )


def value_at(value: Any, path: FieldPath) -> Any:
    """`None` if it is missing."""
    for key, index in path:
        if isinstance(value, dict) and key is not None:
            value = value.get(key)
        elif isinstance(value, list) and index is not None and index < len(value):
            value = value[index]
        else:
            return None
    return value


def fields_of(value: Any, fields: Fields) -> dict[str, Any]:
    return {name: value_at(value, path) for name, path in fields}
