"""The options that every entry point takes for parsing, checked once."""

import codecs
import functools
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict, TypeVar

if TYPE_CHECKING:
    from .patterns.compiler import Pattern

Framing = Literal["single", "multiple", "sse", "events"]
FRAMINGS = ("single", "multiple", "sse", "events")
DONE = "[DONE]"  # as `until`, the event with that data
_Function = TypeVar("_Function", bound=Callable[..., Any])


def require_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, int) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


@dataclass(frozen=True)
class Limits:
    """Bounds on what an input may cost. `None` lifts a bound.

    `max_held_bytes` counts the source bytes of what is in memory at one time. `max_bytes` counts
    the whole input, after inflation.
    """

    max_depth: int | None = 1024
    max_number_length: int | None = 8192
    max_held_bytes: int | None = 256 * 1024 * 1024
    max_bytes: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                require_count(field.name, value, least=0)


class Bounds(NamedTuple):
    """`Limits` as numbers that leave room for adding an offset in 64 bits."""

    max_depth: int
    max_number_length: int
    max_held_bytes: int
    max_bytes: int


class _TextKeywords(TypedDict, total=False):
    framing: Framing | None
    events: Collection[str] | None
    encoding: str | None
    encoding_errors: Literal["strict", "replace"]
    lenient: bool
    on_invalid: Callable[..., Any] | None
    limits: Limits


class TokenKeywords(_TextKeywords, total=False):
    parse_float: Callable[[str], Any] | None
    parse_int: Callable[[str], Any] | None


class TableKeywords(_TextKeywords, total=False):
    error: "Pattern | None"
    until: "Pattern | None"


class InputKeywords(TokenKeywords, TableKeywords, total=False):
    pass


class ParseKeywords(InputKeywords, total=False):
    keep: bool


def lists_options(keywords: type) -> Callable[[_Function], _Function]:
    """Lets `help()` show what `**options` stands for."""

    def add(function: _Function) -> _Function:
        listed = textwrap.fill(f"Options: {', '.join(keywords.__annotations__)}.", 96)
        function.__doc__ = (
            f"{(function.__doc__ or '').rstrip()}\n\n{textwrap.indent(listed, '    ')}"
        )
        return function

    return add


@dataclass(frozen=True, kw_only=True)
class ParseOptions:
    keep: bool = True
    framing: Framing | None = None
    encoding: str | None = None
    encoding_errors: str = "strict"
    events: Collection[str] | None = None
    lenient: bool = False
    on_invalid: Callable[..., Any] | None = None
    parse_float: Callable[[str], Any] | None = None
    parse_int: Callable[[str], Any] | None = None
    limits: Limits = Limits()
    error: "Pattern | None" = None
    until: "Pattern | None" = None

    def __post_init__(self) -> None:
        if self.framing is not None and self.framing not in FRAMINGS:
            raise ValueError(f"framing must be one of {FRAMINGS} or None, not {self.framing!r}")
        if self.encoding is not None and codec_name(self.encoding) is None:
            raise ValueError(f"encoding={self.encoding!r} is not a text encoding known to Python")
        for name in ("parse_float", "parse_int"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function of the number's text")
        if not isinstance(self.limits, Limits):
            raise TypeError(f"limits must be a Limits, not {type(self.limits).__name__}")
        if self.encoding_errors not in ("strict", "replace"):
            raise ValueError('encoding_errors must be "strict" or "replace"')
        if self.on_invalid is not None and not callable(self.on_invalid):
            raise TypeError("on_invalid must be a function of (error, text)")
        if self.on_invalid is not None and self.framing == "single":
            raise ValueError('on_invalid= skips records, but framing="single" has only one')
        if self.events is not None:
            self._check_events(self.events)
        if self.until == DONE and self.framing in ("single", "multiple"):
            raise ValueError(f'until="{DONE}" is for events, not for framing="{self.framing}"')

    @functools.cached_property
    def bounds(self) -> Bounds:
        limits = (getattr(self.limits, name) for name in Bounds._fields)
        return Bounds(*(2**62 if limit is None else min(limit, 2**62) for limit in limits))

    def _check_events(self, events: Collection[str]) -> None:
        names = () if isinstance(events, str) else tuple(events)
        if not names or not all(isinstance(name, str) for name in names):
            raise TypeError('events must be a list of one or more names, as in events=["update"]')
        if self.framing in ("single", "multiple"):
            raise ValueError(f'events= is for server-sent events, not for framing="{self.framing}"')
        object.__setattr__(self, "events", names)


_NAMES = frozenset(field.name for field in fields(ParseOptions))


_SIMPLE = frozenset((bool, str, type(None), Limits))


def parse_options(keywords: Any) -> ParseOptions:
    """Checking them would be a tenth of a small parse. A user's functions are not held on to."""
    is_simple = _SIMPLE.issuperset(map(type, keywords.values()))
    return (_remembered if is_simple else _checked)(**keywords)


def _checked(**keywords: Any) -> ParseOptions:
    if unknown := keywords.keys() - _NAMES:
        raise TypeError(f"unknown option {min(unknown)!r}")
    return ParseOptions(**keywords)


_remembered = functools.lru_cache(maxsize=64)(_checked)


def codec_name(encoding: str) -> str | None:
    """Python's name for a character encoding, or `None` if it is not one."""
    try:
        name = codecs.lookup(encoding).name
        "0".encode(name)
    except (LookupError, ValueError):
        return None
    # These are Python's own, or buffer without bound, and a server may name any of them.
    unfit = ("idna", "punycode", "raw-unicode-escape", "unicode-escape", "utf-7")
    return None if name in unfit else name.removesuffix("-sig")
