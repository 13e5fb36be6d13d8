"""A service that follows links out of JSON responses while they download."""

from ..errors import CrawlError
from ..interfaces import IFrontier, ISink
from .config.paginators import Cursor, NextURL, Offset, PageNumber
from .config.resource import Resource
from .fetching.links import Follow
from .frontiers.redis import RedisFrontier
from .frontiers.sqlite import SQLiteFrontier
from .pages import Batch, Counts, Order, Page
from .service import CrawlerService
from .since import Since
from .sinks.json_lines import JSONLinesSink
from .sinks.sqlite import SQLiteSink

__all__ = [
    "Batch",
    "Counts",
    "CrawlError",
    "CrawlerService",
    "Cursor",
    "Follow",
    "IFrontier",
    "ISink",
    "JSONLinesSink",
    "NextURL",
    "Offset",
    "Order",
    "Page",
    "PageNumber",
    "RedisFrontier",
    "Resource",
    "SQLiteFrontier",
    "SQLiteSink",
    "Since",
]
