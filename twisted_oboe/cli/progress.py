"""The command's progress bar."""

from typing import TextIO

_WIDTH = 20


class ProgressBar:
    """One line of a terminal, drawn over itself."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._drawn = 0

    def show(self, received: int, total: int | None, matches: int) -> None:
        line = f"{received / 1e6:,.1f} MB, {matches:,} matches"
        if total:
            share = min(1.0, received / total)
            line = f"[{'#' * int(share * _WIDTH):<{_WIDTH}}] {share:4.0%} {line}"
        self._draw(line)

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        self._terminal.write(f"\r{line:<{self._drawn}}\r")
        self._terminal.flush()
        self._drawn = len(line)
