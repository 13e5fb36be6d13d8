"""`twistd oboe-crawl`: its service, its exit status, and the tending of failures."""

import atexit
import os
import sys
from typing import Any

from twisted.application.service import IService
from twisted.internet import task
from twisted.internet.error import ReactorNotRunning
from twisted.python.failure import Failure

from ..errors import CrawlError
from ..json_lines import json_line
from ..streaming.options import reactor_or_default
from .flags import Flags
from .frontiers.extras import failed_slices
from .pages import Counts
from .report import is_complete
from .service import CrawlerService

_INCOMPLETE = 3


class Options(Flags):
    def postOptions(self) -> None:
        if self["list-failed"] or self["requeue-failed"]:
            # Here, before twistd detaches or looks at the running crawler's pid file.
            task.react(self._tend_failures, [self.frontier()])
        self.service = _Crawler(**self.keywords())
        self.service.is_strict = bool(self["strict"])

    async def _tend_failures(self, reactor: object, frontier: Any) -> None:
        try:
            await frontier.open(crawling=False)
            if self["list-failed"]:
                async for pages in failed_slices(frontier._extras):
                    lines = (json_line({"url": page.url, "reason": page.reason}) for page in pages)
                    sys.stdout.buffer.write(b"".join(lines))
                sys.stdout.flush()
            if self["requeue-failed"]:
                print(f"{await frontier.requeue_failures()} queued again", file=sys.stderr)
            await frontier.close()
        except BrokenPipeError:
            os._exit(0)  # Python would try to flush again, and complain.
        except CrawlError as error:
            print(f"oboe-crawl: {error}", file=sys.stderr)
            raise SystemExit(1) from None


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
        elif self.is_strict and (run.rounds.changed_rules or not is_complete(outcome)):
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
