"""Streaming JSON for Twisted: name the nodes that you want, and get each as it arrives.

The names here, `interfaces`, `errors`, `crawler` and `testing` are public. The rest is private.
"""

import importlib as _importlib
import typing as _typing

from .delivery.listeners import DROP, NULL
from .engine.choice import ENGINE
from .errors import (
    HTTPStatusError,
    IncompleteJSON,
    JSONSyntaxError,
    LimitExceeded,
    NoMatch,
    OboeError,
    OboeWarning,
    PatternError,
    ReportedError,
    StreamTimeout,
    TransportError,
)
from .options import Limits
from .parsing.scan import scan
from .patterns.steps import ROOT
from .version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from .parsing.parser import Parser
    from .parsing.tokenizer import Tokenizer
    from .streaming.entry import OboeProtocol, delete, get, oboe, patch, post, put
    from .streaming.iterators import items, partials
    from .streaming.options import Reconnect
    from .streaming.server.relay import relay
    from .streaming.server.site import StreamingSite
    from .streaming.stream import Stream
    from .tables.scan_arrow import scan_arrow

__all__ = [
    "DROP",
    "ENGINE",
    "NULL",
    "ROOT",
    "HTTPStatusError",
    "IncompleteJSON",
    "JSONSyntaxError",
    "LimitExceeded",
    "Limits",
    "NoMatch",
    "OboeError",
    "OboeProtocol",
    "OboeWarning",
    "Parser",
    "PatternError",
    "Reconnect",
    "ReportedError",
    "Stream",
    "StreamTimeout",
    "StreamingSite",
    "Tokenizer",
    "TransportError",
    "delete",
    "get",
    "items",
    "oboe",
    "partials",
    "patch",
    "post",
    "put",
    "relay",
    "scan",
    "scan_arrow",
]

# Imported when first used, so that reading a file does not wait for the HTTP stack.
_HOMES = {
    "Parser": "parsing.parser",
    "Tokenizer": "parsing.tokenizer",
    "Reconnect": "streaming.options",
    "Stream": "streaming.stream",
    "relay": "streaming.server.relay",
    "StreamingSite": "streaming.server.site",
    "scan_arrow": "tables.scan_arrow",
    **dict.fromkeys(("items", "partials"), "streaming.iterators"),
    **dict.fromkeys(
        ("OboeProtocol", "oboe", "get", "post", "put", "patch", "delete"), "streaming.entry"
    ),
}

if not _typing.TYPE_CHECKING:  # A type checker would take any misspelled name for one of these.

    def __getattr__(name: str) -> object:
        if name == "interfaces":
            return _importlib.import_module(".interfaces", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
