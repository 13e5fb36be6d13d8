"""A feed's connections in a row: how long to wait, when to warn, and when to give up."""

from collections.abc import Callable

from ...errors import HTTPStatusError, ReportedError
from ...input.framing import Resumption
from ...parsing.account import Yield
from ..options import Reconnect
from .retries import backoff, retry_after

_ALARMING = 3
_LONG_POLL = 1  # seconds; a response that is empty and ends well after so long was only idle


class Attempts:
    def __init__(self, policy: Reconnect, resumption: Resumption, now: Callable[[], float]) -> None:
        self._policy = policy
        self._resumption = resumption
        self._now = now
        self._last_id = resumption.last_id
        self._lasted: float | None = None  # None if no good response came
        self._fruitless = self._failed = self._waits = 0

    @property
    def are_used_up(self) -> bool:
        return self._fruitless == self._policy.attempts

    @property
    def are_alarming(self) -> bool:
        return self._failed >= _ALARMING

    def connection_ended(self, began: float | None) -> None:
        self._lasted = None if began is None else self._now() - began

    def count(self, brought: Yield, fault: BaseException | None) -> None:
        last_id, lasted = self._resumption.last_id, self._lasted
        is_reported = isinstance(fault, ReportedError)
        # An ID that came with an error shows no progress, as a server may number those too.
        is_new_id = last_id not in (self._last_id, brought.complaint_id, None) and not is_reported
        self._last_id = last_id
        has_lasted = lasted is not None and lasted >= self._policy.max_backoff > 0
        if brought.has_match or is_new_id or has_lasted:
            self._waits = 0
        if brought.values or is_new_id:
            self._fruitless = self._failed = 0
            return
        self._fruitless += 1
        was_idle = fault is None and ((lasted or 0) >= _LONG_POLL or self._resumption.retry)
        was_sound = (was_idle or has_lasted) and not is_reported and brought.complaint is None
        self._failed = 0 if was_sound else self._failed + 1

    def wait_after(self, error: object) -> float:
        policy, retry = self._policy, self._resumption.retry
        self._waits += 1
        if retry == 0 and self._waits == 1 and not self._fruitless:
            return 0
        seconds = max(backoff(retry or policy.backoff, self._waits, policy.max_backoff), retry or 0)
        if isinstance(error, HTTPStatusError):
            return max(seconds, retry_after(error.headers, self._now()) or 0)
        return seconds
