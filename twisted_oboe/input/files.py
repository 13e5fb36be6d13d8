"""Sources that are read by asking: bytes, paths, files and iterables."""

import io
import os
import select
import sys
import time
from collections.abc import AsyncIterable, Callable, Generator, Iterable, Iterator, Mapping
from typing import Any, Protocol

from ..errors import TransportError
from .formats import ZIP_MARKS
from .framing import Member
from .intake import STEP, Chunk, as_chunk


class TwistedPath(Protocol):
    """A `FilePath`, whose module takes long to import."""

    def getContent(self) -> bytes: ...


class Readable(Protocol):
    def read(self, size: int, /) -> Any: ...


LocalSource = os.PathLike[Any] | TwistedPath | Readable | bytes | bytearray | Iterable[Chunk | None]
Chunks = Generator[bytes | str | Member, None, None]
Rename = Callable[[str], None]

_RESPONSES = {
    "deliverBody": "a Twisted response is read by oboe(response) or items(response, ...)",
    "requestHeaders": "a twisted.web request is read by oboe(request) or items(request, ...)",
    "iter_bytes": "of an httpx response, pass iter_bytes(), or aiter_bytes() to items()",
    "raise_for_status": "of an aiohttp response, pass its content to items()",
}


def chunks_of(source: object, rename: Rename, size: int = STEP) -> Chunks:
    """Nothing is opened yet. `rename` gets the file's name, if any, before the first chunk."""
    if (path := path_of(source)) is not None:
        return _of_path(path, rename, size)
    if isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
        is_zip = data[:4] in ZIP_MARKS
        return _of_file(io.BytesIO(data), rename, size) if is_zip else _of_iterable([data])
    if not isinstance(source, Iterable):
        for attribute, advice in _RESPONSES.items():
            if hasattr(source, attribute):
                raise TypeError(advice)
    if has_async_read(source):
        raise TypeError("a source with an async read() is read by items()")
    if hasattr(source, "read"):
        return _of_file(source, rename, size)
    if isinstance(source, Iterable) and not isinstance(source, Mapping):
        return _of_iterable(source)
    advice = "; an async one is read by items()" if isinstance(source, AsyncIterable) else ""
    raise TypeError(f"cannot read JSON from a source of type {type(source).__name__}{advice}")


def has_async_read(source: object) -> bool:
    """Whether it has an `async def read(size)`."""
    read: Any = getattr(source, "read", None)
    if read is None or isinstance(source, io.IOBase):
        return False
    import inspect

    return inspect.iscoroutinefunction(read) and bool(inspect.signature(read).parameters)


def name_of(file: object) -> str | None:
    name = getattr(file, "name", None)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else None


def path_of(source: Any) -> Any:
    """What `open` takes, if the source is a path."""
    if _is_instance(source, "twisted.python.filepath", "FilePath"):
        return source.path
    return source if isinstance(source, str | os.PathLike) else None


def _is_instance(source: object, module: str, name: str) -> bool:
    """If the module is not imported, nothing is of its class."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _of_path(path: Any, rename: Rename, size: int) -> Chunks:
    with open(os.fspath(path), "rb", buffering=0) as file:
        yield from _of_file(file, rename, size)


def _of_file(file: Any, rename: Rename, size: int) -> Chunks:
    if (name := name_of(file)) is not None:
        rename(name)
    chunks = _reads(file, size if _can_seek(file) else STEP)
    first = next(chunks, b"")
    if first[:4] in ZIP_MARKS and _can_seek(file):
        from .zip import member_chunks

        yield from member_chunks(file, size)
        return
    yield first
    yield from chunks
    # urlopen's response ends quietly when its connection is cut.
    if _is_instance(file, "http.client", "HTTPResponse") and file.length:
        raise TransportError("the connection was cut before the body ended")


def _can_seek(file: Any) -> bool:
    try:
        return bool(file.seekable())
    except AttributeError:  # also of a streamed tar's member, from the file beneath it
        return False


def _reads(file: Any, size: int) -> Iterator[bytes | str]:
    read, has_waited = _reader(file), False
    while True:
        try:
            chunk = read(size)
        except BlockingIOError:
            chunk = None
        if chunk:
            yield as_chunk(chunk)
        # A buffered file that must not block gives nothing both at its end and before it.
        elif chunk is None or (not has_waited and _is_non_blocking(file)):
            _wait_for(file)
        else:
            return
        has_waited = not chunk


def _reader(file: Any) -> Callable[[int], Any]:
    """From a pipe, `read` would wait for a full block, where these return what has come.

    They are used only if they come from the same class as `read`, or else might bypass it.
    """
    # A wrapper, such as a spooled file, may have the methods of both kinds.
    is_text = isinstance(file, io.TextIOBase) or hasattr(file, "encoding")
    eager = "readline" if is_text else "read1"
    owner = next((vars(kind) for kind in type(file).__mro__ if "read" in vars(kind)), ())
    is_eager = eager in owner and not (is_text and _can_seek(file))
    method: Callable[[int], Any] = getattr(file, eager if is_eager else "read")
    return method


def _is_non_blocking(file: Any) -> bool:
    for layer in ("buffer", "raw"):
        file = getattr(file, layer, file)
    return isinstance(file, io.FileIO) and os.name == "posix" and not os.get_blocking(file.fileno())


def _wait_for(file: Any) -> None:
    try:
        poller = select.poll()
        poller.register(file, select.POLLIN)
    except (AttributeError, TypeError, OSError):
        time.sleep(0.005)
    else:
        poller.poll()


def _of_iterable(chunks: Iterable[object]) -> Chunks:
    iterator = iter(chunks)
    try:
        for chunk in iterator:
            yield as_chunk(chunk)
    finally:
        if isinstance(iterator, Generator):
            iterator.close()
