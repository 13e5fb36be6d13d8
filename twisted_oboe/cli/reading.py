"""Reading the command's sources by blocking, which needs nothing of Twisted."""

import os
import stat
from contextlib import closing
from typing import Any, Protocol

from ..input.files import chunks_of
from ..options import parse_options
from ..parsing.session import Progress, Session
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
                outcome = _read(source, watcher)
            except Exception as error:
                outcome = error
            watcher.end(source, outcome)


def _read(source: Source, watcher: Watcher) -> object:
    session = Session(parse_options(watcher.parsing), lambda result: result)
    watcher.begin(source, session)
    received, total = 0, size_of(source)
    with closing(chunks_of(opened(source), session.rename)) as chunks:
        while session.ending is None:
            progress = session.work()
            watcher.rest(received, total)
            if watcher.is_over:
                return None
            if progress is Progress.HUNGRY:
                if (chunk := next(chunks, None)) is None:
                    session.put_end()
                else:
                    received += len(chunk)
                    session.put(chunk)
    return session.ending.result


def opened(source: Source) -> Any:
    # A buffered file has a lock, which a read still waiting at exit would hold.
    return open(0, "rb", buffering=0, closefd=False) if source.given == "-" else source.given


def size_of(source: Source) -> int | None:
    try:
        status = os.stat(0 if source.given == "-" else source.given)
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
