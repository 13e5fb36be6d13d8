"""Matches as lines of JSON, of text, or of a table. `bytes` in a match are a number's text."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from ..engine.choice import short_cut
from ..input.encoding import as_utf8
from ..json_lines import json_lines
from .console import without_controls

_LIKE_A_FORMULA = re.compile(r"[\t\r]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]")
_MOST_REPORTED_KEYS = 20


class JSONFormat:
    def __init__(self, lenient: bool) -> None:
        self._lenient = lenient

    def lines(self, matches: tuple[Any, ...]) -> bytes:
        return json_lines(matches, lenient=self._lenient, has_number_texts=True)

    def located(self, where: dict[str, Any], node: Any) -> Any:
        """The match to print for `--paths`."""
        return where | {"value": node}

    def if_empty(self) -> bytes:
        return b""

    def _json(self, value: object) -> str:
        return JSONFormat.lines(self, (value,))[:-1].decode()


class RawFormat(JSONFormat):
    def lines(self, matches: tuple[Any, ...]) -> bytes:
        return b"\n".join((*matches, b""))

    def located(self, where: dict[str, Any], node: Any) -> Any:
        return b'%s, "value": %s}' % (self._json(where)[:-1].encode(), node)


class TextFormat(JSONFormat):
    """Rows that are not plain are left to `_line` by the C engine's short cut."""

    def __init__(self, lenient: bool, is_terminal: bool) -> None:
        super().__init__(lenient)
        self._is_terminal = is_terminal
        self._short_cut = None if is_terminal else short_cut("table_lines")
        self._columns: tuple[str, ...] | None = None  # None if a match is one cell
        self._separator = "\t"

    def lines(self, matches: tuple[Any, ...]) -> bytes:
        if self._short_cut is None:
            return b"".join(map(self._line, matches))
        return bytes(self._short_cut(matches, self._line, self._columns, self._separator))

    def located(self, where: dict[str, Any], node: Any) -> Any:
        return "\t".join(map(self._text, (*where.values(), node)))

    def _text(self, value: object) -> str:
        return value if isinstance(value, str) else self._json(value)

    def _line(self, match: Any) -> bytes:
        text = self._text(match)
        return as_utf8(without_controls(text, "\n\t") if self._is_terminal else text) + b"\n"


class TableFormat(TextFormat):
    """Without `columns`, the first match decides them."""

    def __init__(
        self,
        lenient: bool,
        is_terminal: bool,
        separator: str,
        columns: Sequence[str] | None,
        is_verbatim: bool,
        warn: Callable[[str], None],
    ) -> None:
        super().__init__(lenient, is_terminal)
        self._separator = separator
        self._needs_quotes = re.compile(f'["\\r\\n{separator}]').search
        self._given = columns
        self._is_verbatim = is_verbatim
        self._warn = warn
        self._has_begun = False
        self._known: set[str] = set()
        self._reported: set[str | None] = set()

    def lines(self, matches: tuple[Any, ...]) -> bytes:
        if self._has_begun:
            return super().lines(matches)
        self._columns = tuple(matches[0]) if isinstance(matches[0], dict) else None
        self._known = set(self._columns or ())
        lines = self._row(["value"] if self._columns is None else self._columns) + super().lines(
            matches
        )
        self._has_begun = True
        return lines

    def located(self, where: dict[str, Any], node: Any) -> Any:
        cells = node if isinstance(node, dict) else {"value": node}
        return where | {f"value.{key}" if key in where else key: v for key, v in cells.items()}

    def if_empty(self) -> bytes:
        return self._row(self._given) if self._given else b""

    def _line(self, match: Any) -> bytes:
        if self._columns is None:
            return self._row([match])
        if not isinstance(match, dict):
            self._report(
                None, "matches that are no objects do not fit the header, and are left out"
            )
            return b""
        for key in [key for key in match if key not in self._known]:
            self._report(key, f"the key {key[:80]!r} is not in the header, and is left out")
        return self._row([match.get(name) for name in self._columns])

    def _report(self, key: str | None, problem: str) -> None:
        if key not in self._reported and len(self._reported) <= _MOST_REPORTED_KEYS:
            self._reported.add(key)
            if len(self._reported) > _MOST_REPORTED_KEYS:
                problem = "yet more is left out"
            self._warn(f"{problem}; name the columns with --fields")

    def _row(self, values: Sequence[Any]) -> bytes:
        # An empty line would be read as no row at all.
        return as_utf8(self._separator.join(map(self._cell, values)) or '""') + b"\n"

    def _cell(self, value: object) -> str:
        text = "" if value is None else self._text(value)
        if isinstance(value, str) and not self._is_verbatim and _LIKE_A_FORMULA.match(text):
            text = "'" + text
        if self._is_terminal:
            text = without_controls(text)
        return '"' + text.replace('"', '""') + '"' if self._needs_quotes(text) else text
