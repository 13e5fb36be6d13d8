"""Whether text is JSON, asked of an engine with no patterns, which builds nothing."""

import math
from typing import Any

from ..engine.choice import make_engine
from ..engine.contract import Engine, Event, Fault, Position, Settings
from ..patterns.automaton import shared_automaton
from ..patterns.compiler import Use, compile_pattern
from ..patterns.matchers import Query
from .faults import cut_short
from .framing import BadRecord


class Checker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings._replace(keep=False)
        self._engine: Engine | None = None
        self._builder: Engine | None = None

    def new_engine(self) -> Engine:
        return make_engine(shared_automaton(()), self._settings)

    def count(self, text: bytes) -> int | None:
        """How many values there are in `text`, or `None` if it is not well-formed."""
        engine, self._engine = self._engine or self.new_engine(), None
        before = engine.values
        if _fault_in(engine, text, True):
            return None
        self._engine = engine
        return engine.values - before

    def diagnose(self, text: bytes) -> BadRecord:
        """What is wrong with a record. The position counts from its start."""
        engine = self.new_engine()
        if fault := _fault_in(engine, text, True):
            depth = len(engine.containers()) - 1
            return BadRecord(text, fault, fault.position, engine.path()[1:], depth)
        return BadRecord(text, cut_short(), Position(*engine.end_position()), ())

    def left_open(self, text: bytes) -> type | None:
        """`dict` or `list`, if `text` is a good start of a value and ends inside such a one."""
        engine = self.new_engine()
        if _fault_in(engine, text, False) or len(frames := engine.frames()) == 1:
            return None
        return list if isinstance(frames[-1][1], int) else dict

    def extents(self, text: bytes) -> list[tuple[int, int]]:
        """The start and the end of each value in a text that is well-formed."""
        query = Query(compile_pattern("!", Use.RAW), Use.RAW, 0)
        engine = make_engine(shared_automaton((query,)), self._settings)
        engine.feed(text + b" ", False)
        extents = []
        while engine.run(math.inf) == Event.NODE:
            extents.append((engine.span.start, engine.span.end))
        return extents

    def value(self, text: bytes) -> Any:
        """Of a text that is one well-formed value."""
        engine, self._builder = self._builder, None
        if engine is None:
            settings = self._settings._replace(keep=True, many=True, max_held_bytes=2**62)
            engine = make_engine(shared_automaton(()), settings)
        engine.feed(text, True)
        engine.run(math.inf)
        self._builder = engine
        return engine.containers()[0].pop()


def _fault_in(engine: Engine, text: bytes, last: bool) -> Fault | None:
    try:
        engine.feed(text, last)
        engine.run(math.inf)
    except Fault as fault:
        return fault
    return None
