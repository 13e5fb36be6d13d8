"""Sources that are read by asking: bytes, paths, files and iterables."""

import os
from collections.abc import Generator, Iterable, Mapping
from typing import IO, Any

from twisted.python.filepath import FilePath

from .intake import STEP, Chunk, as_chunk

LocalSource = os.PathLike[Any] | FilePath[Any] | IO[Any] | bytes | bytearray | Iterable[Chunk]
Chunks = Generator[bytes | str, None, None]


def chunks_of(source: object) -> tuple[Chunks, str]:
    """The source's chunks, and its file name if it has one. Nothing is opened yet."""
    if isinstance(source, FilePath):
        return _of_path(source.path), os.fsdecode(source.path)
    if isinstance(source, str | os.PathLike):
        return _of_path(source), os.fsdecode(source)
    if isinstance(source, bytes | bytearray | memoryview):
        return _of_iterable([as_chunk(source)]), ""
    if hasattr(source, "read"):
        name = getattr(source, "name", "")
        return _of_file(source), os.fsdecode(name) if isinstance(name, str | bytes) else ""
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        return _of_iterable(source), ""
    raise TypeError(f"cannot read JSON from a source of type {type(source).__name__}")


def _of_path(path: Any) -> Chunks:
    with open(path, "rb", buffering=0) as file:
        yield from _of_file(file)


def _of_file(file: Any) -> Chunks:
    # From a pipe, `read` would wait for a full block; these return what has come.
    read = getattr(file, "read1", file.read)
    if hasattr(file, "encoding") and hasattr(file, "seekable") and not file.seekable():
        read = file.readline
    while chunk := read(STEP):
        yield as_chunk(chunk)


def _of_iterable(chunks: Iterable[object]) -> Chunks:
    iterator = iter(chunks)
    try:
        for chunk in iterator:
            yield as_chunk(chunk)
    finally:
        if isinstance(iterator, Generator):
            iterator.close()
