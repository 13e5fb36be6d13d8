"""The choice between the two engines, made once, at import."""

import os
from collections.abc import Callable

from ..patterns.automaton import State
from .ascent import PythonEngine
from .contract import Engine, Settings

ENGINES: dict[str, Callable[[State, Settings], Engine]] = {"python": PythonEngine}

try:
    from ._c_engine import CEngine
except ModuleNotFoundError:
    pass  # It was installed without a compiler.
else:
    ENGINES["c"] = CEngine


def _choose() -> str:
    wanted = os.environ.get("TWISTED_OBOE_ENGINE", "").strip().lower()
    if wanted and wanted not in ENGINES:
        raise ImportError(
            f"TWISTED_OBOE_ENGINE is {wanted!r}, but this installation has: {', '.join(ENGINES)}"
        )
    return wanted or ("c" if "c" in ENGINES else "python")


ENGINE = _choose()


def make_engine(top: State, settings: Settings) -> Engine:
    return ENGINES[ENGINE](top, settings)
