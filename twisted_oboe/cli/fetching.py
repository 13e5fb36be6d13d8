"""Reading the command's sources on a reactor, for URLs and for timeouts."""

from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from ..streaming.entry import oboe, watch
from ..streaming.options import reactor_or_default
from ..streaming.stream import Stream
from .plan import Plan, Source
from .reading import Watcher, opened


def fetch_sources(plan: Plan, watcher: Watcher) -> None:
    reactor = reactor_or_default(None)
    failures: list[Failure] = []
    ended = Deferred.fromCoroutine(_fetch_all(plan, watcher)).addErrback(failures.append)
    ended.addCallback(lambda _: reactor.callLater(0, reactor.stop))
    reactor.run(installSignalHandlers=False)
    for failure in failures:
        failure.raiseException()


async def _fetch_all(plan: Plan, watcher: Watcher) -> None:
    for source in plan.sources:
        if not watcher.is_over:
            watcher.end(source, await _fetch(source, _stream_of(source, plan, watcher), watcher))


def _stream_of(source: Source, plan: Plan, watcher: Watcher) -> Stream:
    flags = plan.flags
    options = watcher.parsing | {"timeout": flags.timeout} | (plan.request if source.is_url else {})
    if flags.idle_timeout is not None or not source.is_url:
        options["idle_timeout"] = flags.idle_timeout
    is_file = not source.is_url and source.given != "-"
    return oboe(Path(source.given) if is_file else opened(source), **options)


def _fetch(source: Source, stream: Stream, watcher: Watcher) -> Deferred[Any]:
    def rest() -> None:
        length = stream.header("content-length") or ""
        watcher.rest(stream.bytes_received, int(length) if length.isdecimal() else size)
        if watcher.is_over:
            stream.abort()

    size = source.size
    watcher.begin(source, watch(stream, rest))
    return stream.when_done().addErrback(lambda failure: failure.value)
