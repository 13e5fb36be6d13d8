"""Parquet and Arrow files, which pyarrow writes beside the reading."""

import importlib
import os
import sys
from functools import partial
from typing import IO, Any

from ..parsing.threads import Workers
from ..tables.columns import Schema
from ..tables.layout import Layout

_ROW_GROUP_BYTES, _ROW_GROUP_ROWS = 2**25, 2**17


def _without_numpy(name: str) -> Any:
    """pyarrow does without it, and it would take as long to load as 50 MB take to read."""
    modules: Any = sys.modules
    is_kept_out = modules.setdefault("numpy", None) is None
    try:
        return importlib.import_module(name)
    finally:
        if is_kept_out:
            del modules["numpy"]


class ArrowFile:
    def __init__(self, file: IO[bytes], format: str, layout: Layout, workers: Workers) -> None:
        # pyarrow's own allocator would keep over 100 MB that are not in use.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        # The Python engine's batches are made of Python objects, for which pyarrow wants numpy.
        load = _without_numpy if layout.compiled else importlib.import_module
        self._pyarrow = load("pyarrow")
        schema = self._pyarrow.schema(Schema(layout))
        if format == "parquet":
            # A column of distinct values gives up on its dictionary early.
            writer = load("pyarrow.parquet").ParquetWriter
            self._writer = writer(file, schema, dictionary_pagesize_limit=2**18)
        else:
            self._writer = self._pyarrow.ipc.new_file(file, schema)
        self._enough = _ROW_GROUP_BYTES if format == "parquet" else 0
        self._workers = workers
        self._writing: Any = None
        self._batches: list[Any] = []
        self._size = self._rows = 0

    def write(self, made: object) -> None:
        batch = self._pyarrow.record_batch(made)
        self._batches.append(batch)
        self._size += batch.get_total_buffer_size()
        self._rows += len(batch)
        if self._size >= self._enough or self._rows >= _ROW_GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._wait()
        self._writer.close()

    def _flush(self) -> None:
        batches, self._batches, self._size, self._rows = self._batches, [], 0, 0
        self._wait()
        if batches:
            table = self._pyarrow.Table.from_batches(batches)
            self._writing = self._workers.start(partial(self._writer.write_table, table))

    def _wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing is not None:
            writing.result()
