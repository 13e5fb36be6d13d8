"""`scan_arrow`: the matches of one pattern, as a table that Arrow's readers take."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, Unpack

from ..engine.choice import short_cut
from ..input.files import LocalSource
from ..options import TableKeywords, lists_options, require_count
from ..parsing.threads import Workers, thread_count
from ..parsing.warner import Warner, callers_place
from ..patterns.compiler import Pattern
from ..patterns.fields import GivenFields
from .columns import Columns, schema_capsule
from .found_schema import FoundSchema, Style
from .given_schema import given_layout
from .layout import Layout
from .rows import Block, Query
from .sources import Blocks, RowSource, SeenRows
from .stage import Stage
from .survey import Survey


@lists_options(TableKeywords)
def scan_arrow(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    fields: GivenFields | None = None,
    where: str | None = None,
    flatten: bool = False,
    schema: object = None,
    sample: int | None = None,
    threads: int | None = None,
    **options: Unpack[TableKeywords],
) -> "ArrowScan":
    """A row for each match, for `pyarrow.table`, `polars.DataFrame` or a query of DuckDB.

    The schema comes from a first pass over all matches, or over `sample` of them, unless an Arrow
    `schema` is given. `flatten=True` makes a column of each member of a nested object.
    """
    if isinstance(source, str) and source.startswith(("http://", "https://")):
        raise ValueError("scan_arrow() reads local sources; pass the file that urlopen() gives")
    for name in sorted(options.keys() & {"parse_float", "parse_int", "keep"}):
        if options.get(name) is not None:
            raise TypeError(f"scan_arrow() takes no {name}=; for exact digits, see schema=")
    if sample is not None:
        require_count("sample", sample)
        if schema is not None:
            raise ValueError("sample= is for finding a schema, so it cannot go with schema=")
    query = Query([pattern], fields, where, lenient=bool(options.get("lenient")), is_table=True)
    layout = None if schema is None else given_layout(schema, flatten)
    if layout is not None:
        query.wanted_keys = list(layout.root.members)
        _refuse_unknown_columns(layout, query.names)
    warner = Warner()
    warner.place = callers_place()
    style = Style(flatten, is_sampled=sample is not None, fields=query.names)
    rows = RowSource(source, query, dict(options), warner)
    return ArrowScan(rows, layout, style, sample, thread_count(threads), warner)


def _refuse_unknown_columns(layout: Layout, names: list[str]) -> None:
    for column in layout.root.children if names else ():
        if not any(column.name == name or column.name.startswith(f"{name}.") for name in names):
            raise ValueError(f"schema= has the column {column.name!r}, but fields= has not")


class ArrowScan:
    """Nothing is read until a reader asks. The schema is found once."""

    def __init__(
        self,
        source: RowSource,
        layout: Layout | None,
        style: Style,
        sample: int | None,
        threads: int,
        warner: Warner,
    ) -> None:
        self._source = source
        self._layout = layout
        self._style = style
        self._sample = sample
        self._threads = threads
        self._warner = warner
        self._lock = threading.Lock()
        self._trouble: Exception | None = None
        self._seen: SeenRows | None = None
        self._has_seen_all = False
        self._rest: Blocks | None = None  # after a sample, of a source that is read only once

    def __arrow_c_schema__(self) -> object:
        return schema_capsule(self._find_layout())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """A requested schema is only a wish, and its reader casts what it gets."""
        layout = self._find_layout()
        if layout.compiled:
            arrays = (batch.array for batch in self._batches(layout))
            return short_cut("export_stream")(layout.described, arrays)
        from .with_pyarrow import stream_of

        return stream_of(layout, self._batches(layout))

    def _find_layout(self) -> Layout:
        with self._lock:
            if self._trouble is not None:
                raise self._trouble
            if self._layout is None:
                try:
                    self._layout = self._first_pass()
                except Exception as error:
                    # A reader may swallow this and ask again.
                    self._trouble = error
                    raise
            return self._layout

    def _first_pass(self) -> Layout:
        survey = Survey(self._style.new_place())
        if not self._source.can_repeat:
            self._seen = SeenRows(None)
        elif self._sample is None:
            self._seen = SeenRows(self._source)
        with closing(Workers(self._threads)) as workers:
            blocks = self._source.blocks(workers, self._sample, self._sample is not None)
            for _ in Stage(survey, workers).through(self._sampled(blocks)):
                pass
        if self._seen is not None and not self._has_seen_all:
            self._rest = blocks
        else:
            blocks.close()
        found = FoundSchema(survey.root, self._style._replace(is_sampled=not self._has_seen_all))
        for notice in found.notices():
            self._warner.tell(notice)
        return found.layout

    def _sampled(self, blocks: Iterable[Block]) -> Iterator[Block]:
        rows = 0
        for block in blocks:
            if self._seen is not None:
                self._seen.add(block)
            yield block
            if (rows := rows + block.rows) == self._sample:
                return
        self._has_seen_all = True

    def _batches(self, layout: Layout) -> Iterator[Any]:
        with closing(Workers(self._threads)) as workers:
            yield from Stage(Columns(layout), workers).through(self._blocks(workers))

    def _blocks(self, workers: Workers) -> Iterable[Block]:
        rest, self._rest = self._rest, None
        if self._seen is not None and (self._has_seen_all or rest is not None):
            return itertools.chain(self._seen.blocks(workers), rest or ())
        return self._source.blocks(workers, notes_lines=True)
