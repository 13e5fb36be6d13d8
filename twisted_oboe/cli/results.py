"""What the command makes of its input: matches that it prints, or their number."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..delivery.listeners import Listener, PatternListener
from ..engine.contract import AS_TEXT
from ..parsing.session import Session
from ..patterns.compiler import Use
from ..patterns.rows import compile_row
from .console import Console
from .formats import JSONFormat, RawFormat, TableFormat, TextFormat
from .plan import Plan, Source


class Result:
    """`count` is of the matches so far, if it has any. After `is_complete`, no input is wanted."""

    count: int | None = None
    is_complete = False

    def __init__(self, plan: Plan, console: Console) -> None:
        self._plan = plan
        self._console = console
        self.parsing: dict[str, Any] = {"parse_float": AS_TEXT}

    def listeners(self, source: Source, session: Session) -> list[Listener]:
        raise NotImplementedError

    def flush(self) -> None:
        """Called whenever there may be no more input for a while."""

    def finish(self) -> None:
        """Called after the last source, and at Ctrl-C."""


class Count(Result):
    count: int = 0

    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        self._found: list[Any] = []
        self.is_complete = plan.flags.limit == 0

    def listeners(self, source: Source, session: Session) -> list[Listener]:
        plan = self._plan
        row, take = compile_row(None, plan.flags.where), self._found.append
        return [PatternListener(Use.GLIMPSE, p, take, 1, 1, row, True) for p in plan.patterns]

    def flush(self) -> None:
        self._take()

    def finish(self) -> None:
        self._console.write(b"%d\n" % self.count)

    def _take(self) -> tuple[Any, ...]:
        limit = self._plan.flags.limit
        taken = tuple(self._found if limit is None else self._found[: limit - self.count])
        self._found.clear()
        self.count += len(taken)
        self.is_complete = self.count == limit
        return taken


class Matches(Count):
    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        self._format = _format_of(plan, console)
        self._unseen = [] if plan.flags.paths else list(plan.fields or ())

    def listeners(self, source: Source, session: Session) -> list[Listener]:
        plan = self._plan
        where = {"source": source.shown} if len(plan.sources) > 1 else {}
        listeners: list[Listener] = []
        for pattern, program in zip(plan.patterns, plan.programs, strict=True):
            take: Callable[..., None] = self._found.append
            is_quick = not (plan.flags.paths or program.captures)
            if not is_quick:
                take = partial(self._take_one, where, program.captures)
            arity = 1 if is_quick else 2
            listeners.append(PatternListener(plan.use, pattern, take, 1, arity, plan.row, True))
        return listeners

    def flush(self) -> None:
        if not self._found:
            return
        matches = self._take()
        self._unseen = [name for name in self._unseen if all(row[name] is None for row in matches)]
        try:
            self._console.write(self._format.lines(matches) if matches else b"")
        except RecursionError:
            for match in matches:  # Those before it are still printed.
                self._console.write(self._format.lines((match,)))

    def finish(self) -> None:
        if not self.count:
            self._console.write(self._format.if_empty())
        elif self._unseen:
            names = ", ".join(self._unseen)
            self._console.tell(f"missing or null in every match: {names}; --shape shows the fields")

    def _take_one(self, where: dict[str, Any], is_growing: bool, node: Any, path: Any) -> None:
        has_path = self._plan.flags.paths
        self._found.append(self._format.located(where | {"path": path}, node) if has_path else node)
        if is_growing:
            self.flush()


def _format_of(plan: Plan, console: Console) -> JSONFormat:
    flags = plan.flags
    if flags.format in (None, "json"):
        return (RawFormat if flags.raw else JSONFormat)(flags.lenient)
    if flags.format == "text":
        return TextFormat(flags.lenient, console.is_terminal)
    where = ["source"] * (len(plan.sources) > 1) + ["path"] if flags.paths else []
    columns = [*where, *plan.fields] if plan.fields else None
    separator = "," if flags.format == "csv" else "\t"
    return TableFormat(
        flags.lenient, console.is_terminal, separator, columns, flags.verbatim, console.warn
    )
