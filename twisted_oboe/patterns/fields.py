"""Fields: paths inside a record, such as `user.name` or `tags[0]`, and those that reach outside."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .comparison import NOTHING
from .oboe_syntax import read_field, refuse

# Each step is a key and an index, of which one may be `None`.
FieldPath = tuple[tuple[str | None, int | None], ...]
GivenFields = Sequence[str] | Mapping[str, str]

# A level says where a path starts. From 1 up, it is that many objects outside the match.
INSIDE, TOP_LEVEL, OF_PATH = 0, -1, -2

_START = re.compile(r"@path\[ *(-?[0-9]{1,9}) *\]\Z|(\^(?:\.\^)*|[@!])(?:\.(?=.)|(?=\[)|\Z)", re.S)
_LISTED = re.compile(
    r"""(?:([^,="'\[]+)=)?((?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^,])*)(?:,|\Z)"""
)


class Field(NamedTuple):
    text: str
    level: int
    path: FieldPath = ()
    path_index: int = 0


Fields = tuple[tuple[str, Field], ...]


def fields_in(text: str) -> dict[str, str]:
    """Those of `--fields PATH,NAME=PATH`."""
    pairs = [(found[1], found[2]) for found in _LISTED.finditer(text) if found[0]] or [("", "")]
    fields = {(name or path).strip(): path.strip() for name, path in pairs}
    if len(fields) < len(pairs):
        raise ValueError("--fields has the same name twice")
    return fields


def compile_fields(given: GivenFields) -> Fields:
    if isinstance(given, str | bytes) or not isinstance(given, Sequence | Mapping):
        raise TypeError('fields must be a list of paths or a dict of them, as in fields=["id"]')
    pairs = given.items() if isinstance(given, Mapping) else [(path, path) for path in given]
    if not all(isinstance(text, str) for pair in pairs for text in pair):
        raise TypeError("each of the fields, and each name for one, must be a str")
    if not pairs:
        raise ValueError("fields must name at least one path")
    return tuple({name: _field(text) for name, text in pairs}.items())


@functools.lru_cache(maxsize=512)
def _field(text: str) -> Field:
    start = _START.match(text)
    if start is None and text.startswith(("@", "^", "!", "$")):
        refuse(text, 0, "a field may start with '@.', '^.', '^.^.' or '!.', or be like '@path[-2]'")
    if start is None:
        return Field(text, INSIDE, field_path(text))
    if start[1]:
        return Field(text, OF_PATH, (), int(start[1]))
    level = {"@": INSIDE, "!": TOP_LEVEL}.get(start[2], start[2].count("^"))
    if start.end() == len(text) and level > 0:
        refuse(text, 0, "this field contains the match; name a member, as in '^.name'")
    return Field(text, level, field_path(text, start.end()) if start.end() < len(text) else ())


@functools.lru_cache(maxsize=512)
def field_path(text: str, start: int = 0) -> FieldPath:
    if not isinstance(text, str):
        raise TypeError(f"a field is a path as a str, not {type(text).__name__}")
    return tuple(
        (step.names[0] if step.names else None, step.spans[0].start if step.spans else None)
        for step in read_field(text, start)
    )


def find(value: Any, path: FieldPath, missing: object = NOTHING) -> Any:
    for key, index in path:
        if isinstance(value, dict) and key in value:
            value = value[key]
        elif isinstance(value, list) and index is not None and index < len(value):
            value = value[index]
        else:
            return missing
    return value
