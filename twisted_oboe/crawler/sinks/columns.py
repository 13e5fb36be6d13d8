"""The view over a table's JSON: a typed column for each top-level member that has been seen."""

import itertools
import json
import math
import re
from dataclasses import astuple, dataclass
from decimal import Decimal
from typing import Any

from ...input.encoding import storable
from ...json_lines import json_lines, json_text
from ...tables.found_schema import readable
from ...tables.survey import Saw, kind_of
from ..waiting import log
from .database import Database, literal, quoted

MOST_COLUMNS = 1000  # Both databases take somewhat more.

_QUICK = {type(None): 0, str: Saw.STRING.value, int: Saw.INTEGER.value}
_QUICK |= {
    bool: Saw.BOOL.value,
    float: Saw.FLOAT.value,
    list: Saw.ARRAY.value,
    dict: Saw.OBJECT.value,
}
_NUMBERS_ALIKE = bytes.maketrans(b"123456789E+", b"000000000e-")
_ODD_ESCAPE = re.compile(rb"\\u(?:0000|d[89a-f])")
_PLAIN_KEY = re.compile(r"[^\"\\\0-\x1f]+")
_INTEGERS = Saw.INTEGER | Saw.WIDE_INTEGER
# The first that takes all of a column's kinds is its type in PostgreSQL.
_TYPES = {
    "text": Saw.STRING.value,
    "boolean": Saw.BOOL.value,
    "bigint": _INTEGERS,
    "double precision": Saw.INTEGER | Saw.FLOAT,
    "numeric": _INTEGERS | Saw.FLOAT | Saw.HUGE_NUMBER,
    "jsonb": -1,
}
_GUARDS = {
    "text": "jsonb_typeof({0}) = 'string'",
    "boolean": "jsonb_typeof({0}) = 'boolean'",
    "bigint": "({0})::text ~ '^-?[0-9]{{1,19}}$' AND ({0})::text ~ '^-?([0-8].*|.{{1,18}})$'",
    "double precision": "jsonb_typeof({0}) = 'number' AND length(({0})::text) < 300",
    "numeric": "jsonb_typeof({0}) = 'number'",
}


def encoded(
    rows: tuple[Any, ...], kinds: dict[str | None, int], is_sqlite: bool
) -> tuple[list[str], list[str | None]]:
    """The rows' texts, and those for the view that differ. Their members' kinds go into `kinds`."""
    block = json_lines(rows)
    texts, has_odd = block.decode().split("\n")[:-1], _may_be_odd(block)
    shown: list[str | None] = [None] * len(rows)
    seen = set()
    for at, row in enumerate(rows):
        if is_odd := has_odd and _may_be_odd(texts[at].encode()):
            if "NaN" in texts[at]:  # It is no JSON, and only `lenient` lets it in.
                row = _tamed(row, lambda each: each == each or "NaN")
                texts[at] = storable(json_text(row))
            row = _tamed(row, _for_sqlite if is_sqlite else _for_postgres, _distinct_names)
            shown[at] = None if (text := json_text(row)) == texts[at] else text
        elif type(row) is dict:
            if (layout := (*row, *map(type, row.values()))) in seen:
                continue
            seen.add(layout)
        for key, value in row.items() if isinstance(row, dict) else [(None, row)]:
            kind = None if is_odd else _QUICK.get(type(value))
            kinds[key] = kinds.get(key, 0) | (kind_of(value) & ~Saw.NULL if kind is None else kind)
    return texts, shown


def _may_be_odd(text: bytes) -> bool:
    """Whether it may have a value that a database cannot take, or whose type is not its kind."""
    numbers = text.translate(_NUMBERS_ALIKE)
    return (
        any(map(numbers.__contains__, (b"0" * 16, b"0e000", b"0e-000", b"NaN", b"Infinity")))
        or _ODD_ESCAPE.search(text) is not None
    )


def _tamed(value: Any, tame: Any, names: Any = list) -> Any:
    """`tame` gives True for a scalar that is to stay."""
    if isinstance(value, dict):
        return dict(
            zip(names(value), (_tamed(v, tame, names) for v in value.values()), strict=True)
        )
    if isinstance(value, list):
        return [_tamed(each, tame, names) for each in value]
    return value if (other := tame(value)) is True else other


def _distinct_names(members: dict[str, Any]) -> list[str]:
    names: dict[str, None] = {}
    for key in members:
        name = readable(key)
        while name != key and (name in members or name in names):
            name += "_"
        names[name] = None
    return list(names)


def _for_postgres(value: object) -> object:
    if isinstance(value, str):
        return readable(value)
    if isinstance(value, float | Decimal) and not 0 < abs(float(value)) < math.inf:
        return value == 0 or json_text(value)
    return True


