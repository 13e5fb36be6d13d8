"""Random rows as text, and the check that a table has exactly their values."""

import json
import math
import os
import random
from decimal import Decimal

SEEDS = int(os.environ.get("SEEDS", 150))
KEYS = ["a", "b", "id", "ID", "value", "a.b", "é", 'q"', "a long key of many bytes", "c\\", "n\n"]
STRINGS = ["", "x", "1", "a,b", 'say "hi"', "a\tb", "a\nb", "é😀", "c:\\d", "=1", "x;=1", "-5.00"]
STRINGS += ["longer than a view can hold itself", " @x", "a;\u3000＋", "\0", "/", "\u2028"]
STRINGS += ["\\ud800", "\\😀\\\\", '한"' * 150]
SCALARS = {
    "bool": ["true", "false"],
    "int": ["0", "-0", "7", "-12", "123456789012345", "9007199254740992"],
    "wide": ["9007199254740993", "-9223372036854775808", "1"],
    "float": ["0.5", "1.50", "-0.0", "1e2", "2E-7", "3", "0.10000000000000001", "1e-400"],
    "odd": ["1e400", "9223372036854775808", '"\\ud800"', "0.1234567890123456780", "5e-324"],
}


def some_type(rng, depth=0):
    kind = rng.choice([*SCALARS, "string", "string", *["list", "object", "mixed"] * (depth < 3)])
    if kind == "object":
        return some_object_type(rng, depth)
    if kind in ("list", "mixed"):
        return kind, [some_type(rng, depth + 1) for _ in range(1 + (kind == "mixed"))]
    return kind, None


def some_object_type(rng, depth=0):
    return "object", {key: some_type(rng, depth + 1) for key in rng.sample(KEYS, rng.randrange(6))}


def text_of(rng, kind_and_parts, blanks=("", "", "", " ")):
    kind, parts = kind_and_parts
    if rng.random() < 0.1:
        return "null"
    if kind == "mixed":
        return text_of(rng, rng.choice(parts), blanks)
    if kind in SCALARS:
        return rng.choice(SCALARS[kind])
    if kind == "string":
        return json.dumps(rng.choice(STRINGS), ensure_ascii=rng.random() < 0.5)
    gap = rng.choice(blanks)
    if kind == "list":
        items = [text_of(rng, parts[0], blanks) for _ in range(rng.randrange(4))]
        return f"[{gap}{f'{gap},{gap}'.join(items)}{gap}]"
    keys = [key for key in parts if rng.random() < 0.8]
    if rng.random() < 0.2:
        rng.shuffle(keys)
    keys += keys[:1] * (rng.random() < 0.02)
    items = [
        f"{json.dumps(key, ensure_ascii=rng.random() < 0.5)}{gap}:{gap}"
        + text_of(rng, parts[key], blanks)
        for key in keys
    ]
    return f"{{{gap}{f'{gap},{gap}'.join(items)}{gap}}}"


def some_rows(seed, blanks=("", "", "", " ")):
    rng = random.Random(seed)
    kind = some_object_type(rng) if seed % 4 else some_type(rng)
    return [text_of(rng, kind, blanks) for _ in range(rng.choice([1, 3, 30, 200]))]


def exactly(text):
    return json.loads(text, parse_float=Decimal)


def is_json(field):
    return (field.metadata or {}).get(b"twisted_oboe") == b"json"


def check_cell(field, cell, value):
    """`value` has its floats as decimals."""
    if value is None:
        assert cell is None
    elif is_json(field):
        assert repr(_plain(exactly(cell))) == repr(_plain(value))
    elif isinstance(value, list):
        for inner, each in zip(cell, value, strict=True):
            check_cell(field.type.value_field, inner, each)
    elif isinstance(value, dict):
        assert value.keys() <= cell.keys()
        for inner in field.type:
            check_cell(inner, cell[inner.name], value.get(inner.name))
    elif isinstance(value, Decimal):
        assert repr(cell) == repr(float(value)) and math.isfinite(cell)
    else:
        assert cell == value and isinstance(cell, bool) == isinstance(value, bool)


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.normalize() if isinstance(value, Decimal) else value


def cells_of(values):
    """For each value, what each column has. `None` names that of matches which are no objects."""
    has_keys = any(isinstance(value, dict) and value for value in values)
    return [value if has_keys and isinstance(value, dict) else {None: value} for value in values]


def names_of(rows):
    """The columns in the order first seen, by their keys."""
    keys = list({key: 0 for row in rows for key in row if key or row[key] is not None}) or [None]
    return {key: key or ("value_2" if "value" in keys else "value") for key in keys}


def check_table(table, texts):
    table.validate(full=True)
    rows = cells_of(list(map(exactly, texts)))
    names = names_of(rows)
    assert table.column_names == list(names.values())
    for got, row in zip(table.to_pylist(), rows, strict=True):
        for key, name in names.items():
            check_cell(table.schema.field(name), got[name], row.get(key))
