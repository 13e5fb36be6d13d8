"""Tables in Markdown, and whether each target was met."""

import gc
import math
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

from twisted_oboe.engine.choice import description

# A small parent, as a child's peak starts at that of the process that it was forked from.
_PEAK = """
import os, sys
child = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ)
_, status, usage = os.wait4(child, 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((x.partition(": ")[2] for x in lines if "model name" in x), platform.machine())
    return f"{model}, {os.cpu_count()} cores, CPython {platform.python_version()} {description()}"


def fastest(runs: list[Callable[[], object]], rounds: int = 5, slow: float = 1) -> list[float]:
    """The least seconds of each, in rounds in which all take a turn. A `slow` one is run once."""
    best = [math.inf] * len(runs)
    for number in range(rounds):
        for index, run in enumerate(runs):
            if number == 0 or best[index] < slow:
                gc.collect()
                start = perf_counter()
                run()
                best[index] = min(best[index], perf_counter() - start)
    return best


def table(title: str, header: list[str], rows: list[list[object]]) -> None:
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(_cell, row)), "|", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def peak_mib() -> float:
    """The most memory that this process has had. `getrusage` would include its parent's."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def peak_mb_of(command: list[Any]) -> float:
    measuring = [sys.executable, "-S", "-c", _PEAK, *command]
    done = subprocess.run(measuring, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    return int(done.stderr.split()[-1]) * 1024 / 1e6
