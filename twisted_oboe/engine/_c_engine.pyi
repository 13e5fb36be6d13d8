from collections.abc import Callable
from typing import Any

from ..patterns.automaton import State
from .contract import Engine, Settings

CEngine: Callable[[State, Settings], Engine]

def choose_vectors(name: str | None = None, /) -> list[str]:
    """For tests and benchmarks: use these, or else the best. Gives those that can be used."""

def plain_events(
    data: bytes,
    at: int,
    names: set[bytes] | None,
    seen: set[bytes],
    last_id: bytes | None,
    as_json: bytes | None,
    /,
) -> tuple[int, int, int, bytes | None, list[bytes | None], bytes, bytes, bytes]:
    """The fields of `events._Run`. Objects are made if the last ID is given `as_json`."""

def json_lines(
    values: tuple[Any, ...], other: Callable[[Any], bytes], has_number_texts: bool, /
) -> bytes: ...
def table_lines(
    rows: tuple[Any, ...],
    other: Callable[[Any], bytes],
    columns: tuple[str, ...] | None,
    sep: str,
    /,
) -> bytes: ...
def tally(start: list[Any], other: Callable[[Any, Any], None], node: Any, path: Any, /) -> None: ...
