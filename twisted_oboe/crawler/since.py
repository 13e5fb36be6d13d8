"""Marks: the values from which a later round asks only for what is new."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from email.utils import format_datetime, parsedate_to_datetime
from typing import Any

from ..json_lines import exact_float
from ..patterns.comparison import less
from ..patterns.fields import OF_PATH, compile_fields

LEEWAY = 60  # seconds by which a server's clocks may differ

_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:([Tt ])\d\d:\d\d(:\d\d)?([.,]\d+)?( ?[-+][\d:]+|[Zz])?)?", re.A
)
_HTTP = re.compile(r"[A-Z][a-z]{2}, \d\d? [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d \S+", re.A)
_NUMERAL = re.compile(r"[0-9]+(\.[0-9]+)?")
_LIKE_A_COUNTER = re.compile(
    r"(?i:(\A|[\W_])(id|seq\w*|version|rev\w*|offset|number|position))\Z|Id\Z"
)
_FARTHEST_ZONE = 14 * 3600


@dataclass(frozen=True)
class Since:
    """Sets `param` on the start requests to the greatest `field` in earlier rounds' records.

    A field outside the records, such as `!.last_seq`, is a token, of which the last counts.
    """

    param: str
    field: str

    def __post_init__(self) -> None:
        if compile_fields([self.field])[0][1].level == OF_PATH:
            raise ValueError("the field of since is a path, such as updated_at or !.last_seq")
        if not (isinstance(self.param, str) and self.param):
            raise ValueError("param must be a str that is not empty")


def moment_of(value: object) -> datetime | None:
    """Of a date in ISO 8601 or as in HTTP. Without a zone, it has none."""
    try:
        if isinstance(value, str) and _ISO.fullmatch(value):
            return datetime.fromisoformat(value.upper())
        if isinstance(value, str) and _HTTP.fullmatch(value):
            return parsedate_to_datetime(value)
    except ValueError:
        pass
    return None


def is_above(value: Any, mark: Any) -> bool:
    """Dates compare as moments, and numbers as numbers, also where both are in strings."""
    if isinstance(value, str) and isinstance(mark, str):
        new, old = moment_of(value), moment_of(mark)
        if new and old and (new.tzinfo is None) == (old.tzinfo is None) and new != old:
            return new > old
        if _NUMERAL.fullmatch(value) and _NUMERAL.fullmatch(mark):
            return Decimal(value) > Decimal(mark)
    return mark is None or less(mark, value)


class Calendar:
    """Tells for a field's values when they were, at the earliest."""

    def __init__(self, field: str) -> None:
        self._may_be_unix_time = not _LIKE_A_COUNTER.search(field)

    def time_of(self, value: Any) -> float:
        """0 if it is no date or Unix time."""
        if (moment := moment_of(value)) is not None:
            leeway = _FARTHEST_ZONE * (moment.tzinfo is None)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - leeway
        if not self._may_be_unix_time or (isinstance(value, str) and not _NUMERAL.fullmatch(value)):
            return 0
        number = float(value) if abs(Decimal(value)) < 1e21 else 0
        while number >= 1e12:  # It counts ms, or less.
            number /= 1000
        return number if number >= 1e9 else 0


def earlier(mark: Any, by: float) -> Any:
    """In the same form as `mark`, or `None` if nothing can be taken from that."""
    if not isinstance(mark, str) or _NUMERAL.fullmatch(mark):
        text = format(Decimal(str(mark)) - Decimal(str(by)), "f")
        if "." not in str(mark):
            text = str(int(Decimal(text).to_integral_value("ROUND_FLOOR")))
        text = "0" if text.startswith("-") and not str(mark).startswith("-") else text
        return text if isinstance(mark, str) else exact_float(text) if "." in text else int(text)
    if (moment := moment_of(mark)) is None or moment.year < 1000:
        return None
    moment -= timedelta(seconds=by)
    if (iso := _ISO.fullmatch(mark)) is None:
        return format_datetime(
            moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC), True
        )
    separator, seconds, fraction, zone = iso.groups()[1:]
    clock = f"{separator}{moment:%H:%M}{f'{moment::%S}' if seconds else ''}" if separator else ""
    digits = (
        fraction[0] + f"{moment:%f}".ljust(len(fraction), "0")[: len(fraction) - 1]
        if fraction
        else ""
    )
    return f"{moment:%Y-%m-%d}{clock}{digits}{zone or ''}"
