"""One row, put into the cells of a layout. The C engine does the same for whole blocks."""

import math
import re
import struct
from collections.abc import Callable
from typing import Any

from ..errors import OboeError
from ..json_lines import Digits, json_text, quoted_start, respelled
from .layout import TYPES, Form, Layout, Node
from .rows import Block
from .survey import SURROGATE

_WHOLE = re.compile(r"(-?[0-9]{1,20})\.0+")
_UNFIT = object()
_LARGEST_FLOAT32 = struct.unpack("<f", b"\xff\xff\x7f\x7f")[0]


class Misfit(Exception):
    """A value has no place at `node`. With a `key`, that is a member which it has not."""

    def __init__(self, node: Node, value: object, key: str | None = None) -> None:
        self.node, self.value, self.key = node, value, key

    @property
    def label(self) -> str:
        return ".".join(part for part in (self.node.label or None, self.key) if part is not None)

    def error(self, layout: Layout, block: Block, row: int) -> OboeError:
        node, shown = self.node, quoted_start(self.value, 80)
        if self.key is not None:
            problem = f"the key {self.label!r} has no column"
        elif not node.label:
            problem = f"{shown} is no object, and there is no column 'value'"
        elif self.value is None:
            problem = f"the column {node.label!r} is missing or null, but is not nullable"
        else:
            problem = f"{shown} does not fit the column {node.label!r} ({TYPES[node.format].name})"
        return OboeError(f"{block.place_of(row)}: {problem}; {layout.cure}")


def refuse(misfit: Misfit) -> None:
    raise misfit


class Filler:
    """With `is_text`, a cell is the value as it is. `on_misfit` may return, to leave one out."""

    def __init__(
        self, layout: Layout, is_text: bool, on_misfit: Callable[[Misfit], None] = refuse
    ) -> None:
        self._layout = layout
        self._is_text = is_text
        self._on_misfit = on_misfit

    def cells(self, row: object) -> dict[str, Any]:
        """By the names of the columns."""
        cells: dict[Node, Any] = {}
        self._fill(self._layout.root, row, cells)
        return _children_of(self._layout.root, cells)

    def _fill(self, node: Node, value: Any, cells: dict[Node, Any]) -> None:
        if node in cells and node.form is not Form.NOTHING:
            raise Misfit(node, value)  # Two paths have spelled one name.
        cells[node] = None
        if value is None or node.form is Form.NOTHING:
            return
        if node.form is Form.OBJECT:
            self._fill_object(node, value, cells)
        elif self._is_text:
            cells[node] = value
        elif node.other is not None and isinstance(value, list):
            cells[node] = [self._element(node.other, element) for element in value]
        elif (cell := _cell(node, value)) is _UNFIT:
            raise Misfit(node, value)
        else:
            cells[node] = cell

    def _fill_object(self, node: Node, value: Any, cells: dict[Node, Any]) -> None:
        if not isinstance(value, dict) or (node.other and not node.members):
            if node.other is None:
                self._on_misfit(Misfit(node, value))
            else:
                self._fill(node.other, value, cells)
            return
        for key, inner in value.items():
            if key in node.members:
                self._fill(node.members[key], inner, cells)
            elif not self._layout.skips_other_keys:
                self._on_misfit(Misfit(node, inner, key))
        cells[node] = _children_of(node, cells)

    def _element(self, node: Node, value: object) -> Any:
        cells: dict[Node, Any] = {}
        self._fill(node, value, cells)
        if value is None and node.is_required:
            raise Misfit(node, None)
        return cells[node]


def _children_of(node: Node, cells: dict[Node, Any]) -> dict[str, Any]:
    for child in node.children:
        if child.is_required and cells.get(child) is None:
            raise Misfit(child, None)
    return {child.name: cells.get(child) for child in node.children}


def _cell(node: Node, value: Any) -> Any:
    form, is_number = node.form, type(value) in (int, float, Digits)
    if form is Form.JSON:
        return respelled(value)
    if form is Form.STRING and is_number:
        return json_text(value, lenient=True)
    if form is Form.STRING and isinstance(value, str):
        return _UNFIT if SURROGATE.search(value) else value
    if form is Form.FLOAT and is_number:
        return _float(value, node.bits)
    if form in (Form.SIGNED, Form.UNSIGNED):
        whole = _WHOLE.fullmatch(value.text) if isinstance(value, Digits) else None
        value = int(whole[1]) if whole else value
        least = -(2 ** (node.bits - 1)) if form is Form.SIGNED else 0
        return value if type(value) is int and 0 <= value - least < 2**node.bits else _UNFIT
    return value if form is Form.BOOL and isinstance(value, bool) else _UNFIT


def _float(number: int | float | Digits, bits: int) -> Any:
    if isinstance(number, float):
        return number  # NaN or Infinity
    if isinstance(number, int) and not -(2**63) <= number < 2**63:
        return _UNFIT
    real = float(str(number))
    if math.isinf(real) or (bits == 32 and abs(real) > _LARGEST_FLOAT32):
        return _UNFIT
    stored = struct.unpack("f", struct.pack("f", real))[0] if bits == 32 else real
    return _UNFIT if isinstance(number, int) and stored != number else real
