"""The flags of the `oboe` command, and its help."""

import argparse

from ..engine.choice import description
from ..options import FRAMINGS, Limits
from ..streaming.http import options as connection
from ..version import __version__
from .output import FORMATS

LIMITS = {
    "max_depth": "how deep containers may be nested",
    "max_number_length": "the characters of a number",
    "max_held_bytes": "the source bytes in memory at one time",
    "max_bytes": "the whole input, after inflation",
}
_USAGE = """%(prog)s [options] [SOURCE] [PATTERN ...]
       %(prog)s [options] -e PATTERN [-e PATTERN ...] [SOURCE ...]"""
_INTRODUCTION = """\
examples:
  oboe dump.json.gz --shape                  what is in it, as patterns
  oboe dump.json '!.items.*'                 each record, as a line of JSON
  oboe dump.json '!.items.*' --fields id,user.name -o items.parquet
  oboe -e '!' --where '@.price < 10' --count a.jsonl b.jsonl
  oboe https://example.com/feed --reconnect  follow server-sent events

patterns (put them in single quotes):
  !                    the root; in JSON Lines, each line
  !.items.*            each child of "items", which is in the root
  !.items[0]["a b"]    an index, and a key that needs quotes
  name, user..id       at any depth
  !.items.*{id url}    only objects with these keys
  $.items[?@.n > 1]    JSONPath (RFC 9535), with filters and slices

Each match is printed as soon as it has arrived. SOURCE is a file, an http(s) URL,
or - for standard input, which is also the default. The default PATTERN is !."""


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="oboe",
        usage=_USAGE,
        description=_INTRODUCTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("words", nargs="*", help=argparse.SUPPRESS)
    add("-e", action="append", metavar="PATTERN", help="makes all other arguments sources")
    add("--version", action="version", version=f"twisted-oboe {__version__} {description()}")

    add = parser.add_argument_group("output").add_argument
    add("--shape", action="store_true", help="each place, with its types, count and an example")
    add("--count", action="store_true", help="only the number of matches")
    add("--fields", action="append", metavar="PATH,NAME=PATH", help="only these, of each match")
    add("--where", metavar="FILTER", help="only matches for which this holds, as in '@.n > 1'")
    add("-o", "--output", metavar="FILE", help="a .parquet, .arrow, .csv, .tsv or .jsonl file")
    add("--format", choices=FORMATS, help="text prints strings bare (json, or as FILE ends)")
    add("--flatten", action="store_true", help="a column for each member of a nested object")
    add("--sample", type=_count, metavar="N", help="find the columns of FILE from N matches only")
    add("--verbatim", action="store_true", help="put no ' before a cell that is like a formula")
    add("--paths", action="store_true", help='print {"path": [...], "value": ...}')
    add("--raw", action="store_true", help="print each node's exact source text")
    add("--limit", type=_count, metavar="N", help="stop after N matches")

    add = parser.add_argument_group("input").add_argument
    add("--framing", choices=FRAMINGS, help="default: by Content-Type or file extension")
    add("--events", action="append", metavar="NAME", help="only server-sent events of this name")
    add("--skip-invalid", action="store_true", help="go on after a record that is not JSON")
    add("--lenient", action="store_true", help="allow NaN, comments, code fences and the like")
    add("--error", metavar="PATTERN", help="fail where this has a match that is not false or empty")
    add("--until", metavar="PATTERN", help="end after such a match, or '[DONE]'; fail without one")
    add("--strict", action="store_true", help="exit with 3 after a warning, or if nothing matched")
    add("--threads", type=_count, metavar="N", help="how many share the work (one for each core)")
    add("--encoding", help="default: detected")
    add("--encoding-errors", choices=["strict", "replace"], default="strict", help="for a bad byte")
    add("--timeout", type=float, metavar="SECONDS", help="for each source")
    add("--idle-timeout", type=float, metavar="SECONDS", help="without a byte (300 for a URL)")
    for name, what in LIMITS.items():
        default = getattr(Limits, name)
        add(flag_of(name), type=_count, metavar="N", default=default, help=f"{what} ({default})")

    add = parser.add_argument_group("requests").add_argument
    add("-X", "--request", metavar="METHOD", help="the HTTP method")
    add("-H", "--header", action="append", default=[], help="'Name: value' or @FILE")
    add("-d", "--data", action="append", help="a body to POST: text, @FILE or @-")
    add("--reconnect", action="store_true", help="follow a feed across connections")
    add("--reconnect-anyway", action="store_true", help="even if that may leave gaps or repeats")
    for name, (metavar, meaning) in connection.FLAGS.items():
        add(f"--{name}", dest=name, metavar=metavar, help=meaning)
    return parser


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)
