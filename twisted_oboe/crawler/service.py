"""The crawler as a service."""

import importlib.util
import os
from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import Any, Self, Unpack

from twisted.application.service import Service
from twisted.internet.defer import Deferred, succeed
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import CannotListenError
from twisted.python.failure import Failure
from twisted.web.iweb import IAgent
from zope.interface.verify import verifyObject

from ..errors import CrawlError
from ..interfaces import IFrontier, ISink
from ..json_lines import exact_float
from ..patterns.compiler import Pattern
from ..streaming.http.agent import OwnAgent, check_files
from ..streaming.http.connection import Pool
from ..streaming.http.options import take_connection_options
from ..streaming.options import reactor_or_default, stream_options
from .config.file import read_config
from .config.options import CrawlKeywords, CrawlOptions
from .config.paginators import Paginator
from .config.resource import Resource, UnnamedResource
from .config.rules import levels_of
from .context import Context
from .fetching.links import Follow
from .fetching.origins import HeaderSource, Origins
from .frontiers.redis import RedisFrontier
from .frontiers.sqlite import SQLiteFrontier
from .pages import Counts
from .rounds.run import Run
from .since import Since
from .sinks.outputs import outputs_of
from .sinks.postgres import is_postgres
from .waiting import log, settled

_OWN_FRONTIERS = (SQLiteFrontier, RedisFrontier)


class CrawlerService(Service):
    """Fetches `start`, follows the matches of `follow`, and gives those of `emit` to `sink`.

    In place of those, it takes `resources`, whose tables are in `output`: the path of an SQLite
    file, or a `postgresql://` URL.

    `state` is the path of an SQLite file, a `redis://` URL or an `IFrontier`. `stopService` lets
    the pages in flight finish for `grace` seconds, and leaves the rest queued.
    """

    def __init__(
        self,
        *,
        start: Iterable[str] | str = (),
        follow: Iterable[Follow | Pattern] | Follow | Pattern = (),
        emit: Iterable[Pattern] | Pattern | None = None,
        sink: ISink | None = None,
        resources: Iterable[Resource] | None = None,
        output: str | os.PathLike[str] | None = None,
        state: str | os.PathLike[str] | IFrontier | None = None,
        allow: Iterable[str] | str = (),
        paginate: Iterable[Paginator] | Paginator = (),
        error: Pattern | None = None,
        json: Any = None,
        since: Since | None = None,
        headers: HeaderSource = None,
        cookies: bool = False,
        auth: tuple[str | bytes, str | bytes] | None = None,
        metrics: str | None = None,
        agent: IAgent | None = None,
        reactor: Any = None,
        **options: Unpack[CrawlKeywords],
    ) -> None:
        own = {"start": start, "emit": emit, "follow": follow, "paginate": paginate, "json": json}
        own |= {"error": error, "since": since, "sink": sink}
        self._levels = levels_of(_resources(resources, own))
        self._rules = [rules for level in self._levels for rules in level]
        homes = [url for rules in self._rules for url in rules.homes]
        self._origins = Origins(homes, allow, headers, auth, cookies)
        rest: dict[str, Any] = dict(options)
        self._connection = take_connection_options(rest, agent is not None)
        check_files(self._connection)
        self._options = CrawlOptions(**rest)
        self._frontier = frontier_of(_beside(output) if state is None else state, reactor)
        self._extras = (
            self._frontier._extras if isinstance(self._frontier, _OWN_FRONTIERS) else None
        )
        self._check_combination()
        self._outputs = outputs_of(self._rules, output, state_path_of(self._frontier), reactor)
        if metrics is not None and importlib.util.find_spec("prometheus_client") is None:
            raise ValueError("metrics need the extra: twisted-oboe[metrics]")
        self._metrics = metrics
        self._agent = agent
        self._reactor = reactor
        self._run: Run | None = None
        self._waiters: list[Deferred[Counts]] = []
        self._outcome: Counts | Failure | None = None

    @classmethod
    def from_config(cls, path: str | os.PathLike[str], **keywords: Any) -> Self:
        """The crawl of a TOML file. `keywords` are those of the constructor, and win over it."""
        config = read_config(path)
        modes: dict[str, Any] = {
            name: keywords.pop(name) for name in ("again", "every", "revisit") if name in keywords
        }
        return cls(**config.beside(modes).keywords(keywords.get("reactor")) | keywords)

    def startService(self) -> None:
        if self._run is not None:
            raise RuntimeError("the crawler is running, or has not finished stopping")
        Service.startService(self)
        context, pool = self._prepared(reactor_or_default(self._reactor))
        self._run, self._outcome = Run(context), None
        Deferred.fromCoroutine(self._crawl(self._run, pool)).addBoth(self._ended)

    def stopService(self) -> Deferred[None]:
        Service.stopService(self)
        if self._run is None:
            return succeed(None)
        stopped = self.when_done().addBoth(lambda _: None)
        self._run.stop()
        return stopped

    def when_done(self) -> Deferred[Counts]:
        """A new Deferred of the counts once nothing is left or it has stopped, or of its error."""
        waiter: Deferred[Counts] = Deferred()
        if self._outcome is None:
            self._waiters.append(waiter)
        else:
            waiter.callback(self._outcome)
        return waiter

    def _check_combination(self) -> None:
        options, resources = self._options, [rules.resource for rules in self._rules]

        def used(*names: str) -> dict[str, bool]:
            return {
                n: any(getattr(r, n) not in (None, (), False, "") for r in resources) for n in names
            }

        in_rounds = used("since", "total", "prune", "parent", "full_every")
        if options.revisit is not None and (name := next(filter(in_rounds.get, in_rounds), None)):
            raise ValueError(
                f"{name} works between rounds, so it goes with every or again, not revisit"
            )
        needs_more = used("paginate", "json") | in_rounds | {"a resource": used("name")["name"]}
        needs_more |= {name: bool(getattr(options, name)) for name in ("every", "again", "full")}
        needs_more["patience"] = options.patience is not None
        if self._extras is None and (name := next(filter(needs_more.get, needs_more), None)):
            raise ValueError(
                f"{name} needs more than IFrontier has; use an SQLite or a Redis state"
            )
        names = [resource.name for resource in resources]
        if options.only is not None and options.only not in names:
            raise ValueError(
                f"only must name a resource ({', '.join(names) or 'this crawl has none'})"
            )

    def _prepared(self, reactor: Any) -> tuple[Context, Any]:
        pool = Pool(reactor, self._options.per_host)
        agent = self._agent or OwnAgent(reactor, pool, self._connection, self._origins.home)
        streaming = {}
        for rules in self._rules:
            keywords = self._options.stream_options() | {"error": rules.resource.error}
            if self._outputs[rules.name].keeps_digits:
                keywords["parse_float"] = exact_float
            streaming[rules.name] = stream_options(keywords | {"reactor": reactor}, for_url=False)
        parts = (self._levels, self._outputs, self._origins, self._options, self._frontier)
        return Context(reactor, *parts, self._extras, agent, streaming), pool

    async def _crawl(self, run: Run, pool: Any) -> Counts:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(lambda: settled(pool.closeCachedConnections()))
            if self._metrics is not None:
                port = await _serve_metrics(run, self._metrics)
                stack.push_async_callback(lambda: settled(port.stopListening()))
            return await run.crawl()

    def _ended(self, outcome: Counts | Failure) -> None:
        if isinstance(outcome, Failure) and outcome.check(CrawlError):
            log.error("the crawl has stopped: {error}", error=outcome.value)
        elif isinstance(outcome, Failure):
            log.failure("the crawl has stopped", outcome)
        self._run, self._outcome = None, outcome
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            waiter.callback(outcome)


