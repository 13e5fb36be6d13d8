from collections.abc import Callable

from ..patterns.automaton import State
from .contract import Engine, Settings

CEngine: Callable[[State, Settings], Engine]

def choose_vectors(name: str | None = None, /) -> list[str]:
    """For tests and benchmarks: use these, or else the best. Gives those that can be used."""
