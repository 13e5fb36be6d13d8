"""What the command's arguments ask for. A `ValueError` is a mistake in the usage."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from ..delivery.listeners import node_use
from ..errors import PatternError
from ..options import DONE, Limits, parse_options
from ..patterns.compiler import Use, compile_pattern
from ..patterns.program import Program
from ..patterns.rows import refuse_containing
from ..streaming.http import options as connection
from ..streaming.http.urls import origin_of, redacted
from .advice import jq_hint
from .flags import LIMITS

_CLASHES = {
    "shape": ("e", "count", "fields", "where", "format", "paths", "raw", "limit"),
    "raw": ("fields",),
}
_FIELD = re.compile(
    r"""(?:([^,="'\[]+)=)?((?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^,])*)(?:,|\Z)"""
)


class Source(NamedTuple):
    given: str

    @property
    def is_url(self) -> bool:
        return re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", self.given) is not None

    @property
    def shown(self) -> str:
        return redacted(self.given) if self.is_url else self.given


class Plan:
    """`parsing` has the options for every source, and `request` the further ones for URLs."""

    def __init__(self, flags: argparse.Namespace, warn: Callable[[str], None]) -> None:
        _refuse_clashes(flags)
        self.flags = flags
        given, self.patterns = _sources_and_patterns(flags)
        self.sources = list(map(_source, given))
        self.fields = flags.fields and _fields(",".join(flags.fields))
        self.use, self.row = node_use(flags.raw, self.fields, flags.where)
        self.programs = [_compiled(pattern, self.use) for pattern in self.patterns]
        for program in self.programs:
            if self.row is not None:
                refuse_containing(self.row, program)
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
    if flags.raw and flags.format not in (None, "json"):
        raise ValueError(f"--raw cannot go with --format {flags.format}")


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
    return sources or ["-"], patterns or ["!"]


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


def _fields(text: str) -> dict[str, str]:
    pairs = [(found[1], found[2]) for found in _FIELD.finditer(text) if found[0]] or [("", "")]
    fields = {(name or path).strip(): path.strip() for name, path in pairs}
    if len(fields) < len(pairs):
        raise ValueError("--fields has the same name twice")
    return fields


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
