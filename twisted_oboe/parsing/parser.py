"""`Parser`: the listener API over chunks that the caller feeds, with no reactor."""

import inspect
from functools import partial
from typing import Any, Self, Unpack
from weakref import ref

from zope.interface import implementer

from ..delivery.ending import Outcome
from ..delivery.listeners import Callback, node_use
from ..delivery.on_demand import is_failure
from ..input.intake import Chunk, as_chunk
from ..interfaces import IParser
from ..options import ParseKeywords, lists_options, parse_options
from ..patterns.fields import GivenFields
from .registration import Listenable, Patterns, documented_by
from .session import Progress, Session


@documented_by(IParser)
@implementer(IParser)
class Parser(Listenable):
    """Parses what is fed to it, and calls its listeners before `feed` returns. See `IParser`."""

    _is_closed = False

    @lists_options(ParseKeywords)
    def __init__(self, **options: Unpack[ParseKeywords]) -> None:
        self._session = Session(parse_options(options), partial(_refuse_awaitable, ref(self)))

    def node(
        self,
        pattern: Patterns,
        callback: Callback | None = None,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: GivenFields | None = None,
        where: str | None = None,
    ) -> Self:
        use, row = node_use(raw, fields, where)
        return self._listen_for(use, pattern, callback, concurrency, row)

    def feed(self, data: Chunk | None) -> None:
        chunk, session = as_chunk(data), self._session
        if self._is_closed and session.ending and session.ending.outcome is Outcome.DONE:
            raise ValueError("feed() after close(); a Parser reads one input")
        session.accept(chunk)
        self._work()

    def close(self) -> Any:
        self._is_closed = True
        self._session.end_input()
        self._work()
        return self.root()

    def _work(self) -> None:
        session = self._session
        if session.working:
            # A callback is feeding. Its chunk is read after the one that led to the call.
            return
        while session.work() is Progress.BUSY:
            pass
        if session.ending is not None and is_failure(session.ending.result):
            session.ending.result.raiseException()


def _refuse_awaitable(parser: ref[Parser], result: object) -> object:
    if inspect.isawaitable(result):
        if inspect.iscoroutine(result):
            result.close()
        raise TypeError("Parser cannot wait for a callback's result; use oboe() for that")
    return None if result is parser() else result
