"""What all the parts of one run share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.web.iweb import IAgent

from ..streaming.options import StreamOptions
from .config.options import CrawlOptions
from .config.rules import Rules
from .fetching.origins import Origins
from .frontiers.extras import IFrontierExtras
from .rounds.rounds import Rounds
from .rounds.shapes import Shapes
from .rounds.texts import Texts
from .sinks.outputs import Output
from .waiting import log


@dataclass
class Context:
    """The dicts are by the names of the resources."""

    reactor: Any
    levels: list[list[Rules]]
    outputs: dict[str, Output]
    origins: Origins
    options: CrawlOptions
    frontier: Any
    extras: IFrontierExtras | None  # None with a user's own frontier
    agent: IAgent
    stream_options: dict[str, StreamOptions]
    stats: Counter[str] = field(default_factory=Counter)
    borrowed: set[str] = field(default_factory=set)  # redirects' targets that are being fetched
    nudge: Callable[[], None] = lambda: None  # there may be a page to take, or room for one
    is_stopping: bool = False

    def __post_init__(self) -> None:
        self.resources = {rules.name: rules for level in self.levels for rules in level}
        self.rounds = Rounds(self)
        self.shapes = Shapes(self)
        if self.extras is not None:
            self.texts = Texts(self.extras)

    @property
    def sinks(self) -> list[Any]:
        both = [sink for each in self.outputs.values() for sink in (each.sink, each.keeper)]
        return list({id(sink): sink for sink in both if sink is not None}.values())

    def be_patient(self, seconds: float | None) -> None:
        """With the state and the outputs, if their connections are lost."""
        if self.extras is not None:
            self.extras.patience = seconds
        for table in filter(None, (output.table for output in self.outputs.values())):
            table.database.patience = seconds

    def sleep(self, seconds: float) -> Deferred[None]:
        return deferLater(self.reactor, seconds)

    def warn_once(self, kind: str, message: str, **fields: object) -> None:
        self.stats[kind] += 1
        if self.stats[kind] == 1:
            log.warn(message, **fields)
