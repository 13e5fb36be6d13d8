"""One run of the command, from its flags to its exit status."""

import gc
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from ..delivery.on_demand import is_failure, log
from ..input.framing import Notice
from ..parsing.session import Session
from .advice import explained, in_flags
from .console import Console
from .flags import argument_parser
from .plan import Plan, Source
from .reading import read_sources
from .results import Count, Matches, Result

_DEEPEST_PRINTED = 10_000  # what the C stack takes
_REPORTED_RECORDS = 5
_DOUBTFUL = 3  # the exit status


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser()
    flags = parser.parse_intermixed_args(arguments)
    console = Console(prints_last=flags.shape or flags.count)
    sys.setrecursionlimit(_DEEPEST_PRINTED)
    # Matches wait in batches, which would set off many collections that find nothing.
    gc.set_threshold(50_000)
    try:
        return _Run(Plan(flags, console.tell), console).run()
    except ValueError as error:
        parser.error(in_flags(str(error)))
    except OSError as error:
        console.tell(f"{error.filename}: {explained(error)}")
        return 1


class _Run:
    """A `reading.Watcher`. After an error in one source it goes on with the next."""

    _session: Session

    def __init__(self, plan: Plan, console: Console) -> None:
        self._plan = plan
        self._console = console
        self._result = _result_for(plan, console)
        self.parsing = plan.parsing | self._result.parsing
        if plan.flags.skip_invalid:
            self.parsing["on_invalid"] = self._skip
        self._source = plan.sources[0]
        self._status = self._skipped = self._skipped_lines = self._skipped_bytes = 0
        self._has_had_input = self._is_stuck = self._is_finished = False
        self._may_mean_lines = any(re.match(r"\$\s*\[\s*\?", each) for each in plan.patterns)
        console.on_interrupt = self._finish
        log.observer = self._show_event

    def run(self) -> int:
        plan = self._plan
        if plan.request or plan.flags.timeout is not None or plan.flags.idle_timeout is not None:
            from .fetching import fetch_sources

            fetch_sources(plan, self)
        else:
            read_sources(plan, self)
        self._finish()
        if self._result.count == 0 and self._has_had_input and not (self._status or self.is_over):
            self._console.warn("nothing matched; --shape shows the patterns that would")
        is_doubtful = self._console.has_warned or (self._result.count == 0 and not self.is_over)
        return self._status or _DOUBTFUL * (plan.flags.strict and is_doubtful)

    @property
    def is_over(self) -> bool:
        return self._is_stuck or self._result.is_complete

    def begin(self, source: Source, session: Session) -> None:
        self._source, self._session = source, session
        session.description = session.description._replace(takes_all_members=True)
        session.warner.show = self._show_notice
        for listener in self._result.listeners(source, session):
            session.add(listener)

    def rest(self, received: int, total: int | None) -> None:
        # A response without content, as to HEAD, is no reason to doubt the patterns.
        self._has_had_input |= received > 0 or self._session.has_indices
        if self._may_mean_lines and self._session.has_lines_of_objects:
            self._may_mean_lines = False
            self._console.tell(
                "'$[?...]' picks among the members of each line; to pick lines, use --where"
            )
        self._output(self._result.flush)
        if self._console.bar is not None:
            self._console.bar.show(received, total, self._result.count)

    def end(self, source: Source, outcome: object) -> None:
        self._output(self._result.flush)
        error = outcome.value if is_failure(outcome) else outcome
        if isinstance(error, BrokenPipeError):
            self._is_stuck = True
        elif isinstance(error, BaseException) and not self.is_over:
            if source is self._plan.sources[-1]:
                self._finish()  # so that the error's line comes last
            self._tell_of_source(explained(error))
            self._status = 1

    def _finish(self) -> None:
        if not self._is_finished:
            self._is_finished = True
            self._console.clear_bar()
            self._output(self._result.flush)
            self._output(self._result.finish)
            if self._skipped:
                lines = f"{self._skipped_lines:,} line{'s' * (self._skipped_lines > 1)}"
                self._console.warn(
                    f"{lines} with {self._skipped_bytes:,} bytes could not be read; "
                    f"invalid records skipped: {self._skipped:,}"
                )

    def _output(self, step: Callable[[], None]) -> None:
        console = self._console
        if self._is_stuck:
            return
        console.is_busy = True
        try:
            step()
        except (OSError, RecursionError) as error:
            self._is_stuck = True
            if not isinstance(error, BrokenPipeError):
                console.tell(f"cannot write the output: {explained(error)}")
                self._status = 1
        console.is_busy = False
        console.exit_if_interrupted()

    def _skip(self, error: BaseException, text: bytes) -> None:
        self._output(self._result.flush)
        if not self.is_over:
            self._skipped += 1
            self._skipped_lines += max(1, len(text.splitlines()))
            self._skipped_bytes += len(text)
            if self._skipped <= _REPORTED_RECORDS:
                self._tell_of_source(f"skipped: {explained(error)}")

    def _show_event(self, event: dict[str, Any]) -> None:
        from twisted.logger import formatEvent

        if not event.get("is_warned"):
            self._show_notice(Notice("", formatEvent(event), is_warning=False))

    def _show_notice(self, notice: Notice) -> None:
        self._output(self._result.flush)
        self._console.has_warned |= notice.is_warning
        self._tell_of_source(in_flags(notice.text))

    def _tell_of_source(self, message: str) -> None:
        source = self._source
        name = "standard input" if source.given == "-" else source.shown
        self._console.tell(message if source.is_url and name in message else f"{name}: {message}")


def _result_for(plan: Plan, console: Console) -> Result:
    if plan.flags.shape:
        from .shape import Shape

        return Shape(plan, console)
    return (Count if plan.flags.count else Matches)(plan, console)
