"""What a resource makes of each record. The engine's one row fetches all that this takes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from ...patterns.comparison import NOTHING
from ...patterns.compiler import Use
from ...patterns.fields import INSIDE, TOP_LEVEL, Field, compile_fields, field_path, find
from ...patterns.rows import Row, compile_row
from .resource import Resource

Getter = Callable[[Any], Any]  # from what a listener gets to a value, or to NOTHING

_OF_PARENT = "@parent."


class RecordRules:
    """`use` and `row` are for the listeners. `handed` are the paths that children need."""

    def __init__(self, resource: Resource, handed: Sequence[str]) -> None:
        given = _as_mapping(resource.fields)
        self.names = list(given)
        self.of_parent = paths_of_parent(resource)
        own = {name: path for name, path in given.items() if name not in self.of_parent}
        filters = [compile_row(None, text) for text in (resource.where, resource.deleted)]
        since = compile_fields([resource.since.field])[0][1] if resource.since else None
        self.token = since.path if since and since.level == TOP_LEVEL else None
        self.has_token = since is not None and since.level != INSIDE
        reaches_out = (self.has_token and self.token is None) or any(
            f and f.has_outer for f in filters
        )
        self._fields = dict(compile_fields(own) if own else ()) if given or reaches_out else None
        self._whole = None if given else self._ask(Field("@", INSIDE))
        self.passes, self.is_tombstone = (
            self._test_of(row, default) for row, default in zip(filters, (True, False), strict=True)
        )
        self.since = self._ask(since) if since and self.token is None else None
        self._handed = {path: self._ask(Field(path, INSIDE, field_path(path))) for path in handed}
        self.use = Use.NODE if self._fields is None else Use.FIELDS
        self.row = None
        if self._fields is not None:
            fields = self._fields or {"\0": Field("@", INSIDE)}
            self.row = Row(tuple(fields.items()), omits_missing=True)

    def row_of(self, node: Any, parent: Mapping[str, Any]) -> Any:
        if self._whole is not None:
            return self._whole(node)
        of_parent = self.of_parent
        return {n: parent.get(of_parent[n]) if n in of_parent else node.get(n) for n in self.names}

    def handed(self, node: Any, row: Any) -> dict[str, Any] | None:
        """What the record lacks may be a field of its row."""
        values = {path: get(node) for path, get in self._handed.items()}
        return {p: from_row(row, p) if v is NOTHING else v for p, v in values.items()} or None

    def _ask(self, field: Field) -> Getter:
        if self._fields is None:
            return partial(find, path=field.path) if field.path else lambda node: node
        name = f"\0{len(self._fields)}"
        self._fields[name] = field
        return lambda node: node.get(name, NOTHING)

    def _test_of(self, row: Row | None, default: bool) -> Callable[[Any], bool]:
        if row is None:
            return lambda node: default
        steps = {slot: row.steps[slot] for slot in row.tested}
        getters = {at: self._ask(Field("where", s.level, s.path)) for at, s in steps.items()}
        return lambda node: row.passes(lambda slot: getters[slot](node))


def from_row(row: Any, path: str) -> Any:
    return row[path] if isinstance(row, dict) and path in row else find(row, field_path(path), None)


def paths_of_parent(resource: Resource) -> dict[str, str]:
    """By the names of their fields."""
    given = _as_mapping(resource.fields).items()
    paths = {name: path[len(_OF_PARENT) :] for name, path in given if path.startswith(_OF_PARENT)}
    if paths and resource.parent is None:
        raise ValueError(f"the field {next(iter(paths))!r} reads '@parent', but there is no parent")
    return paths


def _as_mapping(fields: Any) -> dict[str, str]:
    if fields is None:
        return {}
    if isinstance(fields, str) or not fields:
        compile_fields(fields)  # It has the words for these mistakes.
    mapping = dict(fields) if isinstance(fields, Mapping) else {path: path for path in fields}
    if not all(isinstance(text, str) for pair in mapping.items() for text in pair):
        raise TypeError("each of the fields, and each name for one, must be a str")
    return mapping
