"""A service that follows links out of JSON responses while they download."""

from ..errors import CrawlError
from ..interfaces import IFrontier, ISink
from .fetching.links import Follow
from .frontiers.redis import RedisFrontier
from .frontiers.sqlite import SQLiteFrontier
from .pages import Batch, Counts, Order, Page
from .service import CrawlerService
from .sinks.json_lines import JSONLinesSink

__all__ = [
    "Batch",
    "Counts",
    "CrawlError",
    "CrawlerService",
    "Follow",
    "IFrontier",
    "ISink",
    "JSONLinesSink",
    "Order",
    "Page",
    "RedisFrontier",
    "SQLiteFrontier",
]
