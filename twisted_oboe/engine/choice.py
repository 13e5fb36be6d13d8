"""The choice between the two engines, made once, at import."""

import importlib
import os
from collections.abc import Callable
from typing import Any

from ..patterns.automaton import State
from .ascent import PythonEngine
from .contract import Engine, Settings

ENGINES: dict[str, Callable[[State, Settings], Engine]] = {"python": PythonEngine}

try:
    _c_engine = importlib.import_module("._c_engine", __package__)
except ModuleNotFoundError:
    pass  # It was installed without a compiler.
else:
    ENGINES["c"] = _c_engine.CEngine


def _choose() -> str:
    wanted = os.environ.get("TWISTED_OBOE_ENGINE", "").strip().lower()
    if wanted and wanted not in ENGINES:
        raise ImportError(
            f"TWISTED_OBOE_ENGINE is {wanted!r}, but this installation has: {', '.join(ENGINES)}"
        )
    return wanted or ("c" if "c" in ENGINES else "python")


def _choose_vectors() -> str | None:
    if "c" not in ENGINES:
        return None
    usable: list[str] = _c_engine.choose_vectors()
    wanted = os.environ.get("TWISTED_OBOE_VECTORS", "").strip().lower() or usable[0]
    if wanted not in usable:
        raise ImportError(
            f"TWISTED_OBOE_VECTORS is {wanted!r}, but this processor has: {', '.join(usable)}"
        )
    _c_engine.choose_vectors(wanted)
    return wanted


ENGINE = _choose()
VECTORS = _choose_vectors()


def description() -> str:
    return f"with {VECTORS} vectors " * (ENGINE == "c") + f"({ENGINE} engine)"


def make_engine(top: State, settings: Settings) -> Engine:
    return ENGINES[ENGINE](top, settings)


def short_cut(name: str) -> Any:
    """A function of the C engine's module, or `None` if the work must go the long way."""
    return getattr(_c_engine, name) if ENGINE == "c" else None
