"""gzip and deflate, undone in steps of bounded size."""

import zlib
from collections.abc import Iterator
from typing import Any

from ..errors import TransportError
from .faults import Unreadable

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP = 16 + zlib.MAX_WBITS
_CODINGS = ("gzip", "x-gzip", "deflate")
_MOST_CODINGS = 4


class Inflater:
    """Undoes one coding. Without one, it inflates only what starts like gzip, as no JSON does."""

    def __init__(self, coding: str | None, step: int) -> None:
        self._coding = coding
        self._step = step
        self._head: bytes | None = b""  # the first bytes, until they have shown the format
        self._stream: Any = None

    def put(self, data: bytes) -> Iterator[bytes]:
        if self._head is not None:
            data = self._head + data
            if len(data) < 2 and (self._coding or _GZIP_MAGIC.startswith(data)):
                self._head = data
                return
            self._head = None
            if self._coding or data.startswith(_GZIP_MAGIC):
                self._stream = zlib.decompressobj(self._window(data))
        if self._stream is None:
            yield data
        else:
            yield from self._inflate(data)

    def finish(self) -> Iterator[bytes]:
        if self._head and not self._coding:
            yield self._head
        elif self._head or (self._stream is not None and not self._stream.eof):
            raise Unreadable("the compressed data is cut short", "more of it", incomplete=True)

    def _window(self, head: bytes) -> int:
        if self._coding != "deflate":
            return _GZIP
        # Servers send "deflate" both with the zlib wrapper, as they should, and without.
        wrapped = head[0] & 0x0F == zlib.DEFLATED and int.from_bytes(head[:2]) % 31 == 0
        return zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self._stream.eof:
                # Another gzip member may follow, and so may zeros as padding.
                if not (data := data.lstrip(b"\0")):
                    return
                self._stream = zlib.decompressobj(_GZIP)
            before = self._stream.copy()
            try:
                block = self._stream.decompress(data, self._step)
            except zlib.error as error:
                yield _salvage(before, data)
                raise TransportError(f"the compressed data is damaged: {error}") from error
            yield block
            data = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
            if not data and len(block) < self._step:
                return


def _salvage(stream: Any, data: bytes) -> bytes:
    """What `data` gives before its damage; zlib discards the whole output of a call that fails."""
    blocks = []
    try:
        for index in range(len(data)):
            blocks.append(stream.decompress(data[index : index + 1]))
    except zlib.error:
        pass
    return b"".join(blocks)


def inflaters(content_encoding: str, step: int) -> list[Inflater]:
    """One for each coding that the header names, outermost first, and one for a `.gz` inside."""
    named = [coding.strip() for coding in content_encoding.lower().split(",")]
    # Some servers put the charset here.
    codings = [coding for coding in named if coding not in ("", "identity", "none", "utf-8")]
    if len(codings) > _MOST_CODINGS or not set(codings) <= set(_CODINGS):
        raise TransportError(
            f"the body has Content-Encoding {content_encoding[:40]!r}; "
            "only gzip and deflate can be read"
        )
    return [Inflater(coding, step) for coding in (*reversed(codings), None)]