def _for_sqlite(value: object) -> object:
    return str(value) if type(value) is int and abs(value) >= 2**63 else _for_postgres(value)


@dataclass
class Column:
    key: str | None  # None for rows that are no objects
    name: str
    kinds: int
    type: str

    @property
    def fits(self) -> bool:
        return not self.kinds & ~_TYPES[self.type]


class View:
    """`text` is what is stored of it."""

    def __init__(self, database: Database, name: str, source: str, text: str) -> None:
        self._database = database
        self._name = name
        self._source = source  # a query for the live rows, as `j`
        self._columns = [Column(*each) for each in json.loads(text)]

    @property
    def text(self) -> str:
        return json.dumps(list(map(astuple, self._columns)))

    def widen(self, kinds: dict[str | None, int]) -> bool:
        """Whether anything is new. The view then shows it."""
        known = {column.key: column for column in self._columns}
        changed = [c for c in self._columns if kinds.get(c.key, 0) & ~c.kinds]
        for column in changed:
            column.kinds |= kinds[column.key]
        room = MOST_COLUMNS - len(known)
        new = [key for key in kinds if key not in known and (key is not None or kinds[key])]
        if 0 < room <= len(new):
            message = "{name} shows its first {most} members; all are in the table beneath it"
            log.warn(message, name=self._name, most=MOST_COLUMNS)
        for key in new[:room]:
            self._add(key, "value" if key is None else key, kinds[key])
        misfits = [each for each in changed if known[each.key] is each and not each.fits]
        if misfits and not self._database.is_sqlite:
            self._retype(misfits)
        if new[:room] or (misfits and not self._database.is_sqlite):
            self.create()
        return bool(changed or new[:room])

    def create(self) -> None:
        columns = ",\n  ".join(f"{self._value_of(c)} AS {quoted(c.name)}" for c in self._columns)
        view = f"VIEW {quoted(self._name)} AS SELECT\n  {columns}\nFROM ({self._source}) AS live"
        if self._database.is_sqlite:
            self._database.execute(f"DROP VIEW IF EXISTS {quoted(self._name)}")
        self._database.execute(f"CREATE {'OR REPLACE ' * (not self._database.is_sqlite)}{view}")

    def _add(self, key: str | None, wish: str, kinds: int) -> None:
        fold = str.casefold if self._database.is_sqlite else str
        taken, longest = {fold(c.name) for c in self._columns}, self._database.longest_name
        for suffix in itertools.chain([""], (f"_{number}" for number in itertools.count(2))):
            start = (wish or "_").encode()[: longest and longest - len(suffix)]
            if fold(name := start.decode(errors="ignore") + suffix) not in taken:
                self._columns.append(Column(key, name, kinds, _type_of(kinds)))
                return

    def _retype(self, misfits: list[Column]) -> None:
        """PostgreSQL changes a type only by dropping the view, which a user's own view forbids."""
        database: Any = self._database
        name = quoted(self._name)
        grants = database.execute(
            "SELECT privilege_type,"
            " CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END"
            " FROM pg_class, aclexplode(relacl) WHERE oid = to_regclass(?)",
            [name],
        ).fetchall()
        if database.attempt(f"DROP VIEW IF EXISTS {name}"):
            for column in misfits:
                column.type = _type_of(column.kinds)
            self.create()
            for privilege, grantee in grants:
                database.execute(f"GRANT {privilege} ON {name} TO {grantee}")
            return
        for column in misfits:
            self._add(column.key, column.name, column.kinds)
            log.warn(
                "another view depends on the type of {name}.{old}, so it is null where a value "
                "does not fit; the column {new} has all values",
                name=self._name,
                old=column.name,
                new=self._columns[-1].name,
            )

    def _value_of(self, column: Column) -> str:
        key = column.key
        if self._database.is_sqlite:
            if key is None:
                return "CASE json_type(j) WHEN 'object' THEN NULL ELSE json_extract(j, '$') END"
            if _PLAIN_KEY.fullmatch(key):
                return f"json_extract(j, {literal('$.' + quoted(key))})"
            return f"(SELECT e.value FROM json_each(j) AS e WHERE e.key = {literal(key)})"
        other = "CASE jsonb_typeof(j) WHEN 'object' THEN NULL ELSE j END"
        value = other if key is None else f"j -> {literal(key)}"
        if column.type == "jsonb":
            return f"nullif({value}, 'null'::jsonb)"
        typed = f"(({value}) #>> '{{}}')::{column.type}"
        return (
            typed
            if column.fits
            else f"CASE WHEN {_GUARDS[column.type].format(value)} THEN {typed} END"
        )


def _type_of(kinds: int) -> str:
    return next(name for name, takes in _TYPES.items() if not kinds & ~takes)
