"""`scan`: the matches of one pattern, as a blocking iterator."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, Literal, Unpack, overload

from ..delivery.listeners import PatternListener, node_use
from ..input.files import Chunks, LocalSource, chunks_of
from ..options import InputKeywords, lists_options, parse_options
from ..patterns.compiler import Pattern, compile_pattern
from ..patterns.fields import GivenFields
from ..patterns.program import Path
from .session import Session, read_through


@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[False] = False,
    fields: None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[Any, None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[True],
    paths: Literal[False] = False,
    fields: None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[bytes, None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[False] = False,
    fields: GivenFields,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[dict[str, Any], None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[True],
    fields: None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[tuple[Path, Any], None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[True],
    paths: Literal[True],
    fields: None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[tuple[Path, bytes], None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: Literal[False] = False,
    paths: Literal[True],
    fields: GivenFields,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[tuple[Path, dict[str, Any]], None, None]: ...
@overload
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: bool = False,
    paths: bool = False,
    fields: GivenFields | None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[Any, None, None]: ...
@lists_options(InputKeywords)
def scan(
    source: LocalSource | str,
    pattern: Pattern,
    *,
    raw: bool = False,
    paths: bool = False,
    fields: GivenFields | None = None,
    where: str | None = None,
    **options: Unpack[InputKeywords],
) -> Generator[Any, None, None]:
    """Yield each match in a path, a file, `bytes` or an iterable of chunks, keeping none.

    `raw=True` yields source text, `fields=` a flat dict of those paths, and `paths=True` yields
    `(path, node)`. `where=` is a filter on the match.
    An error in the input is raised after all the matches before it.
    """
    if isinstance(source, str) and source.startswith(("http://", "https://")):
        raise ValueError("scan() reads local sources; for a URL use items() or oboe()")
    found: deque[Any] = deque()
    session = Session(parse_options({"keep": False, **options}), lambda result: result)
    session.add(
        collector(pattern, found, session.pause, raw=raw, paths=paths, fields=fields, where=where)
    )
    return _matches(session, chunks_of(source, session.rename), found)


def collector(
    pattern: Pattern,
    found: deque[Any],
    hold: Callable[[], object],
    *,
    raw: bool,
    paths: bool,
    fields: GivenFields | None,
    where: str | None,
) -> PatternListener:
    """A listener that appends its matches to `found`.

    After one that will go on growing, it calls `hold`, and returns what that does.
    """
    use, row = node_use(raw, fields, where)
    captures = compile_pattern(pattern, use).captures
    if not (paths or captures):
        return PatternListener(use, pattern, found.append, arity=1, row=row, collects=True)

    def collect(node: object, path: object) -> object:
        found.append((path, node) if paths else node)
        return hold() if captures else None

    return PatternListener(use, pattern, collect, arity=2, row=row, collects=not captures)


def _matches(session: Session, chunks: Chunks, found: deque[Any]) -> Generator[Any, None, None]:
    with closing(read_through(session, chunks)) as steps:
        for _ in steps:
            while found:
                yield found.popleft()
