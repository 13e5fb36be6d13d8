"""What a page's fault means for it, and for its host."""

import re

from ...errors import HTTPStatusError, IncompleteJSON, OboeError, TransportError
from ...streaming.http.retries import asked_wait, is_transient
from ..pages import Page
from .download import PageSaysError

GONE = (404, 410)

_LONGEST_REASON = 500
# Format 1 stored only the reason.
_TRANSIENT_REASON = re.compile(r"answered (401|408|429|5\d\d)|connect|timeout\)|the input ends|TLS")


def status_of(error: BaseException) -> int:
    return error.status if isinstance(error, HTTPStatusError) else 0


def reason_of(error: Exception) -> str:
    reason = str(error) if isinstance(error, OboeError) else f"{type(error).__name__}: {error}"
    return reason[:_LONGEST_REASON]


def deserves_retry(error: Exception) -> bool:
    return is_transient(error) or isinstance(error, PageSaysError) or _is_rate_limit(error)


def may_be_the_hosts(error: Exception) -> bool:
    if isinstance(error, HTTPStatusError):
        return error.status in (401, 429) or error.status >= 500 or _is_rate_limit(error)
    return isinstance(error, TransportError | IncompleteJSON)


def failed_in_passing(page: Page) -> bool:
    if page.notes.cause is None:
        return _TRANSIENT_REASON.search(page.reason or "") is not None
    return page.notes.cause == "transient"


def _is_rate_limit(error: Exception) -> bool:
    return (
        isinstance(error, HTTPStatusError)
        and error.status == 403
        and asked_wait(error.status, error.headers, 0) is not None
    )
