"""Blocks of rows, made into Arrow's record batches."""

from collections.abc import Iterator
from typing import Any

from ..engine.choice import short_cut
from ..json_lines import Digits, block_of
from .cells import Filler, Misfit
from .layout import Layout
from .rows import Block, values_of
from .stage import Attempt


class Batch:
    """What the C engine has filled. It can be handed over once."""

    def __init__(self, layout: Layout, array: object) -> None:
        self._layout = layout
        self.array = array

    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]:
        return schema_capsule(self._layout), self.array


class Schema:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __arrow_c_schema__(self) -> object:
        return schema_capsule(self._layout)


def schema_capsule(layout: Layout) -> object:
    if layout.compiled:
        return short_cut("export_schema")(layout.described)
    from .with_pyarrow import schema_of

    return schema_of(layout).__arrow_c_schema__()


class Columns:
    """A `stage.Maker`. A row that does not fit is an error, after the rows before it."""

    gathers = True

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._filler = Filler(layout, is_text=False)
        self._short_cut = layout.compiled and short_cut("block_columns")

    def start(self, block: Block, offset: int = 0) -> Attempt | None:
        if not self._short_cut:
            return None
        return Attempt(*self._short_cut(self._layout.compiled, block.text, offset))

    def finish(self, block: Block, started: Attempt | None) -> Iterator[Any]:
        if started is None:
            yield from self._in_python(block)
        done, is_rewritten = 0, False
        while started is not None:
            if started.rows:
                yield Batch(self._layout, started.made)
            done, offset = done + started.rows, started.end
            if started.stuck_end > offset:
                stuck = block.text[offset : started.stuck_end]
                self._cells(next(values_of(stuck, Digits)), block, done)
                if is_rewritten:
                    raise MemoryError(f"{block.place_of(done)} is too big for one batch")
                # It fits, so it has a repeated key. Python keeps the last of each.
                rest = tuple(values_of(block.text[offset:], Digits))
                block, offset, is_rewritten = block._replace(text=block_of(rest)), 0, True
            started = self.start(block, offset) if offset < block.end else None

    def _cells(self, value: object, block: Block, row: int) -> dict[str, Any]:
        try:
            return self._filler.cells(value)
        except Misfit as misfit:
            raise misfit.error(self._layout, block, row) from None

    def _in_python(self, block: Block) -> Iterator[Any]:
        from .with_pyarrow import batch_of

        rows: list[dict[str, Any]] = []
        most = max(1, 2**18 // self._layout.root.width)
        for number, value in enumerate(values_of(block.text, Digits)):
            try:
                rows.append(self._cells(value, block, number))
            except Exception:
                yield batch_of(self._layout, rows)
                raise
            if len(rows) == most or number == block.rows - 1:
                yield batch_of(self._layout, rows)
                rows = []
