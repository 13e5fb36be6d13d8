"""What every part of the crawler needs: its log, and a way to wait for any result."""

import inspect
from typing import Any

from twisted.logger import Logger

from ..streaming.awaiting import as_deferred

log = Logger(namespace="twisted_oboe.crawler")


async def settled(result: object) -> Any:
    """A result of a sink, a frontier or a user's function."""
    return await as_deferred(result) if inspect.isawaitable(result) else result
