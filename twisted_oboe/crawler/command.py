"""`twistd oboe-crawl`: its service, its exit status, and what it does in place of a crawl."""

import atexit
import os
import sys
import tempfile
from collections.abc import Callable, Coroutine
from typing import Any

from twisted.application.service import IService
from twisted.internet import task
from twisted.internet.error import ReactorNotRunning
from twisted.logger import formatEvent, globalLogPublisher
from twisted.python.failure import Failure

from ..errors import CrawlError
from ..json_lines import json_line
from ..streaming.options import reactor_or_default
from .config.flags import Flags
from .config.rules import levels_of
from .config.settings import Config
from .fetching.requests import PageRequest
from .frontiers.extras import failed_slices
from .pages import Counts, Page
from .rounds.preview import preview
from .rounds.status import status_lines
from .service import CrawlerService, state_path_of
from .sinks.outputs import outputs_of
from .waiting import log, settled

_INCOMPLETE = 3


class Options(Flags):
    def postOptions(self) -> None:
        config = self.config()
        # These end here, before twistd detaches or looks at the running crawler's pid file.
        if self["list-failed"] or self["requeue-failed"]:
            frontier = config.frontier()
            _instead(lambda: _tend(frontier, self["list-failed"], self["requeue-failed"]))
        if self["status"]:
            frontier = config.frontier()
            outputs = _outputs_for_status(config, frontier)
            _instead(lambda: _print_status(frontier, outputs))
        if self["preview"]:
            with tempfile.TemporaryDirectory() as folder:
                spare = {"output": os.path.join(folder, "output")}
                keywords = Config(config.settings | spare, config.resources).keywords()
                service = CrawlerService(**keywords | {"state": os.path.join(folder, "state")})
                _instead(lambda: _print_preview(service))
        self.service = _Crawler(**config.keywords())
        self.service.is_strict = bool(config.settings.get("strict"))


def _instead(action: Callable[[], Coroutine[Any, Any, None]]) -> None:
    async def main(reactor: object) -> None:
        try:
            await action()
        except BrokenPipeError:
            os._exit(0)  # Python would try to flush again, and complain.
        except CrawlError as error:
            print(f"oboe-crawl: {error}", file=sys.stderr)
            raise SystemExit(1) from None

    task.react(main)


def _print(*values: object) -> None:
    sys.stdout.buffer.write(b"".join(map(json_line, values)))
    sys.stdout.flush()


async def _tend(frontier: Any, lists: bool, requeues: bool) -> None:
    await frontier.open(crawling=False)
    if lists:
        async for pages in failed_slices(frontier._extras):
            _print(*map(_failure_of, pages))
    if requeues:
        print(f"{await frontier.requeue_failures()} queued again", file=sys.stderr)
    await frontier.close()


def _failure_of(page: Page) -> dict[str, Any]:
    request = PageRequest.of(page.url)
    request.values.pop("", None)
    named = {"resource": page.notes.resource} if page.notes.resource else {}
    return named | {"url": request.identity, "reason": page.reason}


def _outputs_for_status(config: Config, frontier: Any) -> Any:
    """Without a file, `--output` is enough."""
    unknown = {"start": ["http://unknown/"], "emit": ["!"], "output": os.devnull}
    settings: dict[str, Any] = unknown | config.settings
    if not config.resources and _is_table(settings):
        settings.setdefault("primary-key", ["key"])
    resources = list(Config(settings, config.resources).all_resources())
    rules = [each for level in levels_of(resources) for each in level]
    return outputs_of(rules, settings["output"], state_path_of(frontier), None)


def _is_table(settings: dict[str, Any]) -> bool:
    try:
        with open(settings["output"], "rb") as file:
            return file.read(6) == b"SQLite"
    except OSError:
        return "://" in settings["output"]


async def _print_status(frontier: Any, outputs: Any) -> None:
    await frontier.open(crawling=False)
    async for line in status_lines(frontier, outputs):
        _print(line)
    await frontier.close()


async def _print_preview(service: CrawlerService) -> None:
    def tell(event: dict[str, Any]) -> None:
        if event.get("log_namespace") == log.namespace:
            print(f"oboe-crawl: {formatEvent(event)}", file=sys.stderr)

    globalLogPublisher.addObserver(tell)  # type: ignore[arg-type]
    context, pool = service._prepared(reactor_or_default(None))
    await context.origins.open()
    await context.frontier.open()
    lines = [line async for line in preview(context)]
    _print(*lines)
    await context.frontier.close()
    await settled(pool.closeCachedConnections())
    if any("error" in line for line in lines):
        raise SystemExit(1)


class _Crawler(CrawlerService):
    """Ends the process with the crawl."""

    is_strict = False

    def startService(self) -> None:
        super().startService()
        self.when_done().addBoth(self._exit, self._run)

    def _exit(self, outcome: Counts | Failure, run: Any) -> None:
        # twistd has no way to set the status, and must first remove its pid file.
        if isinstance(outcome, Failure):
            atexit.register(os._exit, 1)
        elif self.is_strict and not run.is_complete:
            atexit.register(os._exit, _INCOMPLETE)
        reactor = reactor_or_default(None)
        reactor.callWhenRunning(_stop, reactor)


def _stop(reactor: Any) -> None:
    try:
        reactor.stop()
    except ReactorNotRunning:
        pass  # It was a signal that ended the crawl.


def makeService(options: Options) -> IService:
    return options.service
