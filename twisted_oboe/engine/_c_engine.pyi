from collections.abc import Callable

from ..patterns.automaton import State
from .contract import Engine, Settings

CEngine: Callable[[State, Settings], Engine]
