"""The crawler as a service."""

import importlib.util
import os
from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import Any, Unpack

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
from .context import Context
from .fetching.links import Follow
from .frontiers.redis import RedisFrontier
from .frontiers.sqlite import SQLiteFrontier
from .origins import HeaderSource, Origins
from .pages import Counts
from .paginators import Paginator
from .plan import CrawlKeywords, CrawlOptions, Rules
from .run import Run
from .since import Since
from .sinks.json_lines import JSONLinesSink
from .sinks.sqlite import SQLiteSink
from .waiting import log, settled

_OWN_FRONTIERS = (SQLiteFrontier, RedisFrontier)


class CrawlerService(Service):
    """Fetches `start`, follows the matches of `follow`, and gives those of `emit` to `sink`.

    `state` is the path of an SQLite file, a `redis://` URL or an `IFrontier`. `stopService` lets
    the pages in flight finish for `grace` seconds, and leaves the rest queued.
    """

    def __init__(
        self,
        *,
        start: Iterable[str] | str,
        follow: Iterable[Follow | Pattern] | Follow | Pattern = (),
        emit: Iterable[Pattern] | Pattern,
        sink: ISink,
        state: str | os.PathLike[str] | IFrontier,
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
        self._rules = Rules(follow, emit, paginate, error, json, since)
        self._origins = Origins(start, allow, headers, auth, cookies)
        rest: dict[str, Any] = dict(options)
        self._connection = take_connection_options(rest, agent is not None)
        check_files(self._connection)
        self._options = CrawlOptions(**rest)
        self._frontier = frontier_of(state, reactor)
        self._extras = (
            self._frontier._extras if isinstance(self._frontier, _OWN_FRONTIERS) else None
        )
        self._check_combination()
        verifyObject(ISink, sink)
        if metrics is not None and importlib.util.find_spec("prometheus_client") is None:
            raise ValueError("metrics need the extra: twisted-oboe[metrics]")
        self._sink = sink
        self._metrics = metrics
        self._agent = agent
        self._reactor = reactor
        self._run: Run | None = None
        self._waiters: list[Deferred[Counts]] = []
        self._outcome: Counts | Failure | None = None

    def startService(self) -> None:
        if self._run is not None:
            raise RuntimeError("the crawler is running, or has not finished stopping")
        Service.startService(self)
        reactor = reactor_or_default(self._reactor)
        pool = Pool(reactor, self._options.per_host)
        self._run, self._outcome = Run(self._context(reactor, pool)), None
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
        rules, options = self._rules, self._options
        if rules.since is not None and options.revisit is not None:
            raise ValueError(
                "since moves between rounds, so it goes with every or again, not revisit"
            )
        needs_more = {
            "paginate": rules.paginators,
            "json": rules.body is not None,
            "since": rules.since,
            "every": options.every,
            "again": options.again,
            "patience": options.patience is not None,
        }
        if self._extras is None and (name := next(filter(needs_more.get, needs_more), None)):
            raise ValueError(
                f"{name} needs more than IFrontier has; use an SQLite or a Redis state"
            )

    def _context(self, reactor: Any, pool: Pool) -> Context:
        agent = self._agent or OwnAgent(reactor, pool, self._connection, self._origins.home)
        keywords = self._options.stream_options() | {"reactor": reactor}
        # Other sinks, and subclasses of these, may count on getting floats.
        if type(self._sink) in (JSONLinesSink, SQLiteSink):
            keywords["parse_float"] = exact_float
        parts = (
            self._rules,
            self._origins,
            self._options,
            self._frontier,
            self._extras,
            self._sink,
        )
        return Context(reactor, *parts, agent, stream_options(keywords, for_url=False))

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
