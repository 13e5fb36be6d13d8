"""Streaming JSON for Twisted: name the nodes that you want, and get each as it arrives.

The names here, `interfaces`, `errors`, `crawler` and `testing` are public. The rest is private.
"""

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
from .parsing.engine import ENGINE
from .parsing.listeners import DROP, NULL
from .parsing.options import Limits
from .parsing.parser import Parser
from .parsing.scan import scan
from .parsing.tokenizer import Tokenizer
from .patterns.steps import ROOT
from .streaming.entry import OboeProtocol, delete, get, oboe, patch, post, put
from .streaming.iterators import items, partials

__version__ = "0.1.0"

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
    "scan",
]
