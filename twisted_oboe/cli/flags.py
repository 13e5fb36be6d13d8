"""The flags of the `oboe` command, and what they mean to the library."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from ..engine.choice import ENGINE
from ..options import FRAMINGS, Limits
from ..streaming.http import options as connection
from ..streaming.http.headers import parse_header_lines
from ..streaming.http.urls import origin_of
from ..version import __version__

_LIMITS = {
    "max_depth": "how deep containers may be nested",
    "max_number_length": "the characters of a number",
    "max_held_bytes": "the source bytes in memory at one time",
    "max_bytes": "the whole input, after inflation",
}
_AS_FLAGS = [
    (r"lenient=True", "--lenient"),
    (r'\b(framing|encoding|proxy)="([\w-]+)"', r"--\1 \2"),
    (r'encoding_errors="replace"', "--encoding-errors replace"),
    (r"on_invalid=", "--skip-invalid"),
    (r"client_cert=", "--cert"),
    (r"pass keep=False or return DROP", "pick smaller nodes, as in '!.items.*'"),
    (r"read a long string with text\(\); ", ""),
    (r"pass parse_int=, or .*", "pass --raw, or set PYTHONINTMAXSTRDIGITS"),
    (r"ca_file=", "--cacert"),
    (r"\(idle_timeout\)", "(--idle-timeout)"),
    (r"\(timeout\)", "(--timeout)"),
]


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="oboe",
        usage="%(prog)s [options] SOURCE [PATTERN ...]",
        description="Print each matching node as a line of JSON, as soon as it has arrived.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("source", metavar="SOURCE", help="an http(s) URL, a file, or - for standard input")
    add("patterns", metavar="PATTERN", nargs="*", default=["!"], help="Oboe or JSONPath (!)")
    add("-X", "--request", metavar="METHOD", help="the HTTP method")
    add(
        "-H",
        "--header",
        action="append",
        default=[],
        help="'Name: value' or @FILE; may be repeated",
    )
    add("-d", "--data", action="append", help="a body to POST: text, @FILE or @-")
    for name, (metavar, meaning) in connection.FLAGS.items():
        add(f"--{name}", dest=name, metavar=metavar, help=meaning)
    add("--paths", action="store_true", help='print {"path": [...], "value": ...}')
    add("--limit", type=_count, metavar="N", help="stop after N matches")
    add("--raw", action="store_true", help="print each node's exact source text")
    add("--framing", choices=FRAMINGS, help="default: by Content-Type or file extension")
    add("--encoding", help="default: detected")
    add("--encoding-errors", choices=["strict", "replace"], default="strict", help="for a bad byte")
    add("--lenient", action="store_true", help="allow NaN, Infinity, comments, trailing commas")
    add("--timeout", type=float, metavar="SECONDS", help="for the whole stream")
    add("--idle-timeout", type=float, metavar="SECONDS", help="without a byte (300 for a URL)")
    for name, what in _LIMITS.items():
        default = getattr(Limits(), name)
        add(_flag(name), type=_count, metavar="N", default=default, help=f"{what} ({default})")
    add("--version", action="version", version=f"twisted-oboe {__version__} ({ENGINE} engine)")
    return parser


def source_and_options(flags: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The arguments for `oboe()`. A `ValueError` is a mistake in the usage."""
    options = {
        name: getattr(flags, name)
        for name in ("framing", "encoding", "encoding_errors", "lenient", "timeout")
    }
    options |= {"keep": False, "limits": Limits(**{name: getattr(flags, name) for name in _LIMITS})}
    is_url = re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", flags.source) is not None
    if flags.idle_timeout is not None or not is_url:
        options["idle_timeout"] = flags.idle_timeout
    if is_url:
        if origin_of(flags.source) is None:
            raise ValueError("SOURCE is not a well-formed http(s) URL")
        return flags.source, options | _request(flags)
    if flags.request or flags.header or flags.data:
        raise ValueError("-X, -H and -d need a URL as SOURCE")
    if flags.source == "-":
        # A buffered file has a lock, which a read still waiting at exit would hold.
        return open(0, "rb", buffering=0, closefd=False), options
    if re.match(r"[\w.-]+:[0-9]+(/|$)", flags.source) and not Path(flags.source).exists():
        raise ValueError("SOURCE is no file; a URL starts with http:// or https://")
    return Path(flags.source), options


def in_flags(message: str) -> str:
    """The library's advice, as it is spelled on the command line."""
    for pattern, replacement in _AS_FLAGS:
        message = re.sub(pattern, replacement, message)
    return re.sub(r"limits=Limits\((\w+)=\.\.\.\)", lambda found: _flag(found[1]), message)


def _request(flags: argparse.Namespace) -> dict[str, Any]:
    lines = [_body(h).decode("utf-8-sig") if h.startswith("@") else h for h in flags.header]
    headers = parse_header_lines("\n".join(lines).splitlines())
    request: dict[str, Any] = {"headers": headers, "method": flags.request or "GET"}
    if flags.data is not None:
        headers.setdefault("content-type", ["application/x-www-form-urlencoded"])
        request |= {"method": flags.request or "POST", "data": b"&".join(map(_body, flags.data))}
    return request | connection.keywords_of_flags(vars(flags))


def _body(argument: str) -> bytes:
    if argument == "@-":
        return sys.stdin.buffer.read()
    if not argument.startswith("@"):
        return argument.encode(errors="surrogateescape")
    try:
        return Path(argument[1:]).read_bytes()
    except OSError as error:
        raise ValueError(f"{argument}: {error.strerror}") from None


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)
