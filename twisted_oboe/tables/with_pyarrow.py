"""Schemas and batches for the Python engine, which has pyarrow make them."""

import struct
from collections.abc import Iterable
from typing import Any

from .layout import NULLABLE, TYPES, ArrowField, Layout

try:
    import pyarrow
except ImportError as error:
    raise ImportError(
        "without the C engine, tables need pyarrow: pip install 'twisted-oboe[arrow]'"
    ) from error

_LISTS = {"+l": pyarrow.list_, "+L": pyarrow.large_list}
_SCALARS = {code: pyarrow.type_for_alias(t.name) for code, t in TYPES.items() if code[0] != "+"}


def schema_of(layout: Layout) -> Any:
    root = layout.described
    return pyarrow.schema(map(_field, root.children), _pairs(root.metadata))


def batch_of(layout: Layout, rows: list[dict[str, Any]]) -> Any:
    return pyarrow.RecordBatch.from_pylist(rows, schema_of(layout))


def stream_of(layout: Layout, batches: Iterable[Any]) -> object:
    return pyarrow.RecordBatchReader.from_batches(schema_of(layout), batches).__arrow_c_stream__()


def described(schema: object) -> ArrowField:
    given = pyarrow.schema(schema)
    return ArrowField("+s", "", _packed(given.metadata), 0, tuple(map(_described, given)))


def _field(field: ArrowField) -> Any:
    children = [_field(child) for child in field.children]
    if field.format in _LISTS:
        kind = _LISTS[field.format](children[0])
    else:
        kind = pyarrow.struct(children) if field.format == "+s" else _SCALARS[field.format]
    pairs = _pairs(field.metadata)
    return pyarrow.field(field.name, kind, bool(field.flags & NULLABLE), pairs)


def _described(field: Any) -> ArrowField:
    kind, metadata = field.type, field.metadata
    if getattr(kind, "extension_name", None) == "arrow.json":
        kind, metadata = kind.storage_type, {b"twisted_oboe": b"json"}
    children = [kind.field(at) for at in range(kind.num_fields)]
    known = _SCALARS | {"+s": pyarrow.struct(children)}
    known |= {code: make(children[0]) for code, make in _LISTS.items() if children}
    format = next((code for code, each in known.items() if each == kind), str(kind))
    flags = NULLABLE * field.nullable
    return ArrowField(
        format, field.name, _packed(metadata), flags, tuple(map(_described, children))
    )


def _packed(pairs: dict[bytes, bytes] | None) -> bytes:
    texts = [struct.pack("=i", len(text)) + text for pair in (pairs or {}).items() for text in pair]
    return struct.pack("=i", len(texts) // 2) + b"".join(texts) if texts else b""


def _pairs(packed: bytes) -> dict[bytes, bytes] | None:
    texts, at = [], 4
    while at < len(packed):
        end = at + 4 + struct.unpack_from("=i", packed, at)[0]
        texts.append(packed[at + 4 : end])
        at = end
    return dict(zip(texts[::2], texts[1::2], strict=True)) or None
