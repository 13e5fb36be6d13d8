"""What the command's arguments ask for. A `ValueError` is a mistake in the usage."""

import argparse
import os
import re
import stat
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from ..delivery.listeners import node_use
from ..errors import PatternError
from ..options import DONE, Limits, parse_options, require_count
from ..parsing.threads import thread_count
from ..patterns.compiler import Use, compile_pattern
from ..patterns.fields import fields_in
from ..patterns.program import Program
from ..patterns.rows import refuse_containing
from ..streaming.http import options as connection
from ..streaming.http.urls import origin_of, redacted
from .advice import jq_hint
from .flags import LIMITS
from .output import BINARY, format_of

_CLASHES = {
    "shape": ("e", "count", "fields", "where", "format", "paths", "raw", "limit", "output"),
    "count": ("output",),
    "raw": ("fields",),
}


class Source(NamedTuple):
    given: str

    @property
    def is_url(self) -> bool:
        return re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", self.given) is not None

    @property
    def shown(self) -> str:
        return redacted(self.given) if self.is_url else self.given

    @property
    def size(self) -> int | None:
        """If it is a regular file."""
        status = _status_of(self.given)
        return status.st_size if status and stat.S_ISREG(status.st_mode) else None


class Plan:
    """`parsing` has the options for every source, and `request` the further ones for URLs."""

    def __init__(self, flags: argparse.Namespace, warn: Callable[[str], None]) -> None:
        _refuse_clashes(flags)
        self.flags = flags
        given, patterns = _sources_and_patterns(flags)
        self.patterns, self.has_patterns = patterns or ["!"], bool(patterns)
        self.sources = list(map(_source, given))
        self.output: str | None = None if flags.output == "-" else flags.output
        self.format = _format(flags, self.output)
        self.threads = thread_count(flags.threads)
        if self.output is not None:
            _refuse_overwriting(self.output, given)
        self.fields = flags.fields and fields_in(",".join(flags.fields))
        use, row = node_use(flags.raw, self.fields, flags.where)
        for program in [_compiled(pattern, use) for pattern in self.patterns]:
            if row is not None:
                refuse_containing(row, program)
        for pattern in (flags.error, flags.until if flags.until != DONE else None):
            if pattern is not None:
                _compiled(pattern, Use.NODE)
        for pattern in () if flags.e else filter(os.path.isfile, self.patterns):
            warn(f"{pattern} is taken as a pattern; to read it, use -e PATTERN FILE ...")
        names = ("framing", "events", "encoding", "encoding_errors", "lenient", "error", "until")
        self.parsing: dict[str, Any] = {name: getattr(flags, name) for name in names}
        limits = Limits(**{name: getattr(flags, name) for name in LIMITS})
        self.parsing |= {"keep": False, "limits": limits}
        parse_options(self.parsing | {"on_invalid": warn if flags.skip_invalid else None})
        self.request = _request(flags, [each.given for each in self.sources if each.is_url])
        has_timeout = flags.timeout is not None or flags.idle_timeout is not None
        self.needs_reactor = bool(self.request) or has_timeout


def _format(flags: argparse.Namespace, output: str | None) -> str:
    given = "json" if flags.format == "jsonl" else flags.format
    format = (given or "json") if output is None else format_of(output, given)
    if flags.raw and format != "json":
        raise ValueError(f"--raw cannot go with --format {format}")
    if output is None and format in BINARY:
        raise ValueError(f"--format {format} needs -o FILE")
    is_table = format not in ("json", "text") and not flags.count
    if flags.flatten and not is_table:
        raise ValueError("--flatten is for tables; pass --format csv, or -o FILE")
    if flags.sample is not None and not (is_table and output):
        raise ValueError("--sample is for a table in a file; pass -o FILE")
    if flags.sample is not None:
        require_count("--sample", flags.sample)
    return format


def _status_of(name: str) -> os.stat_result | None:
    try:
        return os.stat(0 if name == "-" else name)
    except (OSError, ValueError):
        return None


