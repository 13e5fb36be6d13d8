"""Streaming JSON for Twisted: name the nodes that you want, and get each as it arrives.

The names here, `interfaces`, `errors`, `crawler` and `testing` are public. The rest is private.
"""

from .delivery.listeners import DROP, NULL
from .engine.choice import ENGINE
from .errors import (
    HTTPStatusError,
    IncompleteJSON,
    JSONSyntaxError,
    LimitExceeded,
    NoMatch,
    OboeError,
    PatternError,
    StreamTimeout,
    TransportError,
)
from .options import Limits
from .parsing.parser import Parser
from .parsing.scan import scan
from .parsing.tokenizer import Tokenizer
from .patterns.steps import ROOT
from .streaming.entry import OboeProtocol, delete, get, oboe, patch, post, put
from .streaming.iterators import items, partials
from .streaming.options import Reconnect
from .streaming.relay import relay
from .streaming.stream import Stream
from .version import __version__ as __version__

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
    "Parser",
    "PatternError",
    "Reconnect",
    "Stream",
    "StreamTimeout",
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
]
