"""The keys of the crawl's flags and of its file, and what they mean to `CrawlerService`."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...json_lines import exact_loads
from ...options import Limits
from ...patterns.fields import fields_in
from ...streaming.http import options as connection
from ..fetching.links import Follow
from ..frontiers.redis import RedisFrontier
from ..frontiers.sqlite import SQLiteFrontier
from ..since import Since
from ..sinks.postgres import is_postgres
from ..waiting import log
from .credentials import Credentials
from .options import each
from .paginators import Cursor, NextURL, Offset, PageNumber, Paginator
from .resource import Resource, UnnamedResource

Settings = dict[str, Any]  # A key that `repeats` has a list.


class Key(NamedTuple):
    help: str
    kind: type = str
    repeats: bool = False
    is_path: bool = False


def _many(help: str, is_path: bool = False) -> Key:
    return Key(f"{help} May be repeated.", str, True, is_path)


OF_RESOURCE = {
    "start": _many("A URL to start from."),
    "emit": _many("A pattern whose matches are records."),
    "follow": _many("'PATTERN' whose matches are links, or 'PATTERN -> TEMPLATE'."),
    "cursor": _many("'PARAM=PATTERN': the next page has this parameter set to the last match."),
    "cursor-header": _many("PARAM=NAME: the same, from a header of the response."),
    "next": _many("A pattern whose last match is the next page's URL."),
    "next-header": _many("A header that has the next page's URL."),
    "page": _many(
        "'PARAM[=PATTERN]': count it up while the pattern, or the first --emit, matches."
    ),
    "offset": _many("'PARAM[=PATTERN]': the same, by the number of matches."),
    "more": Key("Go on to the next page only if this pattern holds."),
    "paginate-on": Key("A glob for the URL paths that have next pages."),
    "total": Key("A pattern for the number of records in a chain, on its first page."),
    "json": Key("A body, or @FILE, to POST for the start URLs and their next pages."),
    "error": Key("A pattern that, if it holds, fails its page."),
    "fields": _many("PATH,NAME=PATH: make each row of only these."),
    "where": Key("Keep only the records for which this filter is true."),
    "primary-key": _many("A field of a row by which to keep one row for each."),
    "since": Key("PARAM=FIELD: ask a new round only for what is newer."),
    "lookback": Key("Ask from this much before the mark.", float),
    "full-every": Key("Seconds between full rounds, which ignore the marks.", float),
    "deleted": Key("With --config: a filter for the records that stand for a deletion."),
    "prune": Key("With --config: delete the rows that a full round has not seen.", bool),
}
ONLY_IN_FILE = {"parent": Key(""), "parents": Key("")}
_OPTIONS = {
    "concurrency": Key("Pages in flight.", int),
    "per-host": Key("Pages in flight for one origin.", int),
    "rate": Key("Requests a second for one origin.", float),
    "max-depth": Key("How many links away from a start URL to go.", int),
    "max-pages": Key("How many URLs to fetch, over all runs of a round.", int),
    "retries": Key("Further attempts after 408, 429, 5xx or a transport fault.", int),
    "backoff": Key("Seconds before the first retry; it doubles.", float),
    "patience": Key("Seconds for which to wait for a host or a database to come back.", float),
    "revisit": Key("Fetch each page again after so many seconds, and never exit.", float),
    "every": Key("Begin a new round after so many seconds, and never exit.", float),
    "again": Key("Finish an unfinished round, or else run a new one, and exit.", bool),
    "full": Key("Run a full round now, and set the marks afresh.", bool),
    "only": Key("Run only this resource."),
    "prune-anyway": Key("Delete the rows that were not seen, however many they are.", bool),
    "grace": Key("Seconds that pages in flight get at shutdown.", float),
    "progress": Key("Seconds between progress lines.", float),
    "timeout": Key("Seconds for a whole page.", float),
    "idle-timeout": Key("Seconds without a byte.", float),
    "framing": Key("single, multiple, sse or events; else by Content-Type."),
    "encoding": Key("The pages' encoding; else detected."),
    "encoding-errors": Key("strict, or replace."),
    "lenient": Key("Allow NaN, Infinity, comments and trailing commas.", bool),
    "cookies": Key("Keep each origin's cookies in memory.", bool),
    "allow": _many("Another origin to fetch from. It gets no credentials."),
    "metrics": Key("Serve Prometheus metrics at this endpoint or loopback port."),
}
_CREDENTIALS: dict[str, tuple[Key, Callable[[Credentials, str], None]]] = {
    "header": (_many("'Name: value', for the start origins."), Credentials.add_headers),
    "header-file": (
        _many("A file of such headers, one a line. It is read again after a 401.", True),
        Credentials.add_header_file,
    ),
    "header-env": (
        _many("An environment variable that has such headers."),
        Credentials.add_header_variable,
    ),
    "header-command": (
        _many("A shell command that prints such headers. It is run again after a 401."),
        Credentials.add_header_command,
    ),
    "auth-file": (
        Key("A file that has 'user:password', for Basic authentication.", is_path=True),
        Credentials.set_login_file,
    ),
    "auth-env": (Key("An environment variable that has the same."), Credentials.set_login_variable),
}
OF_CRAWL = {
    "output": Key("JSON Lines, or with a key an SQLite file or a postgresql:// URL.", is_path=True),
    "state": Key("An SQLite file or a redis:// URL. [default: OUTPUT.sqlite]", is_path=True),
    "lease": Key("With Redis: seconds until a dead crawler's pages are free. [default: 30]", float),
    "strict": Key("Exit with 3 if the crawl is incomplete.", bool),
    "skip-invalid": Key("Skip and log the lines or events of a page that are not JSON.", bool),
    "max-bytes": Key("The most that one page may have, after inflation.", int),
    **_OPTIONS,
    **{name: key for name, (key, _) in _CREDENTIALS.items()},
    **{
        name: Key(f"{text[0].upper()}{text[1:]}.", is_path=name != "proxy")
        for name, (_, text) in connection.FLAGS.items()
    },
}
_PAGINATORS: dict[str, Callable[..., Paginator]] = {
    "cursor": lambda rule, **more: Cursor(*_pair("cursor", rule), **more),
    "cursor-header": lambda rule, **more: Cursor(
        _pair("cursor-header", rule)[0], header=_pair("cursor-header", rule)[1], **more
    ),
    "next": lambda rule, **more: NextURL(rule, **more),
    "next-header": lambda rule, **more: NextURL(header=rule, **more),
    "page": lambda rule, **more: PageNumber(*rule.split("=", 1), **more),
    "offset": lambda rule, **more: Offset(*rule.split("=", 1), **more),
}
_MODES = ("again", "every", "revisit")


class Config(NamedTuple):
    """`settings` also has what all resources share. `path` is that of the file, if there is one."""

    settings: Settings
    resources: dict[str, Settings]
    path: str | None = None

    def beside(self, flags: Settings) -> "Config":
        """A flag wins, and one that says when to run takes the place of the file's."""
        has_mode = any(name in flags for name in _MODES)
        settings = {n: v for n, v in self.settings.items() if not (has_mode and n in _MODES)}
        resources = {
            name: {key: value for key, value in own.items() if key not in flags}
            for name, own in self.resources.items()
        }
        return Config(settings | flags, resources, self.path)

    def frontier(self, reactor: Any = None) -> Any:
        state, output = self.settings.get("state"), self.settings.get("output")
        if output and "://" in output and not is_postgres(output):
            raise ValueError("--output is a file, or a URL that starts with postgresql://")
        beside = self.path if is_postgres(output) else output
        if not (state or beside):
            raise ValueError(
                "--state must say which crawl is meant"
                if output
                else "--state or --output must say which crawl is meant"
            )
        state = state or f"{beside}.sqlite"
        if "://" in state:
            return RedisFrontier(state, lease=self.settings.get("lease", 30), reactor=reactor)
        if re.fullmatch(r"[\w.-]+:[0-9]+(/[0-9]*)?", state):
            raise ValueError(f"for Redis write --state redis://{state}, and for a file ./{state}")
        if output and os.path.realpath(state) == os.path.realpath(output):
            raise ValueError("--state and --output must be two files")
        return SQLiteFrontier(state, reactor=reactor)

    def all_resources(self) -> Iterator[Resource]:
        if not self.resources:
            yield _resource("", self.settings)
        for name, own in self.resources.items():
            try:
                yield _resource(name, self.settings | own)
            except ValueError as error:
                raise ValueError(f"{name}: {str(error).replace('--', '')}") from None

    def keywords(self, reactor: Any = None, with_credentials: bool = True) -> dict[str, Any]:
        settings, credentials = self.settings, Credentials()
        resources = list(self.all_resources())
        if not settings.get("output"):
            raise ValueError("--output is required")
        if settings["output"] == "-":
            raise ValueError("--output must be a file, as standard output has the log")
        for name, given in settings.items() if with_credentials else ():
            for value in each(given) if name in _CREDENTIALS else ():
                _CREDENTIALS[name][1](credentials, value)
        return {
            **{name.replace("-", "_"): settings[name] for name in _OPTIONS if name in settings},
            **connection.keywords_of_flags({name: settings.get(name) for name in connection.FLAGS}),
            "resources": resources,
            "output": settings["output"],
            "state": self.frontier(reactor),
            "headers": credentials.as_option(),
            "on_invalid": _log_skipped if settings.get("skip-invalid") else None,
            "limits": Limits(max_bytes=settings.get("max-bytes")),
        }


