"""A page's rows on their way to a table, which gets all of them or none."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import IO, Any, NamedTuple

from ...json_lines import json_text
from ...patterns.fields import field_path, find

_IN_MEMORY = 2**21

Waiting = tuple[
    Any, Any, str | None, str | None
]  # a key, a value, and a `Row`'s version and handed


class PrimaryKey:
    """With `names`, the rows have been made of fields, whose names may have dots."""

    def __init__(self, given: str | Sequence[str], names: Sequence[str] = ()) -> None:
        self.fields = [given] if isinstance(given, str) else list(given)
        if not self.fields:
            raise ValueError("a primary key needs at least one field")
        self.paths = [((f, None),) if f in names else field_path(f) for f in self.fields]
        self._name = self.paths[0][0][0] if list(map(len, self.paths)) == [1] else None
        for field, path in zip(self.fields, self.paths, strict=True):
            if names and path[0][0] not in names:
                raise ValueError(f"the key {field!r} is read from the row, but is not in fields")

    def __str__(self) -> str:
        return self.fields[0] if len(self.fields) == 1 else json_text(self.fields)

    def of(self, row: object) -> str | int | float:
        """Several values are the text of an array."""
        if type(row) is dict and type(usual := row.get(self._name)) in (str, int):
            return usual  # type: ignore[return-value]
        values = [find(row, path, None) for path in self.paths]
        for field, value in zip(self.fields, values, strict=True):
            is_fit = type(value) in (str, int) or isinstance(value, float | Decimal)
            if not is_fit or value != value:
                raise ValueError(f"a record has no string or number as its key {field!r}")
        if len(values) > 1:
            return json_text(values)
        return str(values[0]) if isinstance(values[0], Decimal) else values[0]


class Row(NamedTuple):
    key: Any  # as it is stored
    text: str | None  # None if the server has it no more, or `where` turns it down
    version: str | None = None  # its `since` field, as JSON
    handed: str | None = None  # what its children need of it, as JSON
    shown: str | None = None  # for the view, if the database cannot look into `text`


class Stamp(NamedTuple):
    """When a page was asked for. A round is known by when it began."""

    round: float
    sent: float


class Draft:
    """`unchanged` are the keys that a 304 stands for.

    Records are `waiting` until their sink makes rows of them: at once, if the draft `is_eager`.
    """

    def __init__(self, url: str, stamp: Stamp, parent: Any = None, is_eager: bool = True) -> None:
        self.waiting: list[Waiting] = []
        self.is_eager = is_eager
        self.url = url
        self.stamp = stamp
        self.parent = parent  # its key
        self.unchanged: list[Any] = []
        self.kinds: dict[str | None, int] = {}  # see `columns.py`
        self.count = 0
        self._rows: list[Row] = []
        self._size = 0
        self._file: IO[bytes] | None = None
        self._spilled = 0

    def add(self, rows: list[Row]) -> int:
        """Gives about how many bytes they take."""
        self._rows += rows
        self.count += len(rows)
        self._size += (size := sum([100 + len(row.text or "") for row in rows]))
        if self._size > _IN_MEMORY:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            pickle.dump(self._rows, self._file)
            self._rows, self._size = [], 0
            self._spilled += 1
        return size

    def batches(self) -> Iterator[list[Row]]:
        if self._file is not None:
            self._file.seek(0)
            yield from (pickle.load(self._file) for _ in range(self._spilled))
        yield self._rows


class PageURL(str):
    """What the crawler passes to `write`. So even through a subclass, a row joins its page's draft.

    The rest is about the record that is being written.
    """

    draft: Draft
    version: str | None = None
    handed: str | None = None
