"""Records that are checked whole before an engine sees any of them.

This is how a bad record can be skipped, and how one that a lost connection cut leaves no trace.
Each byte leaves in one piece or in one bad record.
"""

import math
import re
from collections.abc import Iterator

from ..engine.contract import Fault, Position, Reason, Settings
from .checker import Checker
from .faults import cut_short, too_much
from .framing import BadRecord, Piece
from .resync import Hopeless, Resync

_BETWEEN_VALUES = re.compile(rb"[ \t\r\n\x1e]*")
_BLANKS = b" \t\r\n"


def after(position: Position, text: bytes) -> Position:
    offset, line, column = position
    if (last_break := text.rfind(b"\n")) >= 0:
        line, column = line + text.count(b"\n"), 1
    return Position(offset + len(text), line, column + len(text) - last_break - 1)


class RecordScreen:
    """Lets the values of `framing="multiple"` through once they are whole and well-formed.

    If it `skips`, a value also waits for the end of its line.
    """

    def __init__(self, settings: Settings, step: int, skips: bool) -> None:
        self.position = Position(0, 1, 1)  # of the first byte that is held
        self._checker = Checker(settings)
        self._most_held = settings.max_held_bytes
        self._step = step
        self._skips = skips
        self._held = bytearray()
        self._resync = Resync(self._checker, self._held)
        self._start_checking()

    def frame(self, data: bytes) -> Iterator[Piece | BadRecord]:
        self._held += data
        yield from self._sift(False) if self._held else [Piece(b"")]
        if len(self._held) > self._most_held:
            problem = f"a record is longer than {self._most_held} bytes, and must be checked whole"
            raise too_much("max_held_bytes", problem)

    def finish(self, certain: bool) -> Iterator[Piece | BadRecord]:
        """Unless the end is `certain`, what is unfinished was cut, and is no bad record."""
        if self._held and not certain and not self._is_at_fault:
            yield self._good(self._settled)
            if self._held:
                raise cut_short()
        yield from self._sift(True)

    @property
    def _settled(self) -> int:
        return max(0, self._engine.settled - self._passed)

    def _start_checking(self) -> None:
        self._engine = self._checker.new_engine()
        self._passed = self._checked = 0  # as offsets of that engine
        self._is_at_fault = self._is_in_bad_record = False

    def _sift(self, final: bool) -> Iterator[Piece | BadRecord]:
        while self._held:
            if not self._is_at_fault:
                yield self._check_more(final)
                if not self._is_at_fault and self._checked == self._passed + len(self._held):
                    return
            elif not self._is_in_bad_record:
                if not final and self._resync.is_undecided(self._settled):
                    return
                self._is_in_bad_record = True
                yield self._good(self._good_length(True))
            elif (bad := self._bad_record(final)) is None:
                return
            else:
                yield bad

    def _check_more(self, final: bool) -> Piece | BadRecord:
        start = self._checked - self._passed
        data = bytes(self._held[start : start + self._step])
        last = final and start + len(data) == len(self._held)
        self._checked += len(data)
        try:
            self._engine.feed(data, last)
            self._engine.run(math.inf)
        except Fault as fault:
            if fault.reason >= Reason.MAX_DEPTH:
                return BadRecord(b"", fault, self.position, ())
            self._checked = min(self._checked, fault.position.offset + 1)
            self._is_at_fault = True
            return Piece(b"")
        if last:
            return Piece(self._take(len(self._held)))
        return self._good(self._good_length(False))

    def _good_length(self, is_at_fault: bool) -> int:
        if not self._skips:
            return self._settled
        return self._resync.good_length(self._settled, self._checked - self._passed, is_at_fault)

    def _good(self, length: int) -> Piece:
        with_blanks = self._resync.blank_length(length, self._checked - self._passed)
        return Piece(self._take(with_blanks, has_value=length > 0))

    def _bad_record(self, final: bool) -> BadRecord | None:
        start, verdict = self.position, ""
        try:
            length = self._resync.bad_length(final)
        except Hopeless as why:
            length, verdict = len(self._held), str(why)
        if length is None:
            return None
        bad = self._checker.diagnose(self._take(length).rstrip(_BLANKS))
        self._start_checking()
        offset, line, column = bad.position
        column += start.column - 1 if line == 1 else 0
        position = Position(start.offset + offset, start.line + line - 1, column)
        return bad._replace(position=position, why_fatal=verdict * self._skips)

    def _take(self, length: int, has_value: bool = False) -> bytes:
        with memoryview(self._held) as view:
            taken = bytes(view[:length])
        del self._held[:length]
        self._passed += length
        self.position = after(self.position, taken)
        self._resync.taken(taken, has_value)
        return taken


class OpenValue:
    """How many line breaks an engine has been fed since its open top-level value began."""

    def __init__(self) -> None:
        self._piece = b""
        self._fed = 0
        self._breaks: int | None = None  # before that piece; None if it had not begun

    def fed(self, piece: bytes, settled: int) -> None:
        self._breaks = self.line_breaks(settled)
        self._piece = piece
        self._fed += len(piece)

    def passed_over(self, length: int) -> None:
        self._piece, self._breaks = b"", None
        self._fed += length

    def line_breaks(self, settled: int) -> int | None:
        piece = self._piece
        start = settled - (self._fed - len(piece))
        if start <= 0 and self._breaks is not None:
            return self._breaks + piece.count(b"\n")
        between = _BETWEEN_VALUES.match(piece, max(0, start))
        assert between is not None
        return piece.count(b"\n", between.end()) if between.end() < len(piece) else None
