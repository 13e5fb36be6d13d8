"""The command's tables: in a file, with all columns, or as CSV that is printed as it comes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..json_lines import Digits
from ..parsing.session import Session
from ..parsing.warner import Warner
from ..tables.cells import Misfit, refuse
from ..tables.columns import Columns
from ..tables.found_schema import FoundSchema, Style
from ..tables.layout import Layout, Node
from ..tables.rows import Block, values_of
from ..tables.sources import RowSource, SeenRows, Spool
from ..tables.stage import Stage
from ..tables.survey import Survey
from ..tables.text import CSVLines, LeftOut
from .arrow_files import ArrowFile
from .console import Console, without_controls
from .output import BINARY, OutputFile
from .plan import Plan, Source
from .results import Rows, UnseenFields

_MOST_REPORTED_KEYS = 20


class _Table(Rows):
    """Rows are surveyed until the layout is known. From then on they go to `_stage`."""

    _is_table = True
    _stage: Stage[Any] | None = None
    _csv: CSVLines | None = None
    _write: Callable[[Any], object]

    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        flags = plan.flags
        around = ["source"] * (len(plan.sources) > 1) + ["path"] if flags.paths else []
        is_text = plan.format not in BINARY
        self._style = Style(flags.flatten, is_text, False, around, list(plan.fields or ()))
        self._survey = Survey(self._style.new_place())
        self._may_lack_pattern = not (plan.has_patterns or plan.fields)

    def flush(self, of_all: bool = True) -> None:
        super().flush()
        if self._stage is not None:
            self._write_all(self._stage.results(of_all))

    def finish(self) -> None:
        if self._csv is not None and (count := self._csv.guarded):
            self._console.tell(
                f"{count:,} cell{'s' * (count > 1)} that a spreadsheet might run as a formula got "
                "a ' before that; --verbatim leaves cells as they are"
            )

    def _take(self, block: Block) -> None:
        if self._may_lack_pattern:
            self._may_lack_pattern = False
            if block.text.startswith(b"[") and not self._session.has_indices:
                self._console.tell(
                    "the whole array is one cell; for a row for each element, add the pattern '!.*'"
                )

    def _write_all(self, results: Iterable[Any]) -> None:
        for made in results:
            self._write(made)

    def _start_csv(self, layout: Layout, on_misfit: Callable[[Misfit], None]) -> Stage[Any]:
        plan = self._plan
        clean = without_controls if self._console.is_terminal and plan.output is None else None
        separator = "," if plan.format == "csv" else "\t"
        self._csv = CSVLines(layout, separator, not plan.flags.verbatim, clean, on_misfit)
        self._write(self._csv.header())
        return Stage(self._csv, self._workers)


class PrintedTable(_Table):
    """The first match that is not null or `{}` decides the header."""

    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        self._write = console.write
        self._waiting: Spool | None = None
        self._unseen = UnseenFields(plan)
        self._reported = 0
        self._has_left_out_rows = False

    def finish(self) -> None:
        if self._stage is None and (self.count or self._plan.fields):
            self._start()
            self.flush()
        self._unseen.tell(self._console)
        super().finish()

    def _take(self, block: Block) -> None:
        super()._take(block)
        self._unseen.see(block)
        if self._stage is None and self._decides(block):
            self._start()
        if self._stage is not None:
            self._stage.add(block)
        else:
            self._waiting = self._waiting or Spool()
            self._waiting.add(block)

    def _decides(self, block: Block) -> bool:
        for row in values_of(block.text, Digits):
            if self._plan.fields or (row["value"] if self._style.around else row) not in (None, {}):
                self._survey.see(row)
                return True
        return False

    def _start(self) -> None:
        self._layout = FoundSchema(self._survey.root, self._style).layout
        self._stage = self._start_csv(self._layout, self._leave_out)
        self._write_all(self._stage.through(self._waiting.blocks() if self._waiting else ()))

    def _leave_out(self, misfit: Misfit) -> None:
        """From now on the layout passes over the like, so each is told once."""
        node, nothing = misfit.node, Node("", "")
        if misfit.key is None and node is self._layout.root:
            if not self._has_left_out_rows:
                self._has_left_out_rows = True
                self._warn("matches that are no objects do not fit the header, and are left out")
            raise LeftOut
        if misfit.key is not None:
            problem = f"the key {misfit.label[:80]!r} is not in the header, and is left out"
            node.members[misfit.key] = nothing
            self._reported += 1
        else:
            what = f"values of {node.label[:80]!r}" if node.label else "matches"
            problem = f"{what} that are no objects do not fit the header, and are left out"
            node.other = nothing
        if self._reported > _MOST_REPORTED_KEYS and not self._layout.skips_other_keys:
            problem, self._layout.skips_other_keys = "yet more is left out", True
        self._layout.compile()
        self._warn(problem)

    def _warn(self, problem: str) -> None:
        self._console.warn(f"{problem}; -o FILE has all columns, or name them with --fields")


class TableFile(_Table):
    """The first pass finds the columns, and the second writes the rows that the first has seen."""

    def __init__(self, plan: Plan, console: Console, output: OutputFile) -> None:
        super().__init__(plan, console)
        self._output = output
        self._surveying = Stage(self._survey, self._workers)
        self._seen: list[SeenRows] = []
        self._close: Callable[[], None] = lambda: None
        self._warner = Warner()
        self._warner.show = lambda notice: None  # The first pass has said it all.
        self.phase = "" if plan.flags.sample else "pass 1 of 2"

    def begin(self, source: Source, session: Session) -> None:
        super().begin(source, session)
        plan = self._plan
        if source.size is None or source.given == "-" or plan.flags.sample:
            self._seen.append(SeenRows(None))
            return
        options = plan.parsing | ({"on_invalid": lambda: None} if plan.flags.skip_invalid else {})
        again = RowSource(source.given, self._query(source), options, self._warner)
        again.description = again.description._replace(takes_all_members=True)
        self._seen.append(SeenRows(again, source.size))

    def finish(self) -> None:
        if self._stage is None:
            if self._console.was_interrupted and self.count:
                self._console.tell(f"writing the {self.count:,} rows so far; Ctrl-C again gives up")
            self._start(is_sampled=False)
        super().finish()

    def close(self) -> None:
        if self._stage is None:
            self.finish()
        self._close()

    def _take(self, block: Block) -> None:
        super()._take(block)
        if self._stage is not None:
            self._stage.add(block)
            return
        self._seen[-1].add(block)
        self._surveying.add(block)
        self._write_all(self._surveying.results())
        if self.count == self._plan.flags.sample:
            self._start(is_sampled=True)

    def _start(self, is_sampled: bool) -> None:
        self._write_all(self._surveying.results(of_all=True))
        found = FoundSchema(self._survey.root, self._style._replace(is_sampled=is_sampled))
        for notice in found.notices():
            self._console.warn(notice.text)
        if self._plan.format in BINARY:
            file = ArrowFile(self._output.file, self._plan.format, found.layout, self._workers)
            self._write, self._close = file.write, file.close
            self._stage = Stage(Columns(found.layout), self._workers)
        else:
            self._write = self._output.file.write
            self._stage = self._start_csv(found.layout, refuse)
        self._write_all(self._stage.through(self._second_pass(shows=not is_sampled)))

    def _second_pass(self, shows: bool) -> Iterator[Block]:
        console, rows = self._console, 0

        def show(done: int, total: int | None) -> None:
            if console.bar is not None and shows:
                console.bar.show(done, total, rows, "pass 2 of 2")

        for seen in self._seen:
            for block in seen.blocks(self._workers, show):
                rows += block.rows
                yield block
                if console.is_interrupted:
                    return
