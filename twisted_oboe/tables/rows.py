"""Matches, collected as blocks of JSON text. Every table and every printed line is made of these.

A block has one value for each row, each followed by a line break, and then some blanks. The text
is strict JSON but for NaN and Infinity, and a number in it has the digits that the input gave it.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from ..delivery.listeners import PatternListener
from ..engine.choice import short_cut
from ..engine.contract import AS_TEXT
from ..json_lines import PADDING, block_of, exact_int
from ..parsing.lines import BLOCK, LinesAhead
from ..parsing.session import Session
from ..parsing.threads import Workers
from ..patterns.compiler import Pattern, Use, compile_pattern
from ..patterns.fields import INSIDE, Field, GivenFields
from ..patterns.program import Path
from ..patterns.rows import Row, compile_row, refuse_containing
from ..patterns.short_cuts import route_of

PARSING = {"keep": False, "parse_float": AS_TEXT}
# The index does not look at these limits.
_LEAST_NUMBER_LENGTH, _LEAST_HELD_BYTES = 126, 2 * BLOCK


class Lines(NamedTuple):
    """Where the rows before row `end` lie. With `is_exact`, row n is line n."""

    end: int
    first: int
    last: int
    is_exact: bool


class Block(NamedTuple):
    text: bytes
    rows: int
    before: int = 0  # how many rows of its source
    lines: tuple[Lines, ...] = ()

    @property
    def end(self) -> int:
        return len(self.text) - len(PADDING)

    def place_of(self, row: int) -> str:
        number = self.before + row + 1
        lines = next((each for each in self.lines if number <= each.end), None)
        if lines is None:
            return f"match {number}"
        if lines.is_exact or lines.first == lines.last:
            return f"line {number if lines.is_exact else lines.last} (match {number})"
        return f"match {number} (in lines {lines.first} to {lines.last})"


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    text = b"".join([*(memoryview(each.text)[: each.end] for each in blocks), PADDING])
    lines = tuple(lines for each in blocks for lines in each.lines)
    return Block(text, sum(each.rows for each in blocks), blocks[0].before, lines)


def values_of(text: bytes, parse_float: Callable[[str], Any]) -> Iterator[Any]:
    decode = json.JSONDecoder(parse_float=parse_float, parse_int=exact_int).raw_decode
    rows, at = text.decode().rstrip(), 0
    while at < len(rows):
        value, at = decode(rows, at)
        at += 1
        yield value


class Query:
    """Which matches become rows, and how.

    `use` is RAW for their very source, and GLIMPSE if they are only counted. In a table a field
    that is missing is left out of its row, and else it is null. `located` makes a row of a node
    and its path.
    """

    def __init__(
        self,
        patterns: Sequence[Pattern],
        fields: GivenFields | None,
        where: str | None,
        *,
        lenient: bool,
        is_table: bool,
        use: Use | None = None,
        located: Callable[[Any, Path], Any] | None = None,
    ) -> None:
        self.patterns = patterns
        self.located = located
        self.wanted_keys: Sequence[str] = ()  # of matches without fields, if not all are
        self._use = use
        asked = compile_row(fields, where) or Row(())
        self.names = [name for name, _ in asked.fields]
        # The source of lenient input may have comments, so there values are built.
        self._copies = not (lenient or located)
        self._row = asked.shaped(as_text=self._copies, omits_missing=is_table)
        for pattern in patterns:
            refuse_containing(asked, compile_pattern(pattern, self._use_for(pattern)))

    @property
    def only_counts(self) -> bool:
        return self._use is Use.GLIMPSE

    @property
    def is_whole_input(self) -> bool:
        route = route_of(compile_pattern(self.patterns[0], Use.NODE))
        return len(self.patterns) == 1 and route == ((), None) and self._row.where is None

    def listeners(self, found: list[Any]) -> Iterator[PatternListener]:
        row = self._row if self.names or self._row.where is not None else None
        for pattern in self.patterns:
            use = self._use_for(pattern)
            grows = compile_pattern(pattern, use).captures and not self.only_counts
            if grows or self.located:
                take = partial(self._take_one, found, grows)
                yield PatternListener(use, pattern, take, 1, 2, row, True)
            else:
                yield PatternListener(use, pattern, found.append, 1, 1, row, True)

    def of_lines(self, max_depth: int) -> Callable[[Any], Any] | None:
        """What reads whole lines without the GIL, if that can be done."""
        read = short_cut("rows_of_lines")
        route = route_of(compile_pattern(self.patterns[0], Use.NODE))
        row = self._row
        if not (read and route) or len(self.patterns) > 1 or self.located or row.reads_path:
            return None
        keys = () if row.fields else self.wanted_keys
        fields = row.fields or tuple((key, Field(key, INSIDE, ((key, None),))) for key in keys)
        row = Row(fields, row.where, route[1], omits_missing=row.omits_missing)
        return partial(read, (row.encoded, route[0], self.only_counts, bool(keys), max_depth))

    def _use_for(self, pattern: Pattern) -> Use:
        if self._use is not None or self.names:
            return self._use or Use.FIELDS
        grows = compile_pattern(pattern, Use.NODE).captures
        return Use.RAW if self._copies and not grows else Use.NODE

    def _take_one(self, found: list[Any], grows: bool, node: Any, path: Path) -> None:
        row = self.located(node, path) if self.located else node
        found.append(block_of((row,))[: -len(PADDING) - 1] if grows else row)


class Collector:
    """The blocks of one source. One ends after each number of rows in `boundaries`."""

    def __init__(
        self, query: Query, session: Session, boundaries: Sequence[int], notes_lines: bool = False
    ) -> None:
        self.count = 0
        self._query = query
        self._session = session
        self._boundaries = sorted(boundaries)
        self._line = 1 if notes_lines else None
        self._is_whole_input = notes_lines and query.is_whole_input
        self._found: list[Any] = []
        self._blocks: list[Block] = []
        for listener in query.listeners(self._found):
            session.add(listener)

    def read_ahead(self, workers: Workers) -> None:
        """For a source that never keeps its reader waiting."""
        session = self._session
        bounds = session.options.bounds
        read = self._query.of_lines(bounds.max_depth)
        if (
            read is not None
            and bounds.max_number_length >= _LEAST_NUMBER_LENGTH
            and bounds.max_held_bytes >= _LEAST_HELD_BYTES
        ):
            session.lines_ahead = LinesAhead(read, self, workers)

    def take(self) -> list[Block]:
        self._seal()
        blocks, self._blocks = self._blocks, []
        return blocks

    def wants(self, rows: int) -> bool:
        self._seal()
        return not any(self.count < each < self.count + rows for each in self._boundaries)

    def take_lines(self, text: bytes, rows: int) -> None:
        if rows:
            self._add(text, rows, self.count + rows)

    def _seal(self) -> None:
        if not self._found:
            return
        found = tuple(self._found)
        self._found.clear()
        cuts = [0, *(max(0, each - self.count) for each in self._boundaries), len(found)]
        total = self.count + len(found)
        for part in filter(None, (found[start:end] for start, end in pairwise(cuts))):
            self._add(PADDING if self._query.only_counts else block_of(part), len(part), total)

    def _add(self, text: bytes, rows: int, total: int) -> None:
        lines: tuple[Lines, ...] = ()
        if self._line is not None:
            line = self._session.line
            is_exact = self._is_whole_input and total == line - 1
            lines = (Lines(self.count + rows, min(self._line, line), line, is_exact),)
            self._line = line if self.count + rows == total else self._line
        self._blocks.append(Block(text, rows, self.count, lines))
        self.count += rows
