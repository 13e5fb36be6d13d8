"""An engine's faults, turned into errors that name the place, the cause and the way out."""

import json
import sys
import unicodedata
from typing import NamedTuple

from ..engine.contract import Fault, Position, Reason
from ..errors import IncompleteJSON, JSONSyntaxError, LimitExceeded, OboeError
from ..options import Limits
from ..patterns.program import Path

_EXPECTED = {
    Reason.VALUE: "a value",
    Reason.FIRST_ELEMENT: "a value or ']'",
    Reason.ELEMENT: "a value",
    Reason.FIRST_KEY: "a key in double quotes or '}'",
    Reason.KEY: "a key in double quotes",
    Reason.COLON: "':'",
    Reason.AFTER_ELEMENT: "',' or ']'",
    Reason.AFTER_MEMBER: "',' or '}'",
    Reason.NOTHING: "the end of the input",
    Reason.STRING: "the rest of a string",
    Reason.ESCAPE: 'an escape: one of "\\/bfnrt, or u and four hex digits',
    Reason.NUMBER: "a well-formed number",
    Reason.LITERAL: "a value (true, false and null are the only bare words)",
    Reason.CONSTANT: "a value",
    Reason.COMMENT: "the rest of a comment",
}

_LIMITS = {
    Reason.MAX_DEPTH: ("max_depth", "containers are nested more than {} deep", ""),
    Reason.MAX_NUMBER_LENGTH: ("max_number_length", "a number is longer than {} characters", ""),
    Reason.MAX_HELD_BYTES: (
        "max_held_bytes",
        "more than {} bytes of the input are held in memory",
        "pass keep=False or return DROP; match smaller nodes; "
        "anchor a pattern that ends in a duck, as in '!.data.*{id url}'; "
        "read a long string with text(); or ",
    ),
}

_LENIENT = "pass lenient=True to allow it"
_SHOWN_KEYS = 12
_SHOWN_KEY_LENGTH = 40


class Unreadable(Exception):
    """The input cannot be turned into UTF-8 from here on."""

    def __init__(self, problem: str, expected: str, *, incomplete: bool = False) -> None:
        super().__init__(problem)
        self.expected = expected
        self.incomplete = incomplete

    def at(self, position: Position, path: Path) -> JSONSyntaxError:
        kind = IncompleteJSON if self.incomplete else JSONSyntaxError
        offset, line, column = position
        place = f"line {line}, column {column} (byte {offset})"
        if path:
            place += f", at {_spell(path)}"
        return kind(f"{place}: {self}", offset, line, column, path, self.expected)


class Surroundings(NamedTuple):
    """What a message needs to know besides the fault."""

    limits: Limits
    unit: str  # what has ended, if the engine has met an end
    event: str | None  # the name of the server-sent event
    begun: int | None  # the line on which the value began, among several values
    advises_skipping: bool


def cut_short() -> Unreadable:
    problem = "the input stops here, and the last value may be cut short"
    return Unreadable(problem, "the rest of the value, or a line end", incomplete=True)


def undecodable(encoding: str, byte: int) -> Unreadable:
    return Unreadable(
        f"byte 0x{byte:02X} is not valid {encoding} here; if the input has another encoding, "
        'name it, as in encoding="cp1252", or else pass encoding_errors="replace"',
        f"text in {encoding}",
    )


def too_much(name: str, problem: str, way_out: str = "") -> LimitExceeded:
    return LimitExceeded(f"{problem} ({name}); {way_out}raise limits=Limits({name}=...)", name)


def explain(
    fault: Fault | Unreadable, position: Position, path: Path, around: Surroundings
) -> OboeError:
    """`position` is the fault's place in the source, which may differ from the engine's."""
    if isinstance(fault, Unreadable):
        return fault.at(position, path)
    if fault.reason in _LIMITS:
        name, problem, way_out = _LIMITS[fault.reason]
        return too_much(name, problem.format(getattr(around.limits, name)), way_out)
    if fault.reason is Reason.INT_DIGITS:
        return LimitExceeded(
            f"an integer has more than {sys.get_int_max_str_digits()} digits, Python's own limit; "
            "pass parse_int=, or raise the limit with sys.set_int_max_str_digits()",
            "int_max_str_digits",
        )
    trouble = _syntax(fault, len(path) <= 1, "event" if around.event else around.unit)
    trouble.args = (f"{trouble}{_whereabouts(position, around)}",)
    return trouble.at(position, path)


def _whereabouts(position: Position, around: Surroundings) -> str:
    if around.event is not None:
        cures = '; pick events by name with events=[...], or see them all with framing="events"'
        return (
            f" (in the data of an event named {around.event[:40]!r})"
            + cures * around.advises_skipping
        )
    if around.begun is not None and around.begun < position.line:
        return f"; the value began on line {around.begun}; to skip bad records pass on_invalid="
    return ""


def _syntax(fault: Fault, at_top: bool, unit: str) -> Unreadable:
    in_event = unit == "event"
    expected = _EXPECTED[fault.reason]
    if not fault.found:
        return Unreadable(f"the {unit} ends where {expected} should be", expected, incomplete=True)
    try:
        found = fault.found.decode()
    except UnicodeDecodeError:
        return undecodable("UTF-8", fault.found[0])
    if fault.reason is Reason.NOTHING and found in '{["-0123456789tfn\x1e':
        way_out = 'for JSON Lines pass framing="multiple"'
        if in_event:
            way_out = "an event's data must be one value"
        return Unreadable(f"a second JSON value follows the first; {way_out}", expected)
    problem = f"expected {expected}, found {_describe(found)}"
    hint = _hint(fault.reason, found, at_top and not in_event)
    return Unreadable(f"{problem}; {hint}" if hint else problem, expected)


def _hint(reason: Reason, found: str, at_top: bool) -> str | None:
    if found == "\0":
        return 'if this is UTF-16 or UTF-32, name it, as in encoding="utf-16"'
    if reason is Reason.STRING:
        return f"a control character in a string must be escaped; {_LENIENT}"
    if reason is Reason.CONSTANT:
        return f"NaN or Infinity is not JSON; {_LENIENT}"
    if (reason, found) in ((Reason.ELEMENT, "]"), (Reason.KEY, "}")):
        return f"a trailing comma is not JSON; {_LENIENT}"
    if reason > Reason.NOTHING:
        return None
    if found == "/":
        return f"a comment is not JSON; {_LENIENT}"
    if found in "'\u2018\u2019\u201c\u201d":
        return "JSON takes straight double quotes only"
    if found == "`":
        return f"this looks like a Markdown code fence; around the document, {_LENIENT}"
    if found == "\ufeff":
        return "a byte-order mark may only stand at the very start; were files joined?"
    if reason is Reason.VALUE and at_top:
        if found == "<":
            return "the input looks like HTML, such as a sign-in or an error page"
        if found == "\x1e":
            return 'for a JSON text sequence pass framing="multiple"'
        if found in "de:":
            return 'if these are server-sent events, pass framing="sse"'
    return None


def _describe(character: str) -> str:
    if character.isascii():
        return repr(character)
    return f"U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip()


def _spell(path: Path) -> str:
    """The path as a pattern, kept short whatever the input's keys are."""
    steps = [
        json.dumps(key[:_SHOWN_KEY_LENGTH] if isinstance(key, str) else key)
        for key in path[-_SHOWN_KEYS:]
    ]
    return ("!" if len(path) <= _SHOWN_KEYS else "!..") + "".join(f"[{step}]" for step in steps)
