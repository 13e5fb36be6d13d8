"""`twistd oboe-crawl`."""

import atexit
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from twisted.application.service import IService
from twisted.internet import task
from twisted.internet.error import ReactorNotRunning
from twisted.python import usage
from twisted.python.failure import Failure

from ..errors import CrawlError
from ..json_lines import json_line
from ..options import Limits
from ..streaming.http import options as connection
from ..streaming.options import reactor_or_default
from .fetching.links import Follow
from .fetching.visit import settled
from .frontiers.redis import RedisFrontier
from .plan import CrawlOptions
from .service import CrawlerService, frontier_of
from .sinks.json_lines import JSONLinesSink

_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "concurrency": (int, "Pages in flight."),
    "per_host": (int, "Pages in flight for one origin."),
    "rate": (float, "Requests a second for one origin."),
    "max_depth": (int, "How many links away from a start URL to go."),
    "max_pages": (int, "How many URLs to fetch, over all runs."),
    "retries": (int, "Further attempts after 408, 429, 5xx or a transport fault."),
    "backoff": (float, "Seconds before the first retry; it doubles."),
    "revisit": (float, "Fetch each page again after so many seconds, and never exit."),
    "grace": (float, "Seconds that pages in flight get at shutdown."),
    "progress": (float, "Seconds between progress lines."),
    "timeout": (float, "Seconds for a whole page."),
    "idle_timeout": (float, "Seconds without a byte."),
    "framing": (str, "single, multiple or sse; else by Content-Type."),
    "encoding": (str, "The pages' encoding; else detected."),
}


