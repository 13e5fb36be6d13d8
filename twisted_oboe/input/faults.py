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
_LOG_PREFIX = "if each line has a prefix, as in a log, cut that off first"
_BARE_WORD = (
    "JSON has no other bare word and no call, such as None, or ObjectId(...) from MongoDB's shell"
)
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
    depth: int  # how many containers are open
    skips: bool
    is_lenient: bool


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


def too_many_digits() -> LimitExceeded:
    return LimitExceeded(
        f"an integer has more than {sys.get_int_max_str_digits()} digits, Python's own limit; "
        "pass parse_int=, or raise the limit with sys.set_int_max_str_digits()",
        "int_max_str_digits",
    )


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
        return too_many_digits()
    trouble = _syntax(fault, path, around)
    trouble.args = (f"{trouble}{_whereabouts(fault, position, around)}",)
    return trouble.at(position, path)


def _whereabouts(fault: Fault, position: Position, around: Surroundings) -> str:
    if around.event is not None:
        cures = '; pick events by name with events=[...], or see them all with framing="events"'
        return f" (in the data of an event named {around.event[:40]!r})" + cures * (
            not around.skips and not _runs_into_next_event(fault)
        )
    if around.begun is not None and around.begun < position.line:
        return f"; the value began on line {around.begun}; to skip bad records pass on_invalid="
    return ""


def _runs_into_next_event(fault: Fault) -> bool:
    return fault.reason is Reason.NOTHING and (fault.position.column == 1 or fault.found in b"dei")


def _syntax(fault: Fault, path: Path, around: Surroundings) -> Unreadable:
    in_event = around.event is not None
    unit = "event" if in_event else around.unit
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
            way_out += ", so the blank line between two events is missing" * (
                _runs_into_next_event(fault)
            )
        return Unreadable(f"a second JSON value follows the first; {way_out}", expected)
    problem = f"expected {expected}, found {_describe(found)}"
    hint = _hint(fault.reason, found)
    if in_event and _runs_into_next_event(fault) and found in "dei":
        hint = "if the next field starts here, the line breaks of these events are gone"
    elif hint is None and not in_event:
        hint = _hint_by_place(fault.reason, found, path, around)
    return Unreadable(f"{problem}; {hint}" if hint else problem, expected)


def _hint(reason: Reason, found: str) -> str | None:
    if found == "\0":
        return (
            'if this is UTF-16 or UTF-32, name it, as in encoding="utf-16"; '
            "NUL bytes that a crash left among records are skipped with on_invalid="
        )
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
    return None


def _hint_by_place(reason: Reason, found: str, path: Path, around: Surroundings) -> str | None:
    """One character is all that every chunking shows, so these name each likely cause."""
    wants_value = reason in (Reason.VALUE, Reason.FIRST_ELEMENT, Reason.ELEMENT, Reason.LITERAL)
    if around.depth:
        hints = [_BARE_WORD] * (wants_value and found.isalpha())
        in_brackets = around.depth == 1 and path[-1:] == (0,) and found not in '{}[]",'
        return "; ".join(hints + [_LOG_PREFIX] * in_brackets) or None
    if not wants_value:
        return _LOG_PREFIX if found.isalnum() or found in "-:. " else None
    if found == "\x1e":
        return 'for a JSON text sequence pass framing="multiple"'
    hints = ['if these are server-sent events, pass framing="sse"'] * (found in "dei:")
    hints += ["the input looks like HTML, such as a sign-in or an error page"] * (found == "<")
    if not around.is_lenient and (wrappers := _wrappers_starting_with(found)):
        hints.append(f"for {wrappers}, pass lenient=True")
    elif found.isalpha():
        hints.append("prose is passed over only if a Markdown code fence follows it")
    return "; ".join(hints + [_LOG_PREFIX] * (found.isalpha() or found == ":")) or None


def _wrappers_starting_with(found: str) -> str | None:
    if found == "<":
        return "a model's <think>...</think> before the JSON"
    if found in ")&":
        return "a guard such as )]}'"
    if found.isalpha() or found in "_$#*":
        guard = "a guard such as for(;;); or while(1);, " * (found in "ftw")
        return f"{guard}prose before a code fence, or a wrapper such as NAME = ...; or NAME(...);"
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
