"""A connection to an SQL database, whose work is done in another thread and may be done twice."""

import threading
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeVar

from twisted.internet.task import deferLater

from ...errors import CrawlError
from ...streaming.http.retries import backoff
from ...streaming.options import reactor_or_default
from ..batches import BatchWorker
from ..waiting import log

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Job = tuple[Callable[[list[Any]], list[Any]], Any]


class Unreachable(CrawlError):
    """A fault that may be over in a while."""


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class Database:
    """A subclass is one kind of database. Statements have `?` for each parameter.

    Each of `preparations` makes the tables of one user, and is run on every new connection.
    """

    shown: str  # without a password
    location: str  # the same for all crawlers that write to it
    is_sqlite = False
    types: dict[str, str]  # for "key", "json" and "time"
    longest_name: int | None = None  # in bytes

    def __init__(self, reactor: Any) -> None:
        self.patience: float | None = None
        self.preparations: list[Callable[[], None]] = []
        self.is_read_only = False
        self._reactor = reactor
        self._worker: BatchWorker[_Job] | None = None
        self._connection: Any = None
        self._lock = threading.Lock()

    async def run(self, work: Callable[[], _Result]) -> _Result:
        """What is asked for in one turn of the reactor shares a transaction."""
        return await self.run_for(_call_each, work)

    async def run_for(self, work: Callable[[list[_Item]], list[_Result]], item: _Item) -> _Result:
        """`work` gets the items that are asked for in a row, and gives a result for each."""
        reactor = self._reactor = reactor_or_default(self._reactor)
        self._worker = self._worker or BatchWorker(reactor, self._work)
        since, attempts = reactor.seconds(), 0
        while True:
            try:
                result: _Result = await self._worker.submit((work, item))
            except Unreachable as fault:
                if reactor.seconds() - since >= (self.patience or 0):
                    raise CrawlError(str(fault)) from None
                if (attempts := attempts + 1) == 1:
                    log.warn("{fault}; waiting for it", fault=fault)
                await deferLater(reactor, backoff(0.1, attempts, longest=2))
            else:
                return result

    # All below blocks.

    def transact(self, work: Callable[[], _Result]) -> _Result:
        """A connection that has gone stale, or whose tables are gone, gets a second try."""
        with self._lock:
            while True:
                is_new = self._connection is None
                try:
                    return self._attempt(work)
                except BaseException as error:
                    self._let_go()
                    if (fault := self._fault_of(error)) is None:
                        raise
                    if is_new or not (isinstance(fault, Unreachable) or self._lacks_table(error)):
                        raise fault from None

    def close(self) -> None:
        with self._lock:
            self._let_go()

    def _work(self, jobs: list[_Job]) -> list[Any]:
        runs = [(work, [item for _, item in run]) for work, run in groupby(jobs, itemgetter(0))]
        return self.transact(lambda: [result for work, items in runs for result in work(items)])

    def _attempt(self, work: Callable[[], _Result]) -> _Result:
        if self._connection is not None and self._has_moved():
            self._let_go()
        is_new = self._connection is None
        self._connection = self._connection or self._connect()
        self._begin()
        for prepare in self.preparations if is_new and not self.is_read_only else ():
            prepare()
        result = work()
        self.execute("COMMIT")
        return result

    def _let_go(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def execute(self, statement: str, parameters: Sequence[Any] = ()) -> Any:
        """Gives a cursor."""
        return self._connection.execute(statement, parameters)

    def for_keys(self, statement: str, parameters: Sequence[Any], keys: list[Any]) -> list[Any]:
        """The statement ends in a column, which is to be among `keys`. Gives its rows."""
        raise NotImplementedError

    def upsert(self, table: str, columns: dict[str, str], rows: list[tuple[Any, ...]]) -> None:
        """`columns` has their types. The first is `key`, and no two rows share one."""
        raise NotImplementedError

    def has(self, name: str) -> bool:
        """Whether there is such a table or view."""
        raise NotImplementedError

    def stored_key(self, key: str | int | float) -> Any:
        raise NotImplementedError

    def _connect(self) -> Any:
        raise NotImplementedError

    def _begin(self) -> None:
        """Unless it is read-only, no other crawler writes until the end of this."""
        raise NotImplementedError

    def _fault_of(self, error: BaseException) -> CrawlError | None:
        """If it is the database's."""
        raise NotImplementedError

    def _lacks_table(self, error: BaseException) -> bool:
        raise NotImplementedError

    def _has_moved(self) -> bool:
        return False


def _call_each(works: list[Callable[[], _Result]]) -> list[_Result]:
    return [work() for work in works]


def varying_part(rows: list[tuple[Any, ...]]) -> tuple[dict[int, Any], list[tuple[Any, ...]]]:
    """The cells that all rows share, by their places, to be sent only once; and the rest."""
    columns = list(zip(*rows, strict=True))
    shared = {at: c[0] for at, c in enumerate(columns) if at and c.count(c[0]) == len(c)}
    return shared, list(zip(*(c for at, c in enumerate(columns) if at not in shared), strict=True))


def replacing(columns: dict[str, str]) -> str:
    changes = ", ".join(f"{name} = excluded.{name}" for name in list(columns)[1:])
    return f"ON CONFLICT (key) DO UPDATE SET {changes}"