def _refuse_overwriting(output: str, sources: list[str]) -> None:
    for name in (output, f"{os.path.realpath(output)}.partial"):
        if (written := _status_of(name)) and stat.S_ISREG(written.st_mode):
            reads = filter(None, map(_status_of, sources))
            if any(os.path.samestat(written, read) for read in reads):
                raise ValueError(f"-o would replace {name}, which is a source")


def _compiled(pattern: str, use: Use) -> Program:
    try:
        return compile_pattern(pattern, use)
    except PatternError as error:
        raise ValueError(jq_hint(pattern) or str(error)) from None


def _refuse_clashes(flags: argparse.Namespace) -> None:
    for name, others in _CLASHES.items():
        for other in others if getattr(flags, name) else ():
            if getattr(flags, other) is not None and getattr(flags, other) is not False:
                raise ValueError(
                    f"--{name} cannot go with {'-e' if other == 'e' else '--' + other}"
                )


def _sources_and_patterns(flags: argparse.Namespace) -> tuple[list[str], list[str]]:
    words = flags.words
    if flags.shape and any(map(_is_pattern, words)):
        raise ValueError("--shape takes no pattern, as it shows every place")
    if flags.e or flags.shape:
        sources, patterns = words, flags.e
    elif words and _is_pattern(words[0]):
        if os.isatty(0) and any(map(os.path.isfile, words)):
            raise ValueError("SOURCE comes before PATTERN, or else use -e PATTERN FILE ...")
        return ["-"], words
    else:
        sources, patterns = words[:1], words[1:]
    if not sources and os.isatty(0):
        raise ValueError("name a SOURCE, or pipe one in; --help has examples")
    return sources or ["-"], patterns or []


def _is_pattern(word: str) -> bool:
    return word.startswith(("!", "$")) and not os.path.exists(word)


def _source(given: str) -> Source:
    source = Source(given)
    if source.is_url:
        if origin_of(given) is None:
            raise ValueError("SOURCE is not a well-formed http(s) URL")
    elif not os.path.exists(given):
        if re.match(r"[\w.-]+:[0-9]+(/|$)", given):
            raise ValueError("SOURCE is no file; a URL starts with http:// or https://")
        if not re.search(r"/|\.(nd)?json", given) and (hint := jq_hint(given)):
            raise ValueError(f"SOURCE comes first, and {hint}")
    return source


def _request(flags: argparse.Namespace, urls: list[str]) -> dict[str, Any]:
    reconnects = flags.reconnect or flags.reconnect_anyway
    if not urls:
        if flags.request or flags.header or flags.data or reconnects:
            raise ValueError("-X, -H, -d and --reconnect need a URL as SOURCE")
        return {}
    if (flags.header or flags.data or flags.cert) and len(set(map(origin_of, urls))) > 1:
        raise ValueError("-H, -d and --cert may hold secrets, so their URLs must have one origin")
    from ..streaming.http.headers import parse_header_lines
    from ..streaming.options import Reconnect

    lines = [_body(h).decode("utf-8-sig") if h.startswith("@") else h for h in flags.header]
    headers = parse_header_lines("\n".join(lines).splitlines())
    request: dict[str, Any] = {"headers": headers, "method": flags.request or "GET"}
    if flags.data is not None:
        headers.setdefault("content-type", ["application/x-www-form-urlencoded"])
        request |= {"method": flags.request or "POST", "data": b"&".join(map(_body, flags.data))}
    if reconnects:
        request["reconnect"] = Reconnect((lambda: None) if flags.reconnect_anyway else None)
    return request | connection.keywords_of_flags(vars(flags))


def _body(argument: str) -> bytes:
    if argument == "@-":
        return sys.stdin.buffer.read()
    if not argument.startswith("@"):
        return argument.encode(errors="surrogateescape")
    try:
        with open(argument[1:], "rb") as file:
            return file.read()
    except OSError as error:
        raise ValueError(f"{argument}: {error.strerror}") from None
