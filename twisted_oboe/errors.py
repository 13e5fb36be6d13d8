"""Everything that twisted-oboe raises about a pattern, an input, a connection or a crawl."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twisted.web.http_headers import Headers

__all__ = [
    "CrawlError",
    "HTTPStatusError",
    "IncompleteJSON",
    "JSONSyntaxError",
    "LimitExceeded",
    "NoMatch",
    "OboeError",
    "OboeWarning",
    "PatternError",
    "ReportedError",
    "StreamTimeout",
    "TransportError",
]

# Every argument after the message has a default, which is what lets these be pickled.


class OboeError(Exception):
    """The base of all errors of this package."""


class PatternError(OboeError, ValueError):
    """A pattern cannot be used. `position` is an index into `pattern`."""

    def __init__(self, message: str, pattern: object = None, position: int = 0) -> None:
        super().__init__(message)
        self.pattern = pattern
        self.position = position


class JSONSyntaxError(OboeError, ValueError):
    """The input is not JSON.

    `offset` counts bytes from 0; `line` and `column` count from 1, the column in characters.
    `path` leads to the node that was being read.
    """

    def __init__(
        self,
        message: str,
        offset: int = 0,
        line: int = 1,
        column: int = 1,
        path: tuple[str | int, ...] = (),
        expected: str = "",
    ) -> None:
        super().__init__(message)
        self.offset = offset
        self.line = line
        self.column = column
        self.path = path
        self.expected = expected


class IncompleteJSON(JSONSyntaxError):
    """The input ended before its JSON did."""


class LimitExceeded(OboeError):
    """The input passed a bound. `limit` is its name, such as `"max_depth"`."""

    def __init__(self, message: str, limit: str = "") -> None:
        super().__init__(message)
        self.limit = limit


class HTTPStatusError(OboeError):
    """The status was outside 2xx. `body` is its first MiB, and `json` that parsed, or `None`."""

    def __init__(
        self,
        message: str,
        status: int = 0,
        headers: "Headers | None" = None,
        body: bytes = b"",
        json: object = None,
    ) -> None:
        from twisted.web.http_headers import Headers

        super().__init__(message)
        self.status = status
        self.headers = Headers() if headers is None else headers
        self.body = body
        self.json = json


class ReportedError(OboeError):
    """The input says that something went wrong: the pattern `error` holds. `value` is its match."""

    def __init__(self, message: str, value: object = None) -> None:
        super().__init__(message)
        self.value = value


class TransportError(OboeError):
    """The bytes could not be fetched, or came damaged. `__cause__` is the error beneath."""


class StreamTimeout(TransportError):
    """`timeout` or `idle_timeout` ran out."""


class NoMatch(OboeError):
    """The stream ended without the node that `node(pattern)` was waiting for."""

    def __init__(self, message: str, pattern: object = None) -> None:
        super().__init__(message)
        self.pattern = pattern


class CrawlError(OboeError):
    """A crawl's state or output is unusable. Unfinished pages stay queued."""


class OboeWarning(UserWarning):
    """Reading goes on, but something may be missing or come twice."""
