"""The layout for an Arrow schema that the user gives."""

from typing import Any

from ..engine.choice import short_cut
from .layout import NULLABLE, TYPES, ArrowField, Form, Layout, Node

_CURE = "change its type in schema=, or leave that out to have one found"
_MOST_DOTS = 6  # each may or may not belong to a key


def given_layout(schema: Any, flatten: bool) -> Layout:
    """With `flatten`, a name with dots is also a path, and a struct gives its members' columns."""
    if not hasattr(schema, "__arrow_c_schema__"):
        kind = type(schema).__name__
        raise TypeError(f"schema must be an Arrow schema, as from pyarrow.schema(), not {kind}")
    if read := short_cut("import_schema"):
        given = ArrowField(*read(schema.__arrow_c_schema__()))
    else:
        from .with_pyarrow import described

        given = described(schema)
    if given.format != "+s" or not given.children:
        raise TypeError("schema must be that of a table with at least one column")
    root = _node(given, "")
    root.name, root.flags = "", 0
    if flatten:
        root.children = [column for each in root.children for column in _flattened(each)]
        for name in list(root.members):
            _add_paths(root, name, root.members[name], _MOST_DOTS)
        _refuse_twins(root.children)
    root.other = root.members.get("value")
    return Layout(root, _CURE, skips_other_keys=True)


def _node(field: ArrowField, label: str) -> Node:
    if field.format not in TYPES:
        raise TypeError(
            f"the column {label!r} of schema= has a type that JSON has not; "
            "read it as a string or a number, and cast it then"
        )
    node = Node(field.format, label, field.name, field.metadata, field.flags)
    for inner in (ArrowField(*each) for each in field.children):
        below = f"{label}[]" if node.form is Form.LIST else f"{label}.{inner.name}"
        node.children.append(_node(inner, below if label else inner.name))
    if node.form is Form.LIST:
        node.other = node.children[0]
    else:
        _refuse_twins(node.children)
        node.members = {child.name: child for child in node.children}
    return node


def _refuse_twins(columns: list[Node]) -> None:
    names: set[str] = set()
    for column in columns:
        if column.name in names:
            raise ValueError(f"schema= has two columns named {column.name!r}")
        names.add(column.name)


def _flattened(node: Node) -> list[Node]:
    if node.form is not Form.OBJECT or not node.children:
        return [node]
    children, node.children = node.children, []
    for child in children:
        child.name = child.label
        child.flags |= node.flags & NULLABLE
    return [column for child in children for column in _flattened(child)]


def _add_paths(parent: Node, name: str, column: Node, dots: int) -> None:
    parent.members.setdefault(name, column)
    for at in [at for at, character in enumerate(name) if character == "."][:dots]:
        label = column.label[: len(column.label) - len(name) + at]
        inner = parent.members.setdefault(name[:at], Node("+s", label))
        if inner.form is Form.OBJECT and not inner.children:
            _add_paths(inner, name[at + 1 :], column, max(1, dots - 1))
