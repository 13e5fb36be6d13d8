"""The flags of `twistd oboe-crawl`, and what they mean to `CrawlerService`."""

import getopt
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from twisted.python import usage

from ..json_lines import exact_loads
from ..options import Limits
from ..streaming.http import options as connection
from .credentials import Credentials
from .fetching.links import Follow
from .frontiers.redis import RedisFrontier
from .paginators import Cursor, NextURL, Offset, PageNumber, Paginator
from .plan import CrawlOptions
from .service import frontier_of
from .since import Since
from .sinks.json_lines import JSONLinesSink
from .sinks.sqlite import SQLiteSink
from .waiting import log

_OPTIONS: dict[str, tuple[Callable[[str], object], str]] = {
    "concurrency": (int, "Pages in flight."),
    "per_host": (int, "Pages in flight for one origin."),
    "rate": (float, "Requests a second for one origin."),
    "max_depth": (int, "How many links away from a start URL to go."),
    "max_pages": (int, "How many URLs to fetch, over all runs of a round."),
    "retries": (int, "Further attempts after 408, 429, 5xx or a transport fault."),
    "backoff": (float, "Seconds before the first retry; it doubles."),
    "patience": (float, "Seconds for which to wait for a host or for Redis to come back."),
    "revisit": (float, "Fetch each page again after so many seconds, and never exit."),
    "every": (float, "Begin a new round after so many seconds, and never exit."),
    "grace": (float, "Seconds that pages in flight get at shutdown."),
    "progress": (float, "Seconds between progress lines."),
    "timeout": (float, "Seconds for a whole page."),
    "idle_timeout": (float, "Seconds without a byte."),
    "framing": (str, "single, multiple, sse or events; else by Content-Type."),
    "encoding": (str, "The pages' encoding; else detected."),
    "encoding_errors": (str, "strict, or replace."),
}
# A prefix that stood for one of these alone keeps its meaning, whatever flags are added.
_RELEASED = """allow auth-env auth-file backoff concurrency emit encoding follow framing grace
    header header-env header-file help idle-timeout lease lenient list-failed max-bytes max-depth
    max-pages metrics output per-host progress rate requeue-failed retries revisit start state
    timeout version"""


