"""A gzip member, inflated by ISA-L, which is several times as fast as zlib.

The header and the trailer are read here: on a wrong checksum, ISA-L would discard its last output.
"""

from isal import igzip_lib

_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16
_LONGEST_HEADER = 1024 * 1024
_TRAILER = 8


class IsalGzip:
    """A `formats.Decompressor`."""

    def __init__(self) -> None:
        self.eof, self.needs_input, self.unused_data = False, True, b""
        self._header: bytes | None = b""
        self._stream = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP_NO_HDR)
        self._length = 0

    def decompress(self, data: bytes, max_length: int) -> bytes:
        stream = self._stream
        if stream.eof:
            self._check_trailer(self.unused_data + data)
            return b""
        if self._header is not None:
            self._header += data
            if (length := _header_length(self._header)) is None:
                return b""
            data, self._header = self._header[length:], None
        block = stream.decompress(data, max_length)
        self._length += len(block)
        self.needs_input = stream.needs_input and not stream.eof and len(block) < max_length
        self.unused_data = stream.unused_data
        return block

    def _check_trailer(self, rest: bytes) -> None:
        self.eof, self.needs_input = len(rest) >= _TRAILER, True
        self.unused_data = rest[_TRAILER:] if self.eof else rest
        expected = (self._length % 2**32) << 32 | self._stream.crc
        if self.eof and int.from_bytes(rest[:_TRAILER], "little") != expected:
            raise ValueError("incorrect data check")


def _header_length(head: bytes) -> int | None:
    """`None` until all of it has come. RFC 1952 has the layout."""
    if not b"\x1f\x8b\x08".startswith(head[:3]) or head[3:4] >= b"\x20":
        raise ValueError("incorrect header check")
    if len(head) < 12:
        return None
    flags, length = head[3], 10
    if flags & _HAS_EXTRA:
        length += 2 + int.from_bytes(head[10:12], "little")
    for text in (_HAS_NAME, _HAS_COMMENT):
        if flags & text:
            length = head.find(b"\0", length) + 1 or len(head) + 1
    length += 2 if flags & _HAS_CRC else 0
    if length > _LONGEST_HEADER:
        raise ValueError("its header does not end")
    return length if length <= len(head) else None