def _resources(given: Iterable[Resource] | None, own: dict[str, Any]) -> list[Resource]:
    if given is None:
        if own["emit"] is None:
            raise TypeError("a crawl needs start, emit and sink, or else resources")
        return [UnnamedResource("", **own)]
    for name, value in own.items():
        if value is not None and not (isinstance(value, tuple) and not value):
            raise TypeError(f"with resources, {name} belongs to a Resource")
    return list(given)


def _beside(output: Any) -> str:
    if output is None or is_postgres(output):
        raise TypeError("a crawl needs a state, unless its output is a file")
    return f"{os.fspath(output)}.sqlite"


def state_path_of(frontier: object) -> str | None:
    return frontier._path if isinstance(frontier, SQLiteFrontier) else None


def frontier_of(state: Any, reactor: Any = None) -> Any:
    if isinstance(state, str) and "://" in state:
        return RedisFrontier(state, reactor=reactor)
    if isinstance(state, str | os.PathLike):
        return SQLiteFrontier(state, reactor=reactor)
    verifyObject(IFrontier, state)
    return state


async def _serve_metrics(run: Run, endpoint: str) -> Any:
    from .metrics import MetricsSite

    if endpoint.isdigit():
        endpoint = f"tcp:{endpoint}:interface=127.0.0.1"
    try:
        return await serverFromString(run.context.reactor, endpoint).listen(MetricsSite(run))
    except (CannotListenError, TypeError, ValueError) as error:
        raise CrawlError(f"cannot serve metrics at {endpoint}: {error}") from error
