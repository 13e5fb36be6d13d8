"""What all the parts of one run share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.web.iweb import IAgent

from ..streaming.options import StreamOptions
from .frontiers.extras import IFrontierExtras
from .origins import Origins
from .plan import CrawlOptions, Rules, digest
from .waiting import log


@dataclass
class Context:
    reactor: Any
    rules: Rules
    origins: Origins
    options: CrawlOptions
    frontier: Any
    extras: IFrontierExtras | None  # None with a user's own frontier
    sink: Any
    agent: IAgent
    stream_options: StreamOptions
    stats: Counter[str] = field(default_factory=Counter)
    borrowed: set[str] = field(default_factory=set)  # redirects' targets that are being fetched
    nudge: Callable[[], None] = lambda: None  # there may be a page to take, or room for one

    def __post_init__(self) -> None:
        self.fingerprints = self.rules.fingerprints(self.options, self.origins.guests)
        self.fingerprint = digest(repr(self.fingerprints))

    def sleep(self, seconds: float) -> Deferred[None]:
        return deferLater(self.reactor, seconds)

    def warn_once(self, kind: str, message: str, **fields: object) -> None:
        self.stats[kind] += 1
        if self.stats[kind] == 1:
            log.warn(message, **fields)
