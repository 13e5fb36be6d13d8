"""Records that are checked whole before an engine sees any of them.

This is how a bad record can be skipped, and how one that a lost connection cut leaves no trace.
The check is an engine with no patterns, which builds nothing.
"""

import math
import re
from collections.abc import Iterator

from ..engine.choice import make_engine
from ..engine.contract import Engine, Fault, Position, Reason, Settings
from ..patterns.automaton import shared_automaton
from .faults import cut_short, too_much
from .framing import SEPARATOR, BadRecord, Piece

_BETWEEN_VALUES = re.compile(rb"[ \t\r\n\x1e]*")
# A line that starts with a closer is the end of an indented record, and cannot be a new one.
_NEXT_RECORD = re.compile(rb"\x1e|[\r\n](?=[^ \t\r\n\]}])")
_NEXT_SEPARATOR = re.compile(SEPARATOR)


def after(position: Position, text: bytes) -> Position:
    offset, line, column = position
    if (last_break := text.rfind(b"\n")) >= 0:
        line, column = line + text.count(b"\n"), 1
    return Position(offset + len(text), line, column + len(text) - last_break - 1)


class Checker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings._replace(keep=False)
        self._engine: Engine | None = None

    def new_engine(self) -> Engine:
        return make_engine(shared_automaton(()), self._settings)

    def count(self, text: bytes) -> int | None:
        """How many values there are in `text`, or `None` if it is not well-formed."""
        engine, self._engine = self._engine or self.new_engine(), None
        before = engine.values
        try:
            engine.feed(text, True)
            engine.run(math.inf)
        except Fault:
            return None
        self._engine = engine
        return engine.values - before

    def diagnose(self, text: bytes) -> BadRecord:
        """What is wrong with a record. The position counts from its start."""
        engine = self.new_engine()
        try:
            engine.feed(text, True)
            engine.run(math.inf)
        except Fault as fault:
            return BadRecord(text, fault, fault.position, engine.path()[1:])
        return BadRecord(text, cut_short(), Position(*engine.end_position()), ())


class RecordScreen:
    """Lets the values of `framing="multiple"` through once they are whole and well-formed."""

    def __init__(self, settings: Settings, step: int) -> None:
        self.position = Position(0, 1, 1)  # of the first byte that is held
        self._checker = Checker(settings)
        self._most_held = settings.max_held_bytes
        self._step = step
        self._held = bytearray()
        self._is_sequence = False  # of RFC 7464, where only a separator starts a record
        self._searched: int | None = None  # inside a bad record: how far its end is not
        self._start_checking()

    def put(self, data: bytes) -> Iterator[Piece | BadRecord]:
        self._held += data
        yield from self._sift(False) if self._held else [Piece(b"")]
        if len(self._held) > self._most_held:
            problem = f"a record is longer than {self._most_held} bytes, and must be checked whole"
            raise too_much("max_held_bytes", problem)

    def finish(self, certain: bool) -> Iterator[Piece | BadRecord]:
        """Unless the end is `certain`, what is unfinished was cut, and is no bad record."""
        if self._held and not certain and self._searched is None:
            raise cut_short()
        yield from self._sift(True)

    def _start_checking(self) -> None:
        self._engine = self._checker.new_engine()
        self._passed = self._checked = 0  # as offsets of that engine

    def _sift(self, final: bool) -> Iterator[Piece | BadRecord]:
        while self._held:
            if self._searched is None:
                yield self._check_more(final)
                if self._searched is None and self._checked == self._passed + len(self._held):
                    return
            elif (length := self._length_of_bad_record(final)) is None:
                return
            else:
                yield self._bad_record(length)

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
            self._searched, last = 0, False
        settled = max(0, self._engine.settled - self._passed)
        between = _BETWEEN_VALUES.match(self._held, settled, self._checked - self._passed)
        assert between is not None
        self._is_sequence |= SEPARATOR in between[0]
        return Piece(self._take(len(self._held) if last else between.end()))

    def _length_of_bad_record(self, final: bool) -> int | None:
        start = _NEXT_SEPARATOR if self._is_sequence else _NEXT_RECORD
        found = start.search(self._held, self._searched or 1)
        if found is not None:
            return found.start() if found[0] == SEPARATOR else found.end()
        self._searched = len(self._held) - 1
        return len(self._held) if final else None

    def _bad_record(self, length: int) -> BadRecord:
        start = self.position
        bad = self._checker.diagnose(self._take(length).rstrip())
        self._searched = None
        self._start_checking()
        offset, line, column = bad.position
        column += start.column - 1 if line == 1 else 0
        return bad._replace(position=Position(start.offset + offset, start.line + line - 1, column))

    def _take(self, length: int) -> bytes:
        taken = bytes(memoryview(self._held)[:length])
        del self._held[:length]
        self._passed += length
        self.position = after(self.position, taken)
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

    def line_breaks(self, settled: int) -> int | None:
        piece = self._piece
        start = settled - (self._fed - len(piece))
        if start <= 0 and self._breaks is not None:
            return self._breaks + piece.count(b"\n")
        between = _BETWEEN_VALUES.match(piece, max(0, start))
        assert between is not None
        return piece.count(b"\n", between.end()) if between.end() < len(piece) else None
