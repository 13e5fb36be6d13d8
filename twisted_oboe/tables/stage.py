"""Blocks of rows on their way through threads, which start on each of them."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from ..parsing.threads import InOrder, Workers
from .rows import Block, joined

_Made = TypeVar("_Made", covariant=True)
_Output = TypeVar("_Output")


class Attempt(NamedTuple):
    """What the C engine made of some rows. From `end` to `stuck_end` is one that it left."""

    made: Any
    rows: int
    end: int
    stuck_end: int
    guarded: int


class Maker(Protocol[_Made]):
    gathers: bool  # whether it is worth waiting for a big block

    def start(self, block: Block) -> Any:
        """On any thread."""

    def finish(self, block: Block, started: Any) -> Iterable[_Made]:
        """In order."""


class Stage(Generic[_Output]):
    def __init__(self, maker: Maker[_Output], workers: Workers) -> None:
        self._maker = maker
        self._jobs: InOrder[tuple[Block, Any]] = InOrder(workers)
        self._enough = min(2**21, 2**23 // workers.count) if maker.gathers else 0
        self._gathered: list[Block] = []
        self._size = 0

    def add(self, block: Block) -> None:
        if self._gathered and not block.before:  # Rows are numbered by their source.
            self._start()
        self._gathered.append(block)
        self._size += len(block.text)
        if self._size >= self._enough:
            self._start()

    def results(self, of_all: bool = False) -> Iterator[_Output]:
        if of_all and self._gathered:
            self._start()
        for block, started in self._jobs.results(of_all):
            yield from self._maker.finish(block, started)

    def through(self, blocks: Iterable[Block]) -> Iterator[_Output]:
        """An error of the input comes after all that was before it."""
        source = iter(blocks)
        while True:
            try:
                block = next(source, None)
            except Exception:
                yield from self.results(of_all=True)
                raise
            if block is not None:
                self.add(block)
            yield from self.results(of_all=block is None)
            if block is None:
                return

    def _start(self) -> None:
        block = joined(self._gathered)
        self._gathered, self._size = [], 0
        self._jobs.start(lambda: (block, self._maker.start(block)), len(block.text))
