"""A tar archive, cut into its members as it streams by."""

from collections.abc import Iterator
from typing import Any

from ..errors import TransportError
from .faults import Unreadable
from .framing import Member, is_json_name

BLOCK = 512
MARK_END = 262  # how many first bytes tell

_LONGEST_EXTENSION = 1024 * 1024
_LONG_NAME, _LONG_LINK, _EXTENDED, _GLOBAL, _SPARSE = b"L", b"K", b"x", b"g", b"S"


def is_tar(head: bytes) -> bool:
    """JSON has no NUL, which ends the mark."""
    return head.startswith((b"ustar\0", b"ustar  \0"), MARK_END - 5)


class TarReader:
    def __init__(self) -> None:
        self._head = bytearray()  # a header, or the extension that follows one
        self._extension: Any = None  # the header of that
        self._told: dict[bytes, bytes] = {}  # by extensions, of the next member
        self._left = self._padding = 0  # of the current member
        self._is_at_end = False

    def unpack(self, data: bytes) -> Iterator[bytes | Member]:
        at = 0
        while at < len(data):
            if self._left:
                part = data[at : at + self._left]
                at, self._left = at + len(part), self._left - len(part)
                yield part
            elif self._padding:
                skipped = min(self._padding, len(data) - at)
                at, self._padding = at + skipped, self._padding - skipped
            else:
                wanted = BLOCK if self._extension is None else self._extension.size
                part = data[at : at + wanted - len(self._head)]
                at += len(part)
                self._head += part
                if len(self._head) == wanted and (member := self._take_head()):
                    yield member
        yield b""  # so that work which gives nothing is still timed

    def finish(self) -> None:
        if self._left or any(self._head) or not self._is_at_end:
            raise Unreadable("the tar archive is cut short", "more of it", incomplete=True)

    def _take_head(self) -> Member | None:
        import tarfile

        head, self._head = bytes(self._head), bytearray()
        if (extension := self._extension) is not None:
            self._extension, self._padding = None, -len(head) % BLOCK
            self._note(extension.type, head)
            return None
        # Archives that were joined go on after their ends.
        self._is_at_end = not any(head)
        if self._is_at_end:
            return None
        try:
            header = tarfile.TarInfo.frombuf(head, "utf-8", "replace")
            size = int(self._told.get(b"size", header.size))
        except (tarfile.HeaderError, ValueError) as error:
            raise _damaged(error) from None
        is_extension = header.type in (_LONG_NAME, _LONG_LINK, _EXTENDED, _GLOBAL)
        if size < 0 or (is_extension and not 0 <= header.size <= _LONGEST_EXTENSION):
            raise _damaged("a size is out of range")
        if is_extension:
            self._extension = header if header.size else None
            return None
        return self._member(header, size)

    def _note(self, kind: bytes, text: bytes) -> None:
        if kind == _LONG_NAME:
            self._told[b"path"] = text.rstrip(b"\0")
        while kind == _EXTENDED and (length := text.partition(b" ")[0]).isdigit() and int(length):
            key, _, value = text[len(length) + 1 : int(length) - 1].partition(b"=")
            self._told[key] = value
            text = text[int(length) :]

    def _member(self, header: Any, size: int) -> Member | None:
        told, self._told = self._told, {}
        name = told[b"path"].decode(errors="replace") if b"path" in told else header.name
        if header.type == _SPARSE or any(key.startswith(b"GNU.sparse") for key in told):
            raise Unreadable(f"the tar archive has a sparse file, {name[:80]!r}; unpack it", "JSON")
        if header.isdir():
            return None
        self._left = 0 if header.islnk() or header.issym() or header.isdev() else size
        self._padding = -self._left % BLOCK
        return Member(name, header.isreg() and is_json_name(name))


def _damaged(why: object) -> TransportError:
    return TransportError(f"the tar archive is damaged: {why}")
