"""One run of the command, from its flags to its exit status."""

import gc
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from ..delivery.on_demand import is_failure, log
from ..errors import OboeError
from ..input.framing import Notice
from ..parsing.session import Session
from .advice import explained, in_flags
from .console import Console
from .flags import argument_parser
from .output import OutputFile
from .plan import Plan, Source
from .reading import read_sources
from .results import Count, Lines, Result

_DEEPEST_PRINTED = 10_000  # what the C stack takes
_REPORTED_RECORDS = 5
_DOUBTFUL = 3  # the exit status


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argument_parser()
    flags = parser.parse_intermixed_args(arguments)
    console = Console(prints_last=flags.shape or flags.count or flags.output not in (None, "-"))
    sys.setrecursionlimit(_DEEPEST_PRINTED)
    # Matches wait in batches, which would set off many collections that find nothing.
    gc.set_threshold(50_000)
    try:
        plan = Plan(flags, console.tell)
        if plan.output is None:
            return _Run(plan, console, None).run()
        with closing(OutputFile(plan.output)) as file:
            console.guard_file(file.discard)
            return _Run(plan, console, file).run()
    except ValueError as error:
        parser.error(in_flags(str(error)))
    except OSError as error:
        console.tell(f"{error.filename}: {explained(error)}")
        return 1


class _Run:
    """A `reading.Watcher`. After an error in one source it goes on with the next."""

    _session: Session
    _may_stall = True

    def __init__(self, plan: Plan, console: Console, file: OutputFile | None) -> None:
        self._file = file
        self._plan = plan
        self._console = console
        self._result = _result_for(plan, console, file)
        self.parsing = plan.parsing | self._result.parsing
        if plan.flags.skip_invalid:
            self.parsing["on_invalid"] = self._skip
        self._source = plan.sources[0]
        self._status = self._skipped = self._skipped_lines = self._skipped_bytes = 0
        self._has_had_input = self._is_stuck = self._is_broken = self._is_finished = False
        self._may_mean_lines = any(re.match(r"\$\s*\[\s*\?", each) for each in plan.patterns)
        console.on_interrupt = self._interrupted
        log.observer = self._show_event

    def run(self) -> int:
        plan = self._plan
        if plan.needs_reactor:
            from .fetching import fetch_sources

            fetch_sources(plan, self)
        else:
            read_sources(plan, self)
        self._finish()
        if self._result.count == 0 and self._has_had_input and not (self._status or self.is_over):
            self._console.warn("nothing matched; --shape shows the patterns that would")
        is_doubtful = self._console.has_warned or (self._result.count == 0 and not self.is_over)
        self._status = self._status or _DOUBTFUL * (plan.flags.strict and is_doubtful)
        self._close_file()
        return self._status

    @property
    def is_over(self) -> bool:
        return self._is_stuck or self._result.is_complete

    def begin(self, source: Source, session: Session) -> None:
        self._source, self._session = source, session
        session.description = session.description._replace(takes_all_members=True)
        session.warner.show = self._show_notice
        self._may_stall = source.size is None and self._file is None
        self._result.begin(source, session)

    def rest(self, received: int, total: int | None) -> None:
        # A response without content, as to HEAD, is no reason to doubt the patterns.
        self._has_had_input |= received > 0 or self._session.has_indices
        if self._may_mean_lines and self._session.has_lines_of_objects:
            self._may_mean_lines = False
            self._console.tell(
                "'$[?...]' picks among the members of each line; to pick lines, use --where"
            )
        self._output(partial(self._result.flush, self._may_stall))
        if self._console.bar is not None:
            self._console.bar.show(received, total, self._result.count, self._result.phase)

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
            self._console.clear_bar()
            if self._skipped:
                lines = f"{self._skipped_lines:,} line{'s' * (self._skipped_lines > 1)}"
                self._console.warn(
                    f"{lines} with {self._skipped_bytes:,} bytes could not be read; "
                    f"invalid records skipped: {self._skipped:,}"
                )

    def _interrupted(self) -> None:
        self._finish()
        self._close_file()

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            self._is_stuck = self._is_broken  # What was written before a misfit is still good.
            self._output(partial(self._keep, file))

    def _keep(self, file: OutputFile) -> None:
        is_whole = not (self._status or self._console.was_interrupted)
        if not (is_whole or self._result.count):
            return
        self._result.close()
        name = file.keep(is_whole)
        if name is not None and not is_whole:
            self._console.tell(f"{file.name} is not written; the rows so far are in {name}")

    def _output(self, step: Callable[[], None]) -> None:
        console = self._console
        if self._is_stuck:
            return
        console.is_busy = True
        try:
            step()
        except OboeError as error:
            self._is_stuck, self._status = True, 1
            self._tell_of_source(explained(error))
        except (OSError, RecursionError) as error:
            self._is_stuck = self._is_broken = True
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


def _result_for(plan: Plan, console: Console, file: OutputFile | None) -> Result:
    if plan.flags.shape:
        from .shape import Shape

        return Shape(plan, console)
    if plan.flags.count:
        return Count(plan, console)
    if plan.format in ("json", "text"):
        return Lines(plan, console, console.write if file is None else file.file.write)
    from .tables import PrintedTable, TableFile

    return PrintedTable(plan, console) if file is None else TableFile(plan, console, file)
