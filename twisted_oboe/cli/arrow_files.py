"""Parquet and Arrow files, which pyarrow writes."""

from typing import IO, Any

import pyarrow

from ..tables.columns import Schema
from ..tables.layout import Layout

_ROW_GROUP_BYTES = 2**25


class ArrowFile:
    def __init__(self, file: IO[bytes], format: str, layout: Layout) -> None:
        schema = pyarrow.schema(Schema(layout))
        if format == "parquet":
            from pyarrow import parquet

            self._writer = parquet.ParquetWriter(file, schema)
        else:
            self._writer = pyarrow.ipc.new_file(file, schema)
        self._enough = _ROW_GROUP_BYTES if format == "parquet" else 0
        self._batches: list[Any] = []
        self._size = 0

    def write(self, batch: object) -> None:
        self._batches.append(pyarrow.record_batch(batch))
        self._size += self._batches[-1].get_total_buffer_size()
        if self._size >= self._enough:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        batches, self._batches, self._size = self._batches, [], 0
        if batches:
            self._writer.write_table(pyarrow.Table.from_batches(batches))
