"""Layers of compression, undone in steps of bounded size.

An empty block is yielded too, so that work which gives nothing is still timed.
"""

from collections.abc import Iterator

from ..errors import OboeError, TransportError
from .faults import Unreadable
from .formats import CODINGS, MARKED, ZIP_MARKS, Decompressor, Format, window_too_large

_MOST_CODINGS = 4
_MOST_DETECTED = 3
_MARKS = (*ZIP_MARKS, *(mark for each in MARKED for mark in each.marks))
_FIRST_BYTES = frozenset(mark[:1] for mark in _MARKS)
_PADDING = b"\0 \t\r\n"


def codings_in(content_encoding: str) -> list[Format]:
    """Those that the header names, outermost first."""
    named = [coding.strip() for coding in content_encoding.lower().split(",")]
    # Some servers put the charset here.
    codings = [coding for coding in named if coding not in ("", "identity", "none", "utf-8")]
    if len(codings) > _MOST_CODINGS or not set(codings) <= CODINGS.keys():
        raise TransportError(
            f"the body has Content-Encoding {content_encoding[:40]!r}; "
            "only gzip, deflate, br and zstd can be read"
        )
    return [CODINGS[coding] for coding in reversed(codings)]


class Inflater:
    """Undoes the `named` formats, then any that its first bytes show, as no JSON's do."""

    def __init__(self, named: list[Format], step: int, window: int, detected: int = 0) -> None:
        self._step = step
        self._window = window
        self._detected = detected
        self._format = named[0] if named else None
        self._inner = Inflater(named[1:], step, window) if named else None
        self._is_plain = False
        self._head = b""  # the first bytes of a member, until they are enough to begin it
        self._member: Decompressor | None = None
        self._has_had_member = False

    @property
    def is_inflating(self) -> bool:
        return self._format is not None

    def inflate(self, data: bytes) -> Iterator[bytes]:
        if self._format is None and not self._is_plain:
            data, self._head = self._head + data, b""
            if not self._detect(data):
                data, self._head = b"", data
        if self._inner is None:
            yield data
            return
        for block in self._inflate(data):
            yield from self._inner.inflate(block)

    def finish(self) -> Iterator[bytes]:
        if self._inner is None:
            yield self._head
        elif self._head or self._member is not None:
            raise Unreadable("the compressed data is cut short", "more of it", incomplete=True)
        else:
            yield from self._inner.finish()

    def _detect(self, head: bytes) -> bool:
        if head and head[:1] not in _FIRST_BYTES:
            self._is_plain = True
            return True
        if head.startswith(ZIP_MARKS):
            raise Unreadable(
                "a zip archive can only be read from a file; save it and pass that, or unzip it",
                "JSON",
            )
        self._format = next((each for each in MARKED if head.startswith(each.marks)), None)
        if self._format is None:
            self._is_plain = not any(mark.startswith(head) for mark in _MARKS)
            return self._is_plain
        if self._detected == _MOST_DETECTED:
            problem = f"the input is compressed more than {_MOST_DETECTED} times over; unpack it"
            raise Unreadable(problem, "JSON")
        self._inner = Inflater([], self._step, self._window, self._detected + 1)
        return True

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        assert self._format is not None
        while True:
            if self._member is None:
                data = self._head + data
                data = data.lstrip(_PADDING) if self._has_had_member else data
                self._head = data if len(data) < 2 else b""
                if len(data) < 2:
                    yield b""
                    return
                self._member, self._has_had_member = self._format.make(data, self._window), True
            member = self._member
            yield self._step_through(member, data)
            if member.eof:
                self._member, data = None, member.unused_data
            elif member.needs_input:
                return
            else:
                data = b""

    def _step_through(self, member: Decompressor, data: bytes) -> bytes:
        try:
            return member.decompress(data, self._step)
        except (OboeError, MemoryError):
            raise
        except Exception as error:
            # lzma and zstd have one error for everything, and tell this apart only in its words.
            if "memory" in str(error).lower():
                raise window_too_large(self._window) from error
            raise TransportError(f"the compressed data is damaged: {error}") from error