class Flags(usage.Options):
    longdesc = "Follows links and pages of JSON responses, and writes their records to a file."
    optFlags: ClassVar[list[list[Any]]] = [
        ["again", None, "Finish an unfinished round, or else run a new one, and exit."],
        ["strict", None, "Exit with 3 if the crawl is incomplete."],
        ["cookies", None, "Keep each origin's cookies in memory."],
        ["lenient", None, "Allow NaN, Infinity, comments and trailing commas."],
        ["skip-invalid", None, "Skip and log the lines or events of a page that are not JSON."],
        ["list-failed", None, "Print the failed URLs and their reasons, and exit."],
        ["requeue-failed", None, "Queue the failed URLs again, lift all holds, and exit."],
    ]
    optParameters: ClassVar[list[list[Any]]] = [
        ["output", None, None, "The JSON Lines file, or with --primary-key the SQLite file."],
        ["primary-key", None, None, "The field of a record by which to keep one row for each."],
        ["state", None, None, "An SQLite file or a redis:// URL. [default: OUTPUT.sqlite]"],
        ["lease", None, 30, "With Redis: seconds until a dead crawler's pages are free.", float],
        ["more", None, None, "Go on to the next page only if this pattern holds."],
        ["paginate-on", None, None, "A glob for the URL paths that have next pages."],
        ["json", None, None, "A body, or @FILE, to POST for the start URLs and their next pages."],
        ["error", None, None, "A pattern that, if it holds, fails its page."],
        ["since", None, None, "PARAM=FIELD: ask a new round only for what is newer."],
        ["metrics", None, None, "Serve Prometheus metrics at this endpoint or loopback port."],
        ["max-bytes", None, None, "The most that one page may have, after inflation.", int],
        *(
            [name, None, None, f"{text[0].upper()}{text[1:]}."]
            for name, (_, text) in connection.FLAGS.items()
        ),
        *(
            [name.replace("_", "-"), None, getattr(CrawlOptions(), name), text, kind]
            for name, (kind, text) in _OPTIONS.items()
        ),
    ]

    def __init__(self) -> None:
        usage.Options.__init__(self)
        self.update(start=[], follow=[], emit=[], allow=[])
        self._credentials = Credentials()
        self._paginators: list[Callable[..., Paginator]] = []

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        try:
            usage.Options.parseOptions(self, options and self._spelled_out(options))
        except ValueError as error:
            raise usage.UsageError(str(error)) from None

    def opt_start(self, url: str) -> None:
        """A URL to start from. May be repeated."""
        self["start"].append(url)

    def opt_follow(self, rule: str) -> None:
        """'PATTERN' whose matches are links, or 'PATTERN -> TEMPLATE'. May be repeated."""
        pattern, arrow, template = rule.rpartition(" -> ")
        self["follow"].append(Follow(pattern.strip(), template.strip()) if arrow else Follow(rule))

    def opt_emit(self, pattern: str) -> None:
        """A pattern whose matches are records. May be repeated."""
        self["emit"].append(pattern)

    def opt_allow(self, origin: str) -> None:
        """Another origin to fetch from. It gets no credentials. May be repeated."""
        self["allow"].append(origin)

    def opt_cursor(self, rule: str) -> None:
        """'PARAM=PATTERN': the next page has this parameter set to the last match."""
        self._paginators.append(partial(Cursor, *_pair("--cursor", rule)))

    def opt_cursor_header(self, rule: str) -> None:
        """PARAM=NAME: the same, from a header of the response."""
        param, header = _pair("--cursor-header", rule)
        self._paginators.append(partial(Cursor, param, header=header))

    def opt_next_header(self, name: str) -> None:
        """A header that holds the next page's URL."""
        self._paginators.append(partial(NextURL, header=name))

    def opt_page(self, rule: str) -> None:
        """'PARAM[=PATTERN]': count it up while the pattern, or the first --emit, matches."""
        self._paginators.append(partial(PageNumber, *rule.split("=", 1)))

    def opt_offset(self, rule: str) -> None:
        """'PARAM[=PATTERN]': the same, by the number of matches."""
        self._paginators.append(partial(Offset, *rule.split("=", 1)))

    def opt_header(self, lines: str) -> None:
        """'Name: value', for the start origins. May be repeated."""
        self._credentials.add_headers(lines)

    def opt_header_file(self, path: str) -> None:
        """A file of such headers, one a line. It is read again after a 401."""
        self._credentials.add_header_file(path)

    def opt_header_env(self, name: str) -> None:
        """An environment variable that holds such headers."""
        self._credentials.add_header_variable(name)

    def opt_header_command(self, command: str) -> None:
        """A shell command that prints such headers. It is run again after a 401."""
        self._credentials.add_header_command(command)

    def opt_auth_file(self, path: str) -> None:
        """A file that holds 'user:password', for Basic authentication at the start origins."""
        self._credentials.set_login_file(path)

    def opt_auth_env(self, name: str) -> None:
        """An environment variable that holds the same."""
        self._credentials.set_login_variable(name)

    def frontier(self) -> Any:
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

    def keywords(self) -> dict[str, Any]:
        for name in ("start", "emit", "output"):
            if not self[name]:
                raise ValueError(f"--{name} is required")
        if self["output"] == "-":
            raise ValueError("--output must be a file, as standard output has the log")
        if (self["more"] or self["paginate-on"]) and not self._paginators:
            raise ValueError("--more and --paginate-on need --cursor, --page or the like")
        same = ("start", "follow", "emit", "allow", "error", "metrics", *_OPTIONS)
        key = self["primary-key"]
        return {
            **{name: self[name.replace("_", "-")] for name in same},
            **{name: bool(self[name]) for name in ("again", "cookies", "lenient")},
            **connection.keywords_of_flags(self),
            "sink": JSONLinesSink(self["output"])
            if key is None
            else SQLiteSink(self["output"], key),
            "state": self.frontier(),
            "headers": self._credentials.as_option(),
            "paginate": [
                make(more=self["more"], on=self["paginate-on"]) for make in self._paginators
            ],
            "json": None if self["json"] is None else _body(self["json"]),
            "since": None if self["since"] is None else Since(*_pair("--since", self["since"])),
            "on_invalid": _log_skipped if self["skip-invalid"] else None,
            "limits": Limits(max_bytes=self["max-bytes"]),
        }

    def _spelled_out(self, words: Sequence[str]) -> Sequence[str]:
        released = _RELEASED.split()
        short = {
            name[:length]: name
            for name in released
            for length in range(1, len(name))
            if sum(other.startswith(name[:length]) for other in released) == 1
        }
        known = [
            *self.longOpt,
            *(s + "=" * (f"{name}=" in self.longOpt) for s, name in short.items()),
        ]
        try:
            pairs, rest = getopt.getopt(list(words), self.shortOpt, known)
        except getopt.GetoptError:
            return words  # Twisted says what is wrong.
        named = [(short.get(flag[2:], flag[2:]), value) for flag, value in pairs]
        return [*(f"--{n}={v}" if f"{n}=" in self.longOpt else f"--{n}" for n, v in named), *rest]


def _pair(flag: str, text: str) -> tuple[str, str]:
    first, _, second = text.partition("=")
    if not (first and second):
        raise ValueError(f"{flag} takes a parameter, '=' and where its value comes from")
    return first, second


def _body(argument: str) -> Any:
    try:
        text = Path(argument[1:]).read_text("utf-8-sig") if argument.startswith("@") else argument
        return exact_loads(text or "?")
    except OSError as error:
        raise ValueError(f"--json {argument}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"--json is not JSON: {error}") from None


def _log_skipped(error: Exception) -> None:
    log.warn("a bad record is skipped: {error}", error=error)
