"""Reading the rows of a source more than once: from the source itself, or from a copy of them."""

import io
import itertools
import os
import pickle
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from typing import Any

from ..errors import OboeError
from ..input.files import Chunks, chunks_of, path_of
from ..input.intake import Description
from ..options import parse_options
from ..parsing.lines import BLOCK
from ..parsing.session import Session, read_through
from ..parsing.threads import Workers
from ..parsing.warner import Warner
from .rows import PARSING, Block, Collector, Query

Blocks = Generator[Block, None, None]

_IN_MEMORY = 2**22
_WORTH_KEEPING = 2**28  # bytes of rows, if their source could be read again


class Spool:
    """Blocks in a temporary file, which has no name and so cannot be left behind."""

    def __init__(self) -> None:
        import tempfile
        import weakref

        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, _close, self._file)

    def add(self, block: Block) -> None:
        pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()
        self.size = self._file.tell()

    def blocks(self, on_progress: Callable[[int], None] | None = None) -> Blocks:
        at = 0
        while at < self.size:
            with self._lock:
                self._file.seek(at)
                block, at = pickle.load(self._file), self._file.tell()
            if on_progress is not None:
                on_progress(at)
            yield block


def _close(file: Any) -> None:
    with suppress(OSError):  # of what could not be written
        file.close()


class RowSource:
    """A local source with its query. What one reading has reported, no other reports again."""

    description = Description()

    def __init__(self, source: Any, query: Query, options: dict[str, Any], warner: Warner) -> None:
        chunks_of(source, lambda name: None)  # to refuse what is no source
        self._source = source
        self._query = query
        self._options = options | PARSING
        self._warner = warner
        self._reported = 0
        self._is_used = False
        self._lock = threading.Lock()
        self._start = _position_of(source)
        self._new_session()

    @property
    def can_repeat(self) -> bool:
        source = self._source
        if (path := path_of(source)) is not None:
            return os.path.isfile(path) or not os.path.exists(path)
        is_held = isinstance(source, bytes | bytearray | memoryview | list | tuple)
        return is_held or self._start is not None

    @property
    def is_just_its_rows(self) -> bool:
        return self._query.is_whole_input and not self._query.names

    def blocks(
        self,
        workers: Workers,
        boundary: int | None = None,
        notes_lines: bool = False,
        on_progress: Callable[[int], None] | None = None,
    ) -> Blocks:
        if self._is_used and not self.can_repeat:
            raise OboeError("this source has been read, and cannot be read again")
        self._is_used = True
        session = self._new_session()
        collector = Collector(self._query, session, [boundary] if boundary else [], notes_lines)
        if self.can_repeat:
            collector.read_ahead(workers)
        with closing(read_through(session, self._chunks(session))) as steps:
            for received in steps:
                if on_progress is not None:
                    on_progress(received)
                yield from collector.take()

    def blocks_again(
        self, workers: Workers, rows: int, on_progress: Callable[[int], None] | None = None
    ) -> Blocks:
        """The rows that an earlier reading had, though the source may have grown since."""
        with closing(self.blocks(workers, rows, on_progress=on_progress)) as blocks:
            while rows:
                if (block := next(blocks, None)) is None:
                    raise OboeError("the source has lost rows since its schema was found")
                rows -= block.rows
                yield block

    def _new_session(self) -> Session:
        options, tell = self._options, self._options.get("on_invalid")
        session = Session(parse_options(options), lambda result: result)
        if tell is not None:
            session.report_invalid_if(self._is_new(itertools.count(1)))
        session.warner, session.description = self._warner, self.description
        return session

    def _is_new(self, numbers: Iterator[int]) -> Callable[[], bool]:
        def is_new() -> bool:
            before, self._reported = self._reported, max(self._reported, next(numbers))
            return self._reported > before

        return is_new

    def _chunks(self, session: Session) -> Chunks:
        chunks = chunks_of(self._source, session.rename, BLOCK)
        return chunks if self._start is None else self._from_start(chunks, self._start)

    def _from_start(self, chunks: Chunks, at: int) -> Chunks:
        """Readings of one open file may take turns."""
        file = self._source
        with closing(chunks):
            while True:
                with self._lock:
                    if file.tell() != at:
                        file.seek(at)
                    chunk, at = next(chunks, None), file.tell()
                if chunk is None:
                    return
                yield chunk


class SeenRows:
    """What a first pass has had of one source, for the second.

    They are spooled, which is quicker than parsing again, unless they are many or are just the
    input. Without a source to read `again`, they must be.
    """

    def __init__(self, again: RowSource | None, size: int | None = None) -> None:
        self.count = 0
        self._again = again
        self._size = size
        self._spool = None if again is not None and again.is_just_its_rows else Spool()

    def add(self, block: Block) -> None:
        self.count += block.rows
        if self._spool is None:
            return
        try:
            self._spool.add(block)
        except OSError:
            if self._again is None:
                raise
            self._spool = None
        if self._spool and self._again is not None and self._spool.size > _WORTH_KEEPING:
            self._spool = None

    def blocks(
        self, workers: Workers, show: Callable[[int, int | None], None] | None = None
    ) -> Blocks:
        """`show` gets how many bytes are read, and how many there are."""
        total = self._size if self._spool is None else self._spool.size
        on_progress = None if show is None else (lambda done: show(done, total))
        if self._spool is not None:
            return self._spool.blocks(on_progress)
        assert self._again is not None
        return self._again.blocks_again(workers, self.count, on_progress)


def _position_of(source: Any) -> int | None:
    """Of an open file that can go back there. A `GzipFile` says so even if its own file cannot."""
    try:
        beneath = getattr(source, "fileobj", None) or source
        can_seek = isinstance(source, io.IOBase) and source.seekable() and beneath.seekable()
        return int(source.tell()) if can_seek else None
    except (OSError, AttributeError):
        return None
