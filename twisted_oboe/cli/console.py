"""Standard output, standard error with its progress bar, and Ctrl-C."""

import os
import re
import select
import signal
import stat
from collections.abc import Callable

from .progress import ProgressBar

_CONTROLS = re.compile(r"[\0-\x1f\x7f-\x9f]")
_LAST_WORDS_SECONDS = 2


def without_controls(text: str, but: str = "") -> str:
    """For a terminal, which would obey them."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in but else repr(found[0])[1:-1], text)


class Console:
    """With `prints_last`, nothing is written before the end, so a bar is in nobody's way."""

    def __init__(self, prints_last: bool) -> None:
        self.is_terminal = os.isatty(1)
        self.bar = ProgressBar() if os.isatty(2) and (prints_last or not self.is_terminal) else None
        self.on_interrupt: Callable[[], None] = lambda: None
        self.is_busy = False  # while output is being made or written, which Ctrl-C waits for
        self.has_warned = False
        self.is_interrupted = False  # until that has been dealt with
        self.was_interrupted = False
        self._signals = [signal.SIGINT]
        self._status = 0
        self._clean_up: Callable[[], None] | None = None
        signal.signal(signal.SIGINT, self._interrupt)

    def guard_file(self, clean_up: Callable[[], None]) -> None:
        """The output is a file. It cannot stall, and is not to be left behind half written."""
        self._clean_up = clean_up
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:
                self._signals.append(number)
                signal.signal(number, self._interrupt)

    def write(self, data: bytes) -> None:
        if data and self.bar is not None and self._may_reach_terminal():
            self.clear_bar()
            self.bar = None
        _write_all(1, data)

    def tell(self, message: str) -> None:
        self.clear_bar()
        line = without_controls(" ".join(message.splitlines()))
        try:
            _write_all(2, f"oboe: {line}\n".encode(errors="backslashreplace"))
        except OSError:
            pass  # There is nowhere left to say so.

    def warn(self, message: str) -> None:
        """Of something that may be missing from the output."""
        self.has_warned = True
        self.tell(message)

    def clear_bar(self) -> None:
        if self.bar is not None:
            self.bar.clear()

    def exit_if_interrupted(self) -> None:
        if self.is_interrupted:
            self.is_interrupted = False
            try:
                self.on_interrupt()
                self.clear_bar()
            finally:
                self._exit()

    def _may_reach_terminal(self) -> bool:
        """What reads a pipe may print at any time, in the middle of the bar."""
        mode = os.fstat(1).st_mode
        return self.is_terminal or not (stat.S_ISREG(mode) or stat.S_ISCHR(mode))

    def _interrupt(self, number: int, frame: object) -> None:
        # The reader of the output may have stalled, so there is a limit, and a second Ctrl-C.
        self._status = 128 + number
        for each in self._signals:
            signal.signal(each, self._exit)
        if hasattr(signal, "alarm") and not (self.is_terminal or self._clean_up):
            signal.signal(signal.SIGALRM, self._exit)
            signal.alarm(_LAST_WORDS_SECONDS)
        self.is_interrupted = self.was_interrupted = True
        if not self.is_busy:
            self.exit_if_interrupted()

    def _exit(self, *_: object) -> None:
        if self._clean_up is not None:
            self._clean_up()
        os._exit(self._status)  # at once, as a thread may be blocked in a read


def _write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
