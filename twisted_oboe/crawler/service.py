"""The crawler as a service."""

import importlib.util
import os
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Any, Unpack

from twisted.application.service import Service
from twisted.internet.defer import Deferred, succeed
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import CannotListenError
from twisted.python.failure import Failure
from twisted.web.http_headers import Headers
from twisted.web.iweb import IAgent
from zope.interface.verify import verifyObject

from ..errors import CrawlError
from ..interfaces import IFrontier, ISink
from ..patterns.compiler import Pattern
from ..streaming.http.agent import OwnAgent, check_files
from ..streaming.http.connection import Pool
from ..streaming.http.options import take_connection_options
from ..streaming.options import reactor_or_default, stream_options
from .fetching.links import Follow
from .fetching.visit import Context, log, settled
from .frontiers.redis import RedisFrontier
from .frontiers.sqlite import SQLiteFrontier
from .pages import Counts
from .plan import CrawlKeywords, CrawlOptions, Origins, Rules
from .run import Run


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
        headers: Headers | Mapping[Any, Any] | None = None,
        auth: tuple[str | bytes, str | bytes] | None = None,
        metrics: str | None = None,
        agent: IAgent | None = None,
        reactor: Any = None,
        **options: Unpack[CrawlKeywords],
    ) -> None:
        self._rules = Rules(follow, emit)
        self._scope = Origins(start, allow, headers, auth)
        rest: dict[str, Any] = dict(options)
        self._connection = take_connection_options(rest, agent is not None)
        check_files(self._connection)
        self._options = CrawlOptions(**rest)
        self._frontier = frontier_of(state, reactor)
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
        self._run, self._outcome = Run(), None
        Deferred.fromCoroutine(self._crawl(self._run)).addBoth(self._ended)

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

    async def _crawl(self, run: Run) -> Counts:
        reactor = reactor_or_default(self._reactor)
        pool: Any = Pool(reactor, self._options.per_host)
        agent = self._agent or OwnAgent(
            reactor, pool, self._connection, {page.origin for page in self._scope.start}
        )
        options = stream_options(
            self._options.stream_options() | {"reactor": reactor}, for_url=False
        )
        parts = (self._rules, self._scope, self._options, self._frontier, self._sink)
        run.context = Context(reactor, *parts, agent, options, run.nudge)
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
