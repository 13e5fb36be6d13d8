"""The mark from which a later round asks only for what is new."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from ..patterns.comparison import less
from ..patterns.fields import field_path, find


@dataclass(frozen=True)
class Since:
    """Sets `param` on the start requests to the greatest `field` in earlier rounds' records."""

    param: str
    field: str

    def __post_init__(self) -> None:
        field_path(self.field)
        if not (isinstance(self.param, str) and self.param):
            raise ValueError("param must be a str that is not empty")


class HighMark:
    """The greatest value of a field, and whether one was less than the one before it."""

    def __init__(self, since: Since, latest: Any) -> None:
        self.greatest: Any = None
        self.latest = latest
        self.has_fallen = False
        self._field = since.field

    def see(self, record: object) -> None:
        value = find(record, field_path(self._field), None)
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal):
            raise ValueError(f"a record's {self._field} is neither a number nor a string")
        if self.latest is not None and isinstance(value, str) != isinstance(self.latest, str):
            raise ValueError(f"the records' {self._field} is a number in some, a string in others")
        self.has_fallen |= less(value, self.latest)
        self.latest = value
        if is_above(value, self.greatest):
            self.greatest = value


def is_above(value: Any, mark: Any) -> bool:
    return mark is None or less(mark, value)
