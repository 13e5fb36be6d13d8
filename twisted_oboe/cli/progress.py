"""The command's progress bar."""

import os
from time import monotonic

_WIDTH = 20
_SECONDS_BETWEEN = 0.1


class ProgressBar:
    """One line of the terminal on standard error, drawn over itself."""

    def __init__(self) -> None:
        self._drawn = 0
        self._due = 0.0
        self._phase = ""

    def show(self, received: int, total: int | None, matches: int | None, phase: str = "") -> None:
        if monotonic() < self._due and phase == self._phase:
            return
        self._phase = phase
        self._due = monotonic() + _SECONDS_BETWEEN
        line = f"{received / 1e6:,.1f} MB" + ("" if matches is None else f", {matches:,} matches")
        if total:
            share = min(1.0, received / total)
            line = f"[{'#' * int(share * _WIDTH):<{_WIDTH}}] {share:4.0%} {line}"
        line = f"{phase}: {line}" if phase else line
        # A line that wraps could not be drawn over.
        self._draw(line[: (os.get_terminal_size(2).columns or 80) - 1])

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        os.write(2, f"\r{line:<{self._drawn}}\r".encode())
        self._drawn = len(line)
