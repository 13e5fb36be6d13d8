"""A layout: which value of a row goes into which column.

It is a tree of nodes that follows the rows. An object's node finds its `members` by key, and is
handed over with its `children`. For a struct these are the same nodes. A *flat* object has no
children, as the columns below it are children of the root.
"""

import enum
import struct
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..engine.choice import short_cut

NULLABLE = 2  # among Arrow's flags


def _metadata(key: bytes, value: bytes) -> bytes:
    return struct.pack(f"=ii{len(key)}si{len(value)}s", 1, len(key), key, len(value), value)


JSON_METADATA = _metadata(b"twisted_oboe", b"json")


class Form(enum.IntEnum):
    """As in `engine/c/sinks/layout.h`."""

    NULL = 0
    BOOL = 1
    SIGNED = 2
    UNSIGNED = 3
    FLOAT = 4
    STRING = 5
    JSON = 6
    LIST = 7
    OBJECT = 8
    NOTHING = 9  # it is left out


class Type(NamedTuple):
    name: str  # as pyarrow has it
    form: Form
    bits: int = 0


# By Arrow's format strings.
TYPES = {
    "n": Type("null", Form.NULL),
    "b": Type("bool", Form.BOOL, 1),
    **{code: Type(f"int{8 << n}", Form.SIGNED, 8 << n) for n, code in enumerate("csil")},
    **{code: Type(f"uint{8 << n}", Form.UNSIGNED, 8 << n) for n, code in enumerate("CSIL")},
    "f": Type("float32", Form.FLOAT, 32),
    "g": Type("float64", Form.FLOAT, 64),
    "u": Type("string", Form.STRING, 32),
    "U": Type("large_string", Form.STRING, 64),
    "vu": Type("string_view", Form.STRING, 128),
    "+l": Type("list", Form.LIST, 32),
    "+L": Type("large_list", Form.LIST, 64),
    "+s": Type("struct", Form.OBJECT),
}


class ArrowField(NamedTuple):
    format: str
    name: str
    metadata: bytes
    flags: int
    children: tuple["ArrowField", ...]


@dataclass(eq=False)
class Node:
    """`other` is a list's elements, or the column for what is no object in a flat one's place."""

    format: str
    label: str  # its place in a row, for messages
    name: str = "item"
    metadata: bytes = b""
    flags: int = NULLABLE
    members: dict[str, "Node"] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)
    other: "Node | None" = None

    @cached_property
    def form(self) -> Form:
        form = TYPES[self.format].form if self.format else Form.NOTHING
        is_json = JSON_METADATA[4:] in self.metadata or b"arrow.json" in self.metadata
        return Form.JSON if is_json and form is Form.STRING else form

    @property
    def bits(self) -> int:
        return TYPES[self.format].bits if self.format else 0

    @property
    def is_required(self) -> bool:
        return not self.flags & NULLABLE

    @property
    def described(self) -> ArrowField:
        children = tuple(child.described for child in self.children)
        return ArrowField(self.format, self.name, self.metadata, self.flags, children)

    @property
    def width(self) -> int:
        return 1 + sum(child.width for child in self.children if self.form is Form.OBJECT)


class Layout:
    """`cure` says what to do about a row that does not fit."""

    def __init__(self, root: Node, cure: str, skips_other_keys: bool = False) -> None:
        self.root = root
        self.cure = cure
        self.skips_other_keys = skips_other_keys
        self.described = root.described
        self.compile()

    def compile(self) -> None:
        """To be called again after a change."""
        make = short_cut("make_layout")
        self.compiled: Any = make and make(self._encoded(), self.skips_other_keys)

    def _encoded(self) -> tuple[Any, ...]:
        nodes, numbers = [self.root], {self.root: 0}
        for node in nodes:
            for inner in (*node.members.values(), *node.children, node.other):
                if inner is not None and inner not in numbers:
                    numbers[inner] = len(nodes)
                    nodes.append(inner)
        return tuple(
            (
                *(node.form, node.bits, numbers[node.other] if node.other else -1, node.width),
                *(node.is_required, any(child.is_required for child in node.children)),
                tuple(
                    (key.encode(errors="surrogatepass"), numbers[member])
                    for key, member in node.members.items()
                ),
                tuple(numbers[child] for child in node.children),
            )
            for node in nodes
        )
