"""`items` and `partials`: a stream's matches as async iterators."""

import asyncio
import weakref
from collections import deque
from time import perf_counter
from typing import Any, Generic, Literal, Self, TypeVar, Unpack, overload

from twisted.internet.defer import CancelledError, Deferred
from twisted.python.failure import Failure

from ..delivery.listeners import Listener, PatternListener
from ..options import lists_options
from ..parsing.scan import collector
from ..patterns.compiler import Pattern, Use
from ..patterns.fields import GivenFields
from ..patterns.program import Path
from .awaiting import Wait, next_turn
from .entry import AnySource, open_stream
from .flow import Flow
from .options import IteratorKeywords
from .scheduler import SLICE

T = TypeVar("T")

# More matches than this gives would wait long enough to set off full garbage collections.
_STEP = 16 * 1024


@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[False] = False,
    fields: None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[Any]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[True],
    paths: Literal[False] = False,
    fields: None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[bytes]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[False] = False,
    fields: GivenFields,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[dict[str, Any]]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[True],
    fields: None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[tuple[Path, Any]]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[True],
    paths: Literal[True],
    fields: None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[tuple[Path, bytes]]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[True],
    fields: GivenFields,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[tuple[Path, dict[str, Any]]]": ...
@overload
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: bool = False,
    paths: bool = False,
    fields: GivenFields | None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[Any]": ...
@lists_options(IteratorKeywords)
def items(
    source: AnySource,
    pattern: Pattern,
    *,
    raw: bool = False,
    paths: bool = False,
    fields: GivenFields | None = None,
    where: str | None = None,
    **options: Unpack[IteratorKeywords],
) -> "AsyncMatches[Any]":
    """The matches in any source of `oboe`, read only as fast as they are taken, keeping none.

    `raw=True` gives source text, `fields=` a flat dict of those paths, and `paths=True` gives
    `(path, node)`. `where=` is a filter on the match.
    An error is raised after all the matches before it. Leaving `async with`,
    `aclose()` or dropping the iterator hangs up.
    """
    shelf = _Shelf()
    listener = collector(
        pattern, shelf.found, shelf.hold, raw=raw, paths=paths, fields=fields, where=where
    )
    return AsyncMatches(shelf, listener, source, options)


@lists_options(IteratorKeywords)
def partials(
    source: AnySource, pattern: Pattern = "!", **options: Unpack[IteratorKeywords]
) -> "AsyncMatches[Any]":
    """Ever more complete values of each match. A container grows in place at each step."""
    shelf = _Shelf()
    listener = PatternListener(Use.PARTIAL, pattern, shelf.lend, arity=1)
    return AsyncMatches(shelf, listener, source, options)


class _Shelf:
    """What the stream knows of an iterator. It must not lead to the iterator itself."""

    flow: Flow

    def __init__(self) -> None:
        self.found: deque[Any] = deque()
        self.sleepers: deque[Deferred[None]] = deque()
        self._ringing = False
        self._loan: Deferred[None] | None = None

    @property
    def has_news(self) -> bool:
        return bool(self.found) or self.flow.session.ending is not None

    def lend(self, node: object) -> Deferred[None]:
        self.found.append(node)
        return self.hold()

    def hold(self) -> Deferred[None]:
        """Keep the stream from changing what was found until more is asked for."""
        self._loan = Deferred()
        return self._loan

    def refill(self) -> None:
        loan, self._loan, self.flow.is_lent = self._loan, None, False
        if loan is not None and not loan.called:
            loan.callback(None)
        self.flow.start()

    def ring(self) -> None:
        if self._ringing:
            return
        self._ringing = True
        try:
            while self.sleepers and self.has_news:
                self.sleepers.popleft().callback(None)
                if self.sleepers and not self.has_news:
                    self.refill()
        finally:
            self._ringing = False


class AsyncMatches(Generic[T]):
    """An async iterator that is its own async context manager."""

    def __init__(
        self, shelf: _Shelf, listener: Listener, source: AnySource, options: IteratorKeywords
    ) -> None:
        flow = shelf.flow = open_stream(source, {"keep": False, **options})._flow
        flow.session.step = min(flow.session.step, _STEP)
        flow.backlog = shelf.found
        flow.on_rest.append(shelf.ring)
        flow.session.add(listener)
        flow.session.add(Listener("fail", lambda: None, arity=0))  # `__anext__` raises it
        self._shelf = shelf
        self._flow = flow
        self._finished = False
        self._turn_ends = perf_counter() + SLICE
        self._finalizer = weakref.finalize(self, _abandon, flow)
        self._finalizer.atexit = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        found: deque[T] = self._shelf.found
        finished = self._finished
        if not found or perf_counter() > self._turn_ends:
            try:
                await self._wait()
            except (CancelledError, asyncio.CancelledError):
                await self.aclose()
                raise
        if found:
            self._flow.is_lent = True
            return found.popleft()
        ending = self._flow.session.ending
        await self.aclose()
        if ending is not None and isinstance(ending.result, Failure) and not finished:
            ending.result.raiseException()
        raise StopAsyncIteration

    async def aclose(self) -> None:
        """Hang up, and end the iteration."""
        self._finished = True
        self._finalizer.detach()
        self._shelf.found.clear()
        self._flow.session.abort()
        if self._flow.closing is not None:
            await self._flow.closing()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _wait(self) -> None:
        shelf = self._shelf
        # A consumer that awaits nothing else would otherwise keep the reactor to itself.
        if shelf.found and self._flow.scheduler.is_real:
            await next_turn(self._flow.reactor)
            self._turn_ends = perf_counter() + SLICE
        # A task wakes a turn after it is rung, and by then another may have taken the match.
        while not shelf.has_news:
            shelf.refill()
            if shelf.has_news:
                break
            sleeper: Wait[None] = Wait(self._flow.reactor, shelf.sleepers.remove)
            shelf.sleepers.append(sleeper)
            await sleeper
            self._turn_ends = perf_counter() + SLICE


def _abandon(flow: Flow) -> None:
    # The garbage collector runs in any thread, and in the middle of anything.
    if flow.scheduler.is_real:
        flow.reactor.callFromThread(flow.session.abort)
    else:
        flow.session.abort()
