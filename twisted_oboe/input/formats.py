"""The compression formats, each behind the interface of the standard library's `bz2`.

Their modules are imported when first needed, as most inputs need none.
"""

import functools
import importlib
import importlib.util
import sys
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..errors import LimitExceeded, TransportError
from .faults import too_much

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_XZ_OVERHEAD = 128 * 1024  # what its decoder needs besides the dictionary


class Decompressor(Protocol):
    """Of one member. It raises `LimitExceeded`, or any other error if the data is damaged."""

    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class Format(NamedTuple):
    name: str
    marks: tuple[bytes, ...]  # what it may start with
    make: Callable[[bytes, int], Decompressor]  # from two first bytes, and the largest window


@functools.cache
def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def accept_encoding() -> str:
    extras = {"br": "brotli", "zstd": _ZSTD}
    return ", ".join(
        ["gzip", "deflate", *(c for c, module in extras.items() if _installed(module))]
    )


def _extra(coding: str, module: str) -> Any:
    if not _installed(module):
        raise TransportError(f"reading {coding!r} needs the extra: twisted-oboe[compression]")
    return importlib.import_module(module)


def window_too_large(most: int) -> LimitExceeded:
    return too_much("max_held_bytes", f"the compression needs a window of more than {most} bytes")


class _Deflate:
    """zlib discards the output of a call that fails, so that call is made again byte by byte."""

    def __init__(self, window_bits: int) -> None:
        self._stream = zlib.decompressobj(window_bits)
        self._damage: zlib.error | None = None
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        if self._damage is not None:
            raise self._damage
        stream, before = self._stream, self._stream.copy()
        data = stream.unconsumed_tail + data
        try:
            block = stream.decompress(data, max_length)
        except zlib.error as error:
            self._damage, self.needs_input = error, False
            return _salvage(before, data)
        self.eof, self.unused_data = stream.eof, stream.unused_data
        self.needs_input = not stream.unconsumed_tail and len(block) < max_length
        return block


def _salvage(stream: Any, data: bytes) -> bytes:
    blocks = []
    try:
        for index in range(len(data)):
            blocks.append(stream.decompress(data[index : index + 1]))
    except zlib.error:
        pass
    return b"".join(blocks)


def _deflate(head: bytes, most: int) -> Decompressor:
    # Servers send "deflate" both with the zlib wrapper, as they should, and without.
    wrapped = head[0] & 0x0F == zlib.DEFLATED and int.from_bytes(head[:2]) % 31 == 0
    return _Deflate(zlib.MAX_WBITS if wrapped else -zlib.MAX_WBITS)


def _gzip(head: bytes, most: int) -> Decompressor:
    if _installed("isal"):
        from .isal_gzip import IsalGzip

        return IsalGzip()
    return _Deflate(16 + zlib.MAX_WBITS)


def _bzip2(head: bytes, most: int) -> Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def _xz(head: bytes, most: int) -> Decompressor:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=most + _XZ_OVERHEAD)


def _zstd(head: bytes, most: int) -> Decompressor:
    zstd = _extra("zstd", _ZSTD)
    bound = zstd.DecompressionParameter.window_log_max
    low, high = bound.bounds()
    made: Decompressor = zstd.ZstdDecompressor(
        options={bound: max(low, min(most.bit_length() - 1, high))}
    )
    return made


class _Brotli:
    unused_data = b""

    def __init__(self, head: bytes, most: int) -> None:
        self._stream = _extra("br", "brotli").Decompressor()
        self.eof, self.needs_input = False, True
        # RFC 7932, section 9.1
        high, low = head[0] >> 1 & 7, head[0] >> 4 & 7
        bits = 16 if not head[0] & 1 else 17 + high if high or not low else 8 + low
        if 2**bits - 16 > most:
            raise window_too_large(most)

    def decompress(self, data: bytes, max_length: int) -> bytes:
        block: bytes = self._stream.process(data, output_buffer_limit=max_length)
        self.eof = self._stream.is_finished()
        self.needs_input = self._stream.can_accept_more_data() and not block
        return block


GZIP = Format("gzip", (b"\x1f\x8b",), _gzip)
_SKIPPABLE_FRAMES = (bytes([first]) + b"\x2a\x4d\x18" for first in range(0x50, 0x60))
ZSTD = Format("zstd", (b"\x28\xb5\x2f\xfd", *_SKIPPABLE_FRAMES), _zstd)
MARKED = (GZIP, ZSTD, Format("bzip2", (b"BZh",), _bzip2), Format("xz", (b"\xfd7zXZ\0",), _xz))
CODINGS = {
    "gzip": GZIP,
    "x-gzip": GZIP,
    "deflate": Format("deflate", (), _deflate),
    "br": Format("br", (), _Brotli),
    "zstd": ZSTD,
}
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
