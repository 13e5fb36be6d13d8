"""How values are laid out in an input, and the pieces in which they go to an engine."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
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

    last_id: bytes | None = None
    retry: float | None = None  # seconds
    done: bool = False


class Piece(NamedTuple):
    """UTF-8 for an engine. After the `last`, a value must be whole."""

    data: bytes
    last: bool = False
    event_ids: Sequence[bytes | None] = ()  # for each event that has data in here
    complaint: str | None = None  # the text of the event that this ends, if it is named "error"


class BadRecord(NamedTuple):
    """In place of a piece: a record that is not JSON. `path` starts inside it."""

    text: bytes
    trouble: Fault | Unreadable
    position: Position
    path: Path

    @property
    def is_cut(self) -> bool:
        return isinstance(self.trouble, Fault) and not self.trouble.found
