"""A run's figures, served for Prometheus."""

import contextlib
from collections.abc import Iterator
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site

from .pages import Counts
from .rounds.run import Run
from .waiting import settled

_PATIENCE = 1  # seconds, for the frontier's counts
_COUNTERS = {
    "records": ("records", "Records given to the sink."),
    "bytes": ("received_bytes", "Body bytes received."),
    "skipped": ("skipped_links", "Links that were unfit or not allowed."),
    "unchanged": ("unchanged_pages", "Revisits that were answered with 304."),
    "no match": ("unmatched_pages", "Pages on which no rule matched."),
}


class _Figures(Collector):
    def __init__(self, run: Run) -> None:
        self.run = run
        self.counts: Counts | None = None
        self.last_complete: dict[str, float] = {}

    def collect(self) -> Iterator[Metric]:
        stats = self.run.context.stats
        visits = CounterMetricFamily("oboe_crawl_visits", "Attempts at pages.", labels=["outcome"])
        for outcome in ("done", "retried", "failed"):
            visits.add_metric([outcome], stats[outcome])
        yield visits
        for key, (name, meaning) in _COUNTERS.items():
            yield CounterMetricFamily(f"oboe_crawl_{name}", meaning, stats[key])
        yield GaugeMetricFamily("oboe_crawl_in_flight", "Pages in flight.", len(self.run.visits))
        holds = CounterMetricFamily("oboe_crawl_holds", "Holds of an origin.", labels=["cause"])
        for cause, count in self.run.hosts.holds.items():
            holds.add_metric([cause], count)
        yield holds
        yield GaugeMetricFamily(
            "oboe_crawl_held_origins", "Origins held now.", self.run.hosts.held()
        )
        completes = GaugeMetricFamily(
            "oboe_crawl_last_complete_timestamp_seconds",
            "When a round of the resource was last complete.",
            labels=["resource"],
        )
        for name, moment in self.last_complete.items():
            completes.add_metric([name], moment)
        yield completes
        if self.counts is not None:
            pages = GaugeMetricFamily("oboe_crawl_pages", "Pages in the state.", labels=["state"])
            for state in ("queued", "done", "failed"):
                pages.add_metric([state], getattr(self.counts, state))
            yield pages


class _Metrics(Resource):
    isLeaf = True

    def __init__(self, run: Run) -> None:
        Resource.__init__(self)
        self._figures = _Figures(run)
        self._counting: Deferred[None] | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self._figures)
        ProcessCollector(registry=self._registry)

    def render_GET(self, request: Any) -> int:
        Deferred.fromCoroutine(self._answer(request))
        return NOT_DONE_YET

    async def _answer(self, request: Any) -> None:
        gone: list[object] = []
        request.notifyFinish().addErrback(gone.append)
        if self._counting is None or self._counting.called:
            self._figures.counts = None
            self._counting = Deferred.fromCoroutine(self._count())
        reactor = self._figures.run.context.reactor
        deadline = reactor.seconds() + _PATIENCE
        while not self._counting.called and reactor.seconds() < deadline:
            await deferLater(reactor, 0.005)
        if not gone:
            request.setHeader("Content-Type", CONTENT_TYPE_LATEST)
            request.write(generate_latest(self._registry))
            request.finish()

    async def _count(self) -> None:
        # It may be opening, closing or out of reach; the other figures still hold.
        with contextlib.suppress(Exception):
            context = self._figures.run.context
            self._figures.counts = await settled(context.frontier.counts())
            for name, rules in context.resources.items() if context.extras else ():
                if moment := (await context.texts.get(f"resource {name}") or {}).get(
                    "last_complete"
                ):
                    self._figures.last_complete[rules.shown] = moment


class MetricsSite(Site):
    noisy = False

    def __init__(self, run: Run) -> None:
        Site.__init__(self, _Metrics(run), reactor=run.context.reactor)

    def log(self, request: Any) -> None:
        """A scrape is not worth a line."""
