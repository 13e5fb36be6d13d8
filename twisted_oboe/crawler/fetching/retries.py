"""Which faults deserve another attempt, and when."""

import random
from datetime import UTC
from email.utils import parsedate_to_datetime

from twisted.web.http_headers import Headers

from ...errors import HTTPStatusError, IncompleteJSON, TransportError

LONGEST_BACKOFF = 300
LONGEST_RETRY_AFTER = 24 * 60 * 60


def is_transient(error: BaseException) -> bool:
    if isinstance(error, HTTPStatusError):
        return error.status in (408, 429) or error.status >= 500
    # Without a length, a cut connection shows only as JSON that ends too soon.
    return isinstance(error, TransportError | IncompleteJSON)


def backoff(first: float, attempts: int) -> float:
    """Twice as long after each failed attempt, and from half of that to all of it."""
    return min(first * 2.0 ** min(attempts - 1, 64), LONGEST_BACKOFF) * random.uniform(0.5, 1)


def retry_after(headers: Headers, now: float) -> float | None:
    """The seconds that the server asks for. A date is read against its own clock, if it tells."""
    value = headers.getRawHeaders(b"retry-after", [b""])[0].strip()
    if value.isdigit():
        return min(float(value), LONGEST_RETRY_AFTER)
    if (then := _timestamp(value)) is None:
        return None
    now = _timestamp(headers.getRawHeaders(b"date", [b""])[0]) or now
    return max(0, min(then - now, LONGEST_RETRY_AFTER))


def _timestamp(value: bytes) -> float | None:
    try:
        moment = parsedate_to_datetime(value.decode("latin-1"))
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
