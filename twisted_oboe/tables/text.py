"""Blocks of rows, made into lines of JSON, of text, or of CSV.

The C engine writes what it can, and `_line` writes each row that it leaves.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from ..engine.choice import short_cut
from ..input.encoding import as_utf8
from ..json_lines import exact_float, json_text
from .cells import Filler, Misfit, refuse
from .layout import Layout
from .rows import Block, values_of
from .stage import Attempt

_SIGN = r"[-=+@\uff1d\uff0b\uff0d\uff20]"
_LIKE_A_FORMULA = re.compile(rf"[\t\r]|\s*{_SIGN}")
_PLAIN_NUMBER = re.compile(r"-([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?")  # "+1" is a phone's
# A spreadsheet that splits at semicolons does not see our quotes, so a cell may begin here.
_AFTER_A_SPLIT = re.compile(rf'[;\r\n](?:[^\S\r\n]|")*+(?={_SIGN})')

Clean = Callable[[str], str]


class LeftOut(Exception):
    """Raised by `on_misfit`, for a row that is to have no line."""


def text_of(value: object) -> str:
    return value if isinstance(value, str) else json_text(value, lenient=True)


class RawLines:
    """A `stage.Maker`, as are the others."""

    gathers = False

    def start(self, block: Block) -> Any:
        return None

    def finish(self, block: Block, started: Any) -> Iterator[bytes]:
        yield block.text[: block.end]


class JSONLines(RawLines):
    """With `is_bare`, a string has no quotes. `clean` is applied to the text for a terminal."""

    guarded = 0

    def __init__(self, is_bare: bool = False, clean: Clean | None = None) -> None:
        self._is_bare = is_bare
        self._clean = clean
        write = None if clean else short_cut("block_json")
        self._short_cut: Any = write and partial(write, is_bare)

    def start(self, block: Block, offset: int = 0) -> Attempt | None:
        return Attempt(*self._short_cut(block.text, offset)) if self._short_cut else None

    def finish(self, block: Block, started: Attempt | None) -> Iterator[bytes]:
        done = 0
        if started is None:
            yield from _together(self._lines(block, block.text, 0))
        while started is not None:
            yield started.made
            self.guarded += started.guarded
            done += started.rows
            if started.stuck_end > started.end:
                yield from self._lines(block, block.text[started.end : started.stuck_end], done)
                done += 1
            offset = started.stuck_end
            started = self.start(block, offset) if offset < block.end else None

    def _lines(self, block: Block, text: bytes, first: int) -> Iterator[bytes]:
        for number, value in enumerate(values_of(text, exact_float), first):
            with suppress(LeftOut):
                yield as_utf8(self._line(value, block, number)) + b"\n"

    def _line(self, value: object, block: Block, number: int) -> str:
        text = text_of(value) if self._is_bare else json_text(value, lenient=True)
        return self._clean(text) if self._clean else text


class CSVLines(JSONLines):
    """`guarded` counts the cells that were kept from being formulas."""

    def __init__(
        self,
        layout: Layout,
        separator: str,
        guards: bool,
        clean: Clean | None = None,
        on_misfit: Callable[[Misfit], None] = refuse,
    ) -> None:
        self._layout = layout
        self._filler = Filler(layout, True, on_misfit)
        self._separator = separator
        self._needs_quotes = re.compile(f'["\\r\\n{separator}]').search
        self._guards = guards
        self._clean = clean
        write = None if clean else short_cut("block_csv")
        self._short_cut = write and (
            lambda text, offset: write(separator.encode(), guards, layout.compiled, text, offset)
        )

    def header(self) -> bytes:
        return as_utf8(self._joined(column.name for column in self._layout.root.children)) + b"\n"

    def _line(self, value: object, block: Block, number: int) -> str:
        try:
            return self._joined(self._filler.cells(value).values())
        except Misfit as misfit:
            raise misfit.error(self._layout, block, number) from None

    def _joined(self, values: Iterable[object]) -> str:
        # An empty line would be read as no row at all.
        return self._separator.join(map(self._cell, values)) or '""'

    def _cell(self, value: object) -> str:
        text = given = "" if value is None else text_of(value)
        if self._guards:
            text = _AFTER_A_SPLIT.sub(r"\g<0>'", text)
            if (
                value is given
                and _LIKE_A_FORMULA.match(given)
                and not _PLAIN_NUMBER.fullmatch(text)
            ):
                text = "'" + text
            self.guarded += text != given
        if self._clean:
            text = self._clean(text)
        return '"' + text.replace('"', '""') + '"' if self._needs_quotes(text) else text


def _together(lines: Iterator[bytes]) -> Iterator[bytes]:
    """Those before an error are still given."""
    made: list[bytes] = []
    try:
        made.extend(lines)
    finally:
        yield b"".join(made)
