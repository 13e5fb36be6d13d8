"""A file of JSON Lines that never keeps a torn line."""

import json
import os
from typing import Any

import portalocker
from zope.interface import implementer

from ...interfaces import ISink
from ...json_lines import json_line
from .buffered import BufferedSink

_BLOCK = 64 * 1024
_LINE_START = b'{"url": '
_SQLITE_MARK = b"SQLite format 3\0"


@implementer(ISink)
class JSONLinesSink(BufferedSink[bytes]):
    """Appends `{"url": ..., "path": [...], "value": ...}` lines. Processes may share the file.

    If the file is renamed or removed, as logrotate does, the path is opened again.
    """

    def __init__(self, path: str | os.PathLike[str], *, reactor: Any = None) -> None:
        self._path = os.path.abspath(path)
        super().__init__(self._path, reactor)
        self._descriptor: int | None = None
        self._regular = self._unsynced = False

    def _encode(self, url: str, path: tuple[str | int, ...], value: Any) -> tuple[bytes, int]:
        line = json_line({"url": url, "path": path, "value": value})
        return line, len(line)

    def _store(self, records: list[bytes], sync: bool) -> None:
        data = b"".join(records)
        while True:
            descriptor = self._current_descriptor()
            if not self._regular:
                _write_all(descriptor, data)
                return
            if data:
                _append(descriptor, data)
                self._unsynced = True
            # If it was moved during the write, what moved it may not have seen these lines.
            if not data or self._is_at_path():
                break
        if sync and self._unsynced:
            os.fsync(descriptor)
            self._unsynced = False

    def _current_descriptor(self) -> int:
        if self._descriptor is not None and self._regular and not self._is_at_path():
            os.fsync(self._descriptor)
            self._let_go()
        if self._descriptor is None:
            self._regular = not os.path.exists(self._path) or os.path.isfile(self._path)
            access = os.O_RDWR if self._regular else os.O_WRONLY
            access |= os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, access, 0o666)
            self._file = os.fstat(self._descriptor)
            if self._regular:
                if _read(self._descriptor, len(_SQLITE_MARK), 0) == _SQLITE_MARK:
                    raise OSError(0, "it is an SQLite file; a keyed table needs --primary-key")
                _append(self._descriptor, b"")
        return self._descriptor

    def _is_at_path(self) -> bool:
        try:
            return os.path.samestat(os.stat(self._path), self._file)
        except FileNotFoundError:
            return False

    def _let_go(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)


def _append(descriptor: int, data: bytes) -> None:
    portalocker.lock(descriptor, portalocker.LOCK_EX)
    try:
        size = _mend_end(descriptor)
        try:
            _write_all(descriptor, data)
        except OSError:
            os.ftruncate(descriptor, size)
            raise
    finally:
        portalocker.unlock(descriptor)


def _read(descriptor: int, length: int, start: int) -> bytes:
    os.lseek(descriptor, start, os.SEEK_SET)
    return os.read(descriptor, length)


def _write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def _mend_end(descriptor: int) -> int:
    """Make the file end with a whole line, and return its size.

    Only what a killed writer left is cut off; its page is not done, so it comes again.
    """
    size = start = os.fstat(descriptor).st_size
    if not size or _read(descriptor, 1, size - 1) == b"\n":
        return size
    while start:
        block = _read(descriptor, min(start, _BLOCK), max(0, start - _BLOCK))
        after = len(block) - block.rfind(b"\n") - 1
        start -= after
        if after < len(block):
            break
    head = _read(descriptor, len(_LINE_START), start)
    if _LINE_START.startswith(head) and not _is_json(_read(descriptor, size - start, start)):
        os.ftruncate(descriptor, start)
        return start
    return size + os.write(descriptor, b"\n")


def _is_json(text: bytes) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
