"""What a parse needs of Twisted, imported only once it does.

Most parses of a local file never do, and these imports take longer than reading 100 MB.
"""

import sys
from typing import TYPE_CHECKING, Any, TypeGuard

if TYPE_CHECKING:
    from twisted.internet.defer import Deferred
    from twisted.python.failure import Failure


def is_deferred(value: object) -> TypeGuard["Deferred[Any]"]:
    return isinstance(value, getattr(sys.modules.get("twisted.internet.defer"), "Deferred", ()))


def is_failure(value: object) -> TypeGuard["Failure"]:
    return isinstance(value, getattr(sys.modules.get("twisted.python.failure"), "Failure", ()))


def failure_of(error: BaseException) -> "Failure":
    from twisted.python.failure import Failure

    return Failure(error)


class _Log:
    """A `Logger`, for failures that have nobody to be given to, and for warnings."""

    observer: Any = None  # in place of the global one

    def __getattr__(self, name: str) -> Any:
        from twisted.logger import Logger

        return getattr(Logger("twisted_oboe", observer=self.observer), name)


log = _Log()
