from collections.abc import Callable, Generator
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
    values: tuple[Any, ...], other: Callable[[Any], bytes], as_block: bool, /
) -> bytes: ...
def tally(start: list[Any], other: Callable[[Any, Any], None], node: Any, path: Any, /) -> None: ...

# For `tables/`. These let go of the GIL. An attempt has the fields of `stage.Attempt`.

_Attempt = tuple[Any, int, int, int, int]

def rows_of_lines(query: tuple[Any, ...], lines: Any, /) -> tuple[bytes, int, int, int, int]:
    """The fields of `parsing.lines.LinesRead`."""

def survey_block(block: bytes, /) -> tuple[Any, ...] | None:
    """What `Survey._merge` takes, or `None` if a key is repeated."""

def block_columns(layout: object, block: bytes, offset: int, /) -> _Attempt: ...
def block_json(is_bare: bool, block: bytes, offset: int, /) -> _Attempt: ...
def block_csv(
    separator: bytes, guards: bool, layout: object, block: bytes, offset: int, /
) -> _Attempt: ...

# These make and read capsules. A schema is a `layout.ArrowField`.

def make_layout(nodes: tuple[Any, ...], skips_other_keys: bool, /) -> object: ...
def export_schema(schema: tuple[Any, ...], /) -> object: ...
def import_schema(capsule: object, /) -> tuple[Any, ...]: ...
def export_stream(schema: tuple[Any, ...], arrays: Generator[object], /) -> object: ...
