"""How values are laid out in an input, and the pieces in which they go to an engine."""

import enum
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..engine.contract import Fault, Position
from ..options import Framing
from ..patterns.program import Path
from .faults import Unreadable

SEPARATOR = b"\x1e"

_SEQUENCE_TYPES = re.compile(r"[/+](x-)?(ndjson|jsonl|json-?lines|json-seq|ldjson|stream\+json)$")
_PACKED = re.compile(r"(\.(gz|gzip|bz2|xz|zst|zstd|br|zip))+$")
_SUFFIXES: dict[str, Framing] = {
    "json": "single",
    "geojson": "single",
    "jsonl": "multiple",
    "ndjson": "multiple",
    "ldjson": "multiple",
    "jsonlines": "multiple",
    "json-seq": "multiple",
    "jsonseq": "multiple",
    "sse": "sse",
}


def framing_by_name(name: str) -> Framing | None:
    _, dot, suffix = _PACKED.sub("", name.lower()).rpartition(".")
    return _SUFFIXES.get(suffix) if dot else None


def is_hidden(name: str) -> bool:
    """macOS adds a hidden twin of each file to an archive."""
    return name.rpartition("/")[2].startswith("._")


def is_json_name(name: str) -> bool:
    return framing_by_name(name) is not None and not is_hidden(name)


def guess_framing(media_type: str, names: Sequence[str]) -> Framing:
    """By the Content-Type, else by the first of the names whose extension tells."""
    if media_type == "text/event-stream":
        return "sse"
    if media_type and _SEQUENCE_TYPES.search(media_type):
        return "multiple"
    return next(filter(None, map(framing_by_name, names)), "single")


@dataclass
class Resumption:
    """What server-sent events have said that outlasts their connection."""

    is_feed: bool = False
    last_id: bytes | None = None
    retry: float | None = None  # seconds
    names: set[bytes] = field(default_factory=set)  # of events that came, if some are picked


class Member(NamedTuple):
    """Among an archive's bytes: those of this file follow."""

    name: str
    is_json: bool
    among: int | None = None  # how many JSON files there are, if that is known

    @property
    def is_document(self) -> bool:
        return framing_by_name(self.name) == "single"

    @property
    def shown(self) -> str:
        return repr(self.name[-120:])


class Piece(NamedTuple):
    """UTF-8 for an engine. After the `last`, a value must be whole."""

    data: bytes
    last: bool = False
    event_ids: Sequence[bytes | None] = ()  # for each event that has data in here
    numbered: bytes = b""  # likewise: 1 if the ID is its own, and 0 if it is an earlier event's
    complaint: str | None = None  # the text of the event that this ends, if it is named "error"


class BadRecord(NamedTuple):
    """In place of a piece: a record that is not JSON. `path` starts inside it."""

    text: bytes
    trouble: Fault | Unreadable
    position: Position
    path: Path
    depth: int = 0  # how many containers are open at the fault
    why_fatal: str = ""  # if it must not be skipped

    @property
    def is_cut(self) -> bool:
        return isinstance(self.trouble, Fault) and not self.trouble.found


class Notice(NamedTuple):
    """In place of a piece: something to tell the user, once for each `cause`."""

    cause: str
    text: str
    is_warning: bool = True


class Boundary(enum.Enum):
    MEMBER_BEGINS = enum.auto()
    MEMBER_ENDS = enum.auto()
    DONE = enum.auto()  # the event that ends the input


Pieces = Iterator[Piece | BadRecord | Notice | Boundary]
