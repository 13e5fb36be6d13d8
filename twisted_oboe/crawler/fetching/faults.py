"""What a page's fault means for it, and for its host."""

import re
from collections.abc import Awaitable
from typing import Any

from twisted.internet.defer import CancelledError

from ...errors import (
    CrawlError,
    HTTPStatusError,
    IncompleteJSON,
    OboeError,
    ReportedError,
    TransportError,
)
from ...streaming.http.retries import asked_wait, is_transient
from ..pages import Page

GONE = (404, 410)

_LONGEST_REASON = 500
# Format 1 stored only the reason.
_TRANSIENT_REASON = re.compile(r"answered (401|408|429|5\d\d)|connect|timeout\)|the input ends|TLS")


class Fatal(Exception):
    """Carries an error of the sink or the frontier past what handles those of a page."""


class BrokenChain(CrawlError):
    """There may be more pages, and no way to them. The page's own records are sound."""


class WrongPage(CrawlError):
    """It is not what the chain's pages are like. Another run may find it mended."""

    is_premature = False  # no page had shown yet what they are like


class NotReady(CrawlError):
    """A next page that was answered with 202."""


async def fatally(step: Awaitable[Any], but: type[BaseException] = CancelledError) -> None:
    try:
        await step
    except (CancelledError, but):
        raise
    except Exception as error:
        raise Fatal(error) from None


def status_of(error: BaseException) -> int:
    return error.status if isinstance(error, HTTPStatusError) else 0


def reason_of(error: Exception) -> str:
    reason = str(error) if isinstance(error, OboeError) else f"{type(error).__name__}: {error}"
    return reason[:_LONGEST_REASON]


def deserves_retry(error: Exception) -> bool:
    return (
        is_transient(error) or isinstance(error, ReportedError | NotReady) or _is_rate_limit(error)
    )


def may_be_the_hosts(error: Exception) -> bool:
    if isinstance(error, HTTPStatusError):
        return error.status in (401, 429) or error.status >= 500 or _is_rate_limit(error)
    return isinstance(error, TransportError | IncompleteJSON)


def cause_of(error: Exception, was_retried: bool) -> str:
    if isinstance(error, WrongPage):
        return "premature" if error.is_premature else "transient"
    if was_retried or may_be_the_hosts(error):
        return "transient"
    return "gone" if status_of(error) in GONE else "lasting"


def failed_in_passing(page: Page) -> bool:
    if page.notes.cause is None:
        return _TRANSIENT_REASON.search(page.reason or "") is not None
    return page.notes.cause in ("transient", "premature")


def _is_rate_limit(error: Exception) -> bool:
    return (
        isinstance(error, HTTPStatusError)
        and error.status == 403
        and asked_wait(error.status, error.headers, 0) is not None
    )
