"""JSON Lines, read by threads ahead of the engine.

1. Input is cut into blocks of whole lines. A thread turns each into rows, up to its first doubt.
2. Results are taken in order. One counts only if the engine is between two values just then, and
   the engine then passes over those lines.
3. The engine reads everything else itself. So it alone reports errors, and with the same places.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

from ..input.framing import Piece, Pieces
from ..input.intake import STEP
from .threads import InOrder, Workers

BLOCK = 2**20
_LONGEST_LINE = 32 * 1024  # the index's window
_PAUSE = Piece(b"")  # lets the owner take the rows so far


class LinesRead(NamedTuple):
    text: bytes
    rows: int
    length: int
    lines: int
    values: int


class Taker(Protocol):
    def wants(self, rows: int) -> bool: ...
    def take_lines(self, text: bytes, rows: int) -> None: ...


class LinesAhead:
    step = BLOCK

    def __init__(
        self,
        read: Callable[[bytes | memoryview], tuple[bytes, int, int, int, int]],
        taker: Taker,
        workers: Workers,
    ) -> None:
        self._read = read
        self._taker = taker
        self._blocks: InOrder[tuple[bytes | memoryview, LinesRead]] = InOrder(workers)
        self._unfinished = b""  # the last line so far

    def through(
        self, pieces: Pieces, pass_over: Callable[[LinesRead, bytes], bool], is_last: bool = False
    ) -> Pieces:
        """The pieces that are left for the engine. All before it is done when an error comes."""
        try:
            for piece in pieces:
                if isinstance(piece, Piece) and piece == Piece(piece.data):
                    self._cut(piece.data)
                    yield from self._left(pass_over, of_all=False)
                else:
                    yield from self._left(pass_over, of_all=True)
                    yield piece
        except Exception:
            yield from self._left(pass_over, of_all=True)
            raise
        if is_last:
            yield from self._left(pass_over, of_all=True)

    def _cut(self, data: bytes) -> None:
        start, end = data.find(b"\n") + 1, data.rfind(b"\n") + 1
        if start:
            self._start(self._unfinished + data[:start])
            self._start(memoryview(data)[start:end])
        self._unfinished = data[end:] if start else self._unfinished + data
        if len(self._unfinished) > _LONGEST_LINE:
            self._leave_unfinished()

    def _start(self, lines: bytes | memoryview) -> None:
        if lines:
            self._blocks.start(lambda: (lines, LinesRead(*self._read(lines))), len(lines))

    def _leave_unfinished(self) -> None:
        rest, self._unfinished = self._unfinished, b""
        self._blocks.start(partial(_unread, rest), len(rest))

    def _left(self, pass_over: Callable[[LinesRead, bytes], bool], of_all: bool) -> Iterator[Piece]:
        if of_all and self._unfinished:
            self._leave_unfinished()
        for lines, read in self._blocks.results(of_all):
            done = 0
            if read.length and self._taker.wants(read.rows) and pass_over(read, bytes(lines[:64])):
                self._taker.take_lines(read.text, read.rows)
                done = read.length
            for start in range(done, len(lines), STEP):
                yield Piece(bytes(lines[start : start + STEP]))
        yield _PAUSE


def _unread(data: bytes) -> tuple[bytes, LinesRead]:
    return data, LinesRead(b"", 0, 0, 0, 0)
