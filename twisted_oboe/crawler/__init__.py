"""A service that follows links out of JSON responses while they download."""

from ..errors import CrawlError
from ..interfaces import IFrontier, ISink
from .links import Follow
from .pages import Batch, Counts, Order, Page
from .redis import RedisFrontier
from .service import CrawlerService
from .sink import JSONLinesSink
from .sqlite import SQLiteFrontier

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
