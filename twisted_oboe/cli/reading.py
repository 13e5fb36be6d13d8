"""Reading the command's sources by blocking, which needs nothing of Twisted."""

import os
import stat
from contextlib import closing
from typing import Any, Protocol

from ..input.files import chunks_of
from ..options import parse_options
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
    total = size_of(source)
    with closing(read_through(session, chunks_of(opened(source), session.rename))) as steps:
        for received in steps:
            watcher.rest(received, total)
            if watcher.is_over:
                return


def opened(source: Source) -> Any:
    # A buffered file has a lock, which a read still waiting at exit would hold.
    return open(0, "rb", buffering=0, closefd=False) if source.given == "-" else source.given


def size_of(source: Source) -> int | None:
    try:
        status = os.stat(0 if source.given == "-" else source.given)
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
