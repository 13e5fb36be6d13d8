"""The embedded frontier."""

import os
import sqlite3
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred, succeed
from twisted.internet.threads import deferToThreadPool
from zope.interface import implementer

from ...errors import CrawlError
from ...interfaces import IFrontier
from ...streaming.options import reactor_or_default
from ..batches import BatchWorker
from ..pages import Batch, Counts, Order, Page
from .extras import IFrontierExtras, all_failures, requeue_all
from .sqlite_format import DONE, FAILED, LATER, StateFile
from .sqlite_store import Store


class _Operation(NamedTuple):
    run: Callable[[Store], Any]
    writes: bool = True


@implementer(IFrontier)
class SQLiteFrontier:
    """A crawl's state in one file, for one crawler at a time. See `IFrontier`.

    The operations of a reactor turn share one transaction, in another thread.
    """

    lease = None

    def __init__(self, path: str | os.PathLike[str], *, reactor: Any = None) -> None:
        self._path = os.path.abspath(path)
        self._reactor = reactor
        self._file: StateFile | None = None
        self._extras = _Extras(self._submit, lambda: self._reactor.seconds())

    def open(self, *, crawling: bool = True) -> Deferred[None]:
        reactor = self._reactor = reactor_or_default(self._reactor)
        self._worker: BatchWorker[_Operation | None] = BatchWorker(reactor, self._work)
        return deferToThreadPool(reactor, reactor.getThreadPool(), self._open, crawling)

    def close(self) -> Deferred[None]:
        return succeed(None) if self._file is None else self._worker.submit(None)

    def add(self, pages: Sequence[Page]) -> Deferred[int]:
        return self._submit(lambda store: store.add(pages))

    def take(self, order: Order) -> Deferred[Batch]:
        return self._submit(lambda store: store.take(order, self._reactor.seconds()))

    def renew(self, pages: Sequence[Page]) -> Deferred[None]:
        return succeed(None)  # A lease lasts as long as the lock on the file.

    def finish(self, page: Page) -> Deferred[None]:
        return self._settle(page, DONE, 0)

    def fail(self, page: Page) -> Deferred[None]:
        return self._settle(page, FAILED, 0)

    def postpone(self, page: Page, delay: float) -> Deferred[None]:
        return self._settle(page, LATER, delay)

    def hold(self, origin: str, delay: float) -> Deferred[None]:
        until = self._reactor.seconds() + delay
        return self._submit(lambda store: store.hold(origin, until))

    def failures(self) -> Deferred[list[Page]]:
        return Deferred.fromCoroutine(all_failures(self._extras))

    def requeue_failures(self) -> Deferred[int]:
        return Deferred.fromCoroutine(requeue_all(self._extras))

    def counts(self) -> Deferred[Counts]:
        return self._submit(Store.counts, False)

    def _settle(self, page: Page, state: int, delay: float) -> Deferred[None]:
        at = self._reactor.seconds() + delay
        return self._submit(lambda store: store.settle(page, state, at))

    def _submit(self, run: Callable[[Store], Any], writes: bool = True) -> Deferred[Any]:
        return self._worker.submit(_Operation(run, writes))

    # In another thread

    def _open(self, crawling: bool) -> None:
        try:
            self._file = StateFile(self._path, crawling)
        except (sqlite3.Error, OSError) as error:
            raise CrawlError(f"cannot open the crawl state {self._path}: {error}") from error

    def _work(self, operations: list[_Operation | None]) -> list[Any]:
        """`None` closes the store."""
        file = self._file
        if file is None:
            raise CrawlError(f"the crawl state {self._path} is closed")
        try:
            with file.db:
                # One that only reads takes no lock, and so holds nobody up.
                writes = any(operation and operation.writes for operation in operations)
                file.db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                store = Store(file.db)
                return [operation and operation.run(store) for operation in operations]
        except sqlite3.Error as error:
            raise CrawlError(f"cannot write the crawl state {self._path}: {error}") from error
        finally:
            if None in operations:
                self._file = None
                file.close()


@implementer(IFrontierExtras)
class _Extras:
    is_shared = False
    patience: float | None = None  # A file has no connection to lose.

    def __init__(self, submit: Callable[..., Deferred[Any]], now: Callable[[], float]) -> None:
        self._submit = submit
        self._now = now

    def read(self, name: str) -> Deferred[Any]:
        return self._submit(lambda store: store.read(name), False)

    def swap(self, name: str, old: str, new: str, begins_round: bool = False) -> Deferred[Any]:
        return self._submit(lambda store: store.swap(name, old, new, begins_round))

    def text_slice(self, prefix: str, cursor: Any) -> Deferred[Any]:
        return self._submit(lambda store: store.text_slice(prefix, cursor), False)

    def add_keys(self, chain: str, keys: Sequence[str]) -> Deferred[Any]:
        return self._submit(lambda store: store.add_keys(chain, keys))

    def queued_slice(self, cursor: Any) -> Deferred[Any]:
        return self._submit(lambda store: store.queued_slice(cursor), False)

    def forget_stale(self, name: str, expected: str) -> Deferred[Any]:
        return self._submit(Store.forget_stale)  # No other crawler can have begun a round.

    def find(self, page: Page) -> Deferred[Any]:
        return self._submit(lambda store: store.find(page.url), False)

    def remember(self, page: Page) -> Deferred[Any]:
        return self._submit(lambda store: store.remember(page, self._now()))

    def sample(self, origin: str) -> Deferred[Any]:
        return self._submit(lambda store: store.sample(origin), False)

    def held_for(self, origin: str) -> Deferred[Any]:
        return self._submit(lambda store: store.held_for(origin, self._now()), False)

    def failed_slice(self, cursor: Any) -> Deferred[Any]:
        return self._submit(lambda store: store.failed_slice(cursor), False)

    def requeue(self, pages: Sequence[Page]) -> Deferred[Any]:
        return self._submit(lambda store: store.requeue(pages))

    def lift_holds(self) -> Deferred[Any]:
        return self._submit(Store.lift_holds)
