"""Which faults deserve another attempt, and when."""

import random
from datetime import UTC
from email.utils import parsedate_to_datetime

from twisted.web.http_headers import Headers

from ...errors import HTTPStatusError, IncompleteJSON, TransportError

LONGEST_BACKOFF = 300
LONGEST_RETRY_AFTER = 24 * 60 * 60
_RECENT_MOMENT = 10**9


def may_pass(status: int) -> bool:
    return status in (408, 429) or status >= 500


def is_transient(error: BaseException) -> bool:
    if isinstance(error, HTTPStatusError):
        return may_pass(error.status)
    # Without a length, a cut connection shows only as JSON that ends too soon.
    return isinstance(error, TransportError | IncompleteJSON)


def backoff(first: float, attempts: int, longest: float = LONGEST_BACKOFF) -> float:
    """Twice as long after each failed attempt, and from half of that to all of it."""
    return min(first * 2.0 ** min(attempts - 1, 64), longest) * random.uniform(0.5, 1)


def retry_after(headers: Headers, now: float) -> float | None:
    """The seconds that the server asks for. A date is read against its own clock, if it tells."""
    value = headers.getRawHeaders(b"retry-after", [b""])[0].strip()
    if value.isdigit():
        return min(float(value), LONGEST_RETRY_AFTER)
    if (then := _timestamp(value)) is None:
        return None
    return max(0, min(then - server_time(headers, now), LONGEST_RETRY_AFTER))


def asked_wait(status: int, headers: Headers, now: float) -> tuple[float, str] | None:
    """For how long a response asks that its whole origin be left alone, and by which header."""
    if status in (403, 429, 503) and (seconds := retry_after(headers, now)) is not None:
        return seconds, "Retry-After"
    for prefix in (b"X-RateLimit-", b"RateLimit-"):
        remaining = headers.getRawHeaders(prefix + b"Remaining")
        if remaining and _number(remaining[0]) == 0:
            reset = _number(headers.getRawHeaders(prefix + b"Reset", [b""])[0])
            if reset is not None:
                return _until_reset(reset, headers, now), f"{prefix.decode()}Remaining"
    return None


def _until_reset(reset: float, headers: Headers, now: float) -> float:
    """Servers give it as a wait, or as a moment in seconds or in milliseconds."""
    if reset > _RECENT_MOMENT:
        moment = reset / 1000 if reset > 1000 * _RECENT_MOMENT else reset
        reset = moment - server_time(headers, now)
    return max(0, min(reset, LONGEST_RETRY_AFTER))


def _number(value: bytes) -> float | None:
    return float(value) if value.strip().replace(b".", b"", 1).isdigit() else None


def server_time(headers: Headers, now: float) -> float:
    return _timestamp(headers.getRawHeaders(b"date", [b""])[0]) or now


def _timestamp(value: bytes) -> float | None:
    try:
        moment = parsedate_to_datetime(value.decode("latin-1"))
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
