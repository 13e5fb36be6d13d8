"""Reading the command's sources by blocking, which needs nothing of Twisted."""

from contextlib import closing
from typing import Any, Protocol

from ..input.files import chunks_of
from ..input.intake import STEP
from ..options import parse_options
from ..parsing.lines import BLOCK
from ..parsing.session import Session, read_through
from .plan import Plan, Source


class Watcher(Protocol):
    """The run that the sources are read for."""

    parsing: dict[str, Any]

    @property
    def is_over(self) -> bool: ...
    def begin(self, source: Source, session: Session) -> None: ...
    def rest(self, received: int, total: int | None) -> None: ...
    def end(self, source: Source, outcome: object) -> None: ...


def read_sources(plan: Plan, watcher: Watcher) -> None:
    for source in plan.sources:
        if not watcher.is_over:
            try:
                _read(source, watcher)
            except Exception as error:
                watcher.end(source, error)
            else:
                watcher.end(source, None)


def _read(source: Source, watcher: Watcher) -> None:
    session = Session(parse_options(watcher.parsing), lambda result: result)
    watcher.begin(source, session)
    total = source.size
    chunks = chunks_of(opened(source), session.rename, BLOCK if session.lines_ahead else STEP)
    with closing(read_through(session, chunks)) as steps:
        for received in steps:
            watcher.rest(received, total)
            if watcher.is_over:
                return


def opened(source: Source) -> Any:
    # A buffered file has a lock, which a read still waiting at exit would hold.
    return open(0, "rb", buffering=0, closefd=False) if source.given == "-" else source.given
