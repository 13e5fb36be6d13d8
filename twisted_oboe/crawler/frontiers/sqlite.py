"""The embedded frontier."""

import os
import sqlite3
from collections.abc import Callable, Sequence
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.threads import deferToThreadPool
from zope.interface import implementer

from ...errors import CrawlError
from ...interfaces import IFrontier
from ...streaming.options import reactor_or_default
from ..batches import BatchWorker
from ..pages import Batch, Counts, Order, Page
from .sqlite_store import DONE, FAILED, LATER, Store

_Operation = Callable[[Store], Any]


@implementer(IFrontier)
class SQLiteFrontier:
    """A crawl's state in one file, for one crawler at a time. See `IFrontier`.

    The operations of a reactor turn share one transaction, in another thread.
    """

    lease = None

    def __init__(self, path: str | os.PathLike[str], *, reactor: Any = None) -> None:
        self._path = os.path.abspath(path)
        self._reactor = reactor
        self._store: Store | None = None

    def open(self, *, crawling: bool = True) -> Deferred[None]:
        reactor = self._reactor = reactor_or_default(self._reactor)
        self._worker: BatchWorker[_Operation | None] = BatchWorker(reactor, self._work)
        return deferToThreadPool(reactor, reactor.getThreadPool(), self._open, crawling)

    def close(self) -> Deferred[None]:
        return succeed(None) if self._store is None else self._worker.submit(None)

    def add(self, pages: Sequence[Page]) -> Deferred[int]:
        return self._worker.submit(lambda store: store.add(pages))

    def take(self, order: Order) -> Deferred[Batch]:
        return self._worker.submit(lambda store: store.take(order, self._reactor.seconds()))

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
        return self._worker.submit(lambda store: store.hold(origin, until))

    def failures(self) -> Deferred[list[Page]]:
        return self._worker.submit(Store.failures)

    def requeue_failures(self) -> Deferred[int]:
        return self._worker.submit(Store.requeue_failures)

    def counts(self) -> Deferred[Counts]:
        return self._worker.submit(Store.counts)

    def _settle(self, page: Page, state: int, delay: float) -> Deferred[None]:
        at = self._reactor.seconds() + delay
        return self._worker.submit(lambda store: store.settle(page, state, at))

    # In another thread

    def _open(self, crawling: bool) -> None:
        try:
            self._store = Store(self._path, crawling)
        except (sqlite3.Error, OSError) as error:
            raise CrawlError(f"cannot open the crawl state {self._path}: {error}") from error

    def _work(self, operations: list[_Operation | None]) -> list[Any]:
        """`None` closes the store."""
        store = self._store
        if store is None:
            raise CrawlError(f"the crawl state {self._path} is closed")
        try:
            with store.db:
                store.db.execute("BEGIN IMMEDIATE")
                return [operation and operation(store) for operation in operations]
        except sqlite3.Error as error:
            raise CrawlError(f"cannot write the crawl state {self._path}: {error}") from error
        finally:
            if None in operations:
                self._store = None
                store.close()
