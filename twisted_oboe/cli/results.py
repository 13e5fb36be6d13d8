"""What the command makes of its input: the number of matches, or a line for each."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..input.encoding import as_utf8
from ..json_lines import json_text, respelled
from ..parsing.session import Session
from ..parsing.threads import Workers
from ..patterns.compiler import Use
from ..patterns.program import Path
from ..tables.rows import PARSING, Block, Collector, Query
from ..tables.stage import Stage
from ..tables.survey import Place, Saw, Survey
from ..tables.text import JSONLines, RawLines
from .console import Console, without_controls
from .plan import Plan, Source


class Result:
    """`count` is of the matches so far, if it has any. After `is_complete`, no input is wanted."""

    count: int | None = None
    is_complete = False
    phase = ""  # for the progress bar

    def __init__(self, plan: Plan, console: Console) -> None:
        self._plan = plan
        self._console = console
        self.parsing: dict[str, Any] = dict(PARSING)

    def begin(self, source: Source, session: Session) -> None:
        raise NotImplementedError

    def flush(self, of_all: bool = True) -> None:
        """Called whenever there may be no more input for a while, and else without `of_all`."""

    def finish(self) -> None:
        """Called after the last source, and at Ctrl-C."""

    def close(self) -> None:
        """Called last, even after a step has failed, unless the output is broken."""


class Rows(Result):
    """Passes the blocks of each source to `_take`, up to `--limit`."""

    count: int = 0
    _collector: Collector | None = None
    _is_table = False

    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        self.is_complete = plan.flags.limit == 0
        self._workers = Workers(plan.threads)

    def begin(self, source: Source, session: Session) -> None:
        flags = self._plan.flags
        ahead = [n - self.count for n in (flags.limit, flags.sample) if n and n > self.count]
        self._source, self._session = source, session
        self._collector = Collector(self._query(source), session, ahead, bool(flags.sample))
        if source.size is not None and not self._plan.needs_reactor:
            self._collector.read_ahead(self._workers)

    def flush(self, of_all: bool = True) -> None:
        if self._console.was_interrupted:
            self._workers.count = 1  # Their pool may have been stopped in mid-call.
        for block in self._collector.take() if self._collector else ():
            if not self.is_complete:
                self.count += block.rows
                self.is_complete = self.count == self._plan.flags.limit
                self._take(block)

    def _take(self, block: Block) -> None:
        pass

    def _query(self, source: Source) -> Query:
        plan = self._plan
        around = {"source": source.shown} if len(plan.sources) > 1 else {}
        return Query(
            plan.patterns,
            plan.fields,
            plan.flags.where,
            lenient=plan.flags.lenient,
            is_table=self._is_table,
            use=Use.RAW if plan.flags.raw else None,
            located=partial(self._located, around) if plan.flags.paths else None,
        )

    def _located(self, around: dict[str, Any], node: Any, path: Path) -> Any:
        return around | {"path": path, "value": node}


class Count(Rows):
    def _query(self, source: Source) -> Query:
        patterns, where = self._plan.patterns, self._plan.flags.where
        return Query(patterns, None, where, lenient=False, is_table=False, use=Use.GLIMPSE)

    def finish(self) -> None:
        self._console.write(b"%d\n" % self.count)


class Lines(Rows):
    def __init__(self, plan: Plan, console: Console, write: Callable[[bytes], object]) -> None:
        super().__init__(plan, console)
        is_bare = plan.format == "text"
        is_shown = is_bare and console.is_terminal and plan.output is None
        clean = partial(without_controls, but="\n\t") if is_shown else None
        self._write = write
        self._stage = Stage(
            RawLines() if plan.flags.raw else JSONLines(is_bare, clean), self._workers
        )
        self._unseen = UnseenFields(plan)

    def flush(self, of_all: bool = True) -> None:
        super().flush()
        for lines in self._stage.results(of_all):
            self._write(lines)

    def finish(self) -> None:
        self._unseen.tell(self._console)

    def _take(self, block: Block) -> None:
        self._unseen.see(block)
        self._stage.add(block)

    def _located(self, around: dict[str, Any], node: Any, path: Path) -> Any:
        if self._plan.flags.raw:
            return b'%s, "value": %s}' % (as_utf8(json_text(around | {"path": path})[:-1]), node)
        if self._plan.format == "text":
            parts = (*around.values(), path, node)
            return "\t".join(part if isinstance(part, str) else respelled(part) for part in parts)
        return super()._located(around, node, path)


class UnseenFields:
    """For output that is written as it comes. It looks at rows until each field has had a value."""

    def __init__(self, plan: Plan) -> None:
        self._names = [] if plan.flags.paths else list(plan.fields or ())
        self._has_rows = False

    def see(self, block: Block) -> None:
        if self._names:
            survey = Survey(Place(self._names))
            survey.finish(block, survey.start(block))
            members = survey.root.members
            self._names = [n for n in self._names if n in members and members[n].kinds <= Saw.NULL]
            self._has_rows = True

    def tell(self, console: Console) -> None:
        if self._names and self._has_rows:
            names = ", ".join(self._names)
            console.tell(f"missing or null in every match: {names}; --shape shows the fields")
