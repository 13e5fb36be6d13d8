from collections.abc import Callable

from ..patterns.automaton import State
from .seam import Engine, Settings

CEngine: Callable[[State, Settings], Engine]