def _resource(name: str, settings: Mapping[str, Any]) -> Resource:
    for key in ("start", "emit"):
        if not settings.get(key):
            raise ValueError(f"--{key} is required")
    shared = {"more": settings.get("more"), "on": settings.get("paginate-on")}
    paginators = [
        _PAGINATORS[key](rule, **shared)
        for key in settings
        if key in _PAGINATORS
        for rule in settings[key]
    ]
    if any(shared.values()) and not paginators:
        raise ValueError("--more and --paginate-on need --cursor, --page or the like")
    same = (
        "start",
        "emit",
        "error",
        "total",
        "where",
        "deleted",
        "prune",
        "primary-key",
        "lookback",
    )
    given = {
        key.replace("-", "_"): settings[key]
        for key in (*same, "full-every", *ONLY_IN_FILE)
        if key in settings
    }
    fields, body, since = (settings.get(key) for key in ("fields", "json", "since"))
    return (Resource if name else UnnamedResource)(
        name,
        follow=list(map(_follow, settings.get("follow", ()))),
        paginate=paginators,
        json=_body(body) if isinstance(body, str) else body,
        fields=fields_in(",".join(fields)) if isinstance(fields, list) else fields,
        since=None if since is None else Since(*_pair("since", since)),
        **given,
    )


def _follow(rule: str) -> Follow:
    pattern, arrow, template = rule.rpartition(" -> ")
    return Follow(pattern.strip(), template.strip()) if arrow else Follow(rule)


def _pair(key: str, text: str) -> tuple[str, str]:
    first, _, second = text.partition("=")
    if not (first and second):
        raise ValueError(f"--{key} takes a parameter, '=' and where its value comes from")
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