class Options(usage.Options):
    longdesc = "Follows links out of JSON responses, and appends records to a JSON Lines file."
    optFlags: ClassVar[list[list[Any]]] = [
        ["lenient", None, "Allow NaN, Infinity, comments and trailing commas."],
        ["list-failed", None, "Print the failed URLs and their reasons, and exit."],
        ["requeue-failed", None, "Queue the failed URLs again, and exit."],
    ]
    optParameters: ClassVar[list[list[Any]]] = [
        ["output", None, None, "The JSON Lines file."],
        ["state", None, None, "An SQLite file or a redis:// URL. [default: OUTPUT.sqlite]"],
        ["lease", None, 30, "With Redis: seconds until a dead crawler's pages are free.", float],
        ["metrics", None, None, "Serve Prometheus metrics at this endpoint or loopback port."],
        ["max-bytes", None, None, "The most that one page may have, after inflation.", int],
        *(
            [name, None, None, f"{meaning[0].upper()}{meaning[1:]}."]
            for name, (_, meaning) in connection.FLAGS.items()
        ),
        *(
            [name.replace("_", "-"), None, getattr(CrawlOptions(), name), meaning, kind]
            for name, (kind, meaning) in _OPTIONS.items()
        ),
    ]

    def __init__(self) -> None:
        usage.Options.__init__(self)
        self.update(start=[], follow=[], emit=[], allow=[], headers={}, auth=None)

    def opt_start(self, url: str) -> None:
        """A URL to start from. May be repeated."""
        self["start"].append(url)

    def opt_follow(self, rule: str) -> None:
        """'PATTERN' whose matches are links, or 'PATTERN -> TEMPLATE'. May be repeated."""
        self["follow"].append(rule)

    def opt_emit(self, pattern: str) -> None:
        """A pattern whose matches are records. May be repeated."""
        self["emit"].append(pattern)

    def opt_allow(self, origin: str) -> None:
        """Another origin to fetch from. It gets no credentials. May be repeated."""
        self["allow"].append(origin)

    def opt_header(self, lines: str) -> None:
        """'Name: value', for the start origins. May be repeated."""
        for line in filter(str.strip, lines.splitlines()):
            name, colon, value = line.partition(":")
            if not colon:
                raise usage.UsageError("a header is 'Name: value'")
            self["headers"].setdefault(name.strip().lower(), []).append(value.strip())

    def opt_header_file(self, path: str) -> None:
        """A file of such headers, one a line."""
        self.opt_header(_from_file(path))

    def opt_header_env(self, name: str) -> None:
        """An environment variable that holds such headers."""
        self.opt_header(_from_environment(name))

    def opt_auth_file(self, path: str) -> None:
        """A file that holds 'user:password', for Basic authentication at the start origins."""
        self["auth"] = _user_and_password(_from_file(path))

    def opt_auth_env(self, name: str) -> None:
        """An environment variable that holds the same."""
        self["auth"] = _user_and_password(_from_environment(name))

    def postOptions(self) -> None:
        try:
            if self["list-failed"] or self["requeue-failed"]:
                # Here, before twistd detaches or looks at the running crawler's pid file.
                task.react(self._tend_failures, [self._frontier()])
            self.service = self._service()
        except ValueError as error:
            raise usage.UsageError(str(error)) from None

    def _frontier(self) -> Any:
        if self["state"] is None and self["output"] is None:
            raise ValueError("--state or --output must say which crawl is meant")
        state = self["state"] or self["output"] + ".sqlite"
        if "://" in state:
            return RedisFrontier(state, lease=self["lease"])
        if re.fullmatch(r"[\w.-]+:[0-9]+(/[0-9]*)?", state):
            raise ValueError(f"for Redis write --state redis://{state}, and for a file ./{state}")
        if self["output"] and os.path.realpath(state) == os.path.realpath(self["output"]):
            raise ValueError("--state and --output must be two files")
        return frontier_of(state)

    def _service(self) -> CrawlerService:
        for name in ("start", "emit", "output"):
            if not self[name]:
                raise ValueError(f"--{name} is required")
        if self["output"] == "-":
            raise ValueError("--output must be a file, as standard output has the log")
        same = ("start", "emit", "allow", "headers", "auth", "metrics", *_OPTIONS)
        return _Crawler(
            follow=[_rule(text) for text in self["follow"]],
            sink=JSONLinesSink(self["output"]),
            state=self._frontier(),
            **connection.keywords_of_flags(self),
            lenient=bool(self["lenient"]),
            limits=Limits(max_bytes=self["max-bytes"]),
            **{name: self[name.replace("_", "-")] for name in same},
        )

    async def _tend_failures(self, reactor: object, frontier: Any) -> None:
        try:
            await settled(frontier.open(crawling=False))
            if self["list-failed"]:
                for page in await settled(frontier.failures()):
                    sys.stdout.buffer.write(json_line({"url": page.url, "reason": page.reason}))
            if self["requeue-failed"]:
                count = await settled(frontier.requeue_failures())
                print(f"{count} queued again", file=sys.stderr)
            await settled(frontier.close())
        except CrawlError as error:
            print(f"oboe-crawl: {error}", file=sys.stderr)
            raise SystemExit(1) from None


class _Crawler(CrawlerService):
    """Ends the process with the crawl."""

    def startService(self) -> None:
        super().startService()
        self.when_done().addBoth(_exit)


def makeService(options: Options) -> IService:
    return options.service


def _exit(outcome: object) -> None:
    def stop() -> None:
        try:
            reactor.stop()
        except ReactorNotRunning:
            pass  # It was a signal that ended the crawl.

    if isinstance(outcome, Failure):
        # twistd has no way to set the status, and must first remove its pid file.
        atexit.register(os._exit, 1)
    reactor = reactor_or_default(None)
    reactor.callWhenRunning(stop)


def _rule(text: str) -> Follow:
    pattern, arrow, template = text.rpartition(" -> ")
    return Follow(pattern.strip(), template.strip()) if arrow else Follow(text)


def _from_file(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise usage.UsageError(f"cannot read {path}: {why}") from None


def _from_environment(name: str) -> str:
    if not os.environ.get(name):
        # Its name is left out, in case the shell has put the secret itself there.
        raise usage.UsageError("the environment variable named for credentials is not set")
    return os.environ[name]


def _user_and_password(text: str) -> tuple[bytes, bytes]:
    user, colon, password = text.strip("\r\n").encode().partition(b":")
    if not colon:
        raise usage.UsageError("credentials for Basic authentication are 'user:password'")
    return user, password
