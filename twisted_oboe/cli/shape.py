"""`--shape`: the distinct places of the input, each with a pattern that matches just its nodes.

1. A place has either members or a wildcard, since `*` would match the members too. So members are
   *folded* into the wildcard where an array has been seen as well.
2. They are also folded where keys are data, and wherever that keeps the places few.
"""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..delivery.listeners import PatternListener
from ..engine.choice import short_cut
from ..parsing.session import Session
from ..patterns.compiler import Use
from ..patterns.program import Path
from .console import Console
from .plan import Plan, Source
from .results import Result


class _Integer(bytes):
    """Its digits, of which there may be more than Python converts."""


_MOST_MEMBERS = 500
_MOST_LIKE_IDS = 20
_MOST_PLACES = 20_000
_LONGEST_KEY = 200
_EXAMPLE_LENGTH = 40
_TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    _Integer: "integer",
    bytes: "number",
    float: "number",
    bool: "boolean",
    type(None): "null",
}
_LIKE_AN_ID = re.compile(r"[0-9]|.*[0-9a-f]{8}")

# A place is a list, for `engine/c/python/tally.c` to count in. Folded, its members are `None`.
Place = list[Any]
MEMBERS, WILDCARD, COUNTS, EXAMPLE = range(4)


class Shape(Result):
    def __init__(self, plan: Plan, console: Console) -> None:
        super().__init__(plan, console)
        self.parsing["parse_int"] = partial(_Integer, encoding="ascii")
        self._places = 0
        self._root = self._new_place()

    def begin(self, source: Source, session: Session) -> None:
        start: list[Place] = []
        count = partial(self._count, session, start)
        if tally := short_cut("tally"):
            count = partial(tally, start, count)
        session.add(PatternListener(Use.GLIMPSE, "*", count, arity=2))

    def finish(self) -> None:
        rows = [
            (pattern, _types_of(place), str(sum(place[COUNTS].values())), place[EXAMPLE])
            for pattern, place in _named("!", self._root)
        ]
        if len(rows) == 1 and not self._root[COUNTS]:
            return
        if self._console.is_terminal:
            first, second, third = (min(60, max(len(row[n]) for row in rows)) for n in range(3))
            lines = [
                f"{a:<{first}}  {b:<{second}}  {c:>{third}}  {d}".rstrip() for a, b, c, d in rows
            ]
        else:
            lines = list(map("\t".join, rows))
        self._console.write("\n".join([*lines, ""]).encode())

    def _count(self, session: Session, start: list[Place], node: Any, path: Path) -> None:
        if not start:
            start.append([None, self._root, {}] if session.has_indices else self._root)
        place = start[0]
        for key in path:
            place = self._child(place, key if isinstance(key, str) else None)
        kind = node if isinstance(node, type) else type(node)
        place[COUNTS][kind] = place[COUNTS].get(kind, 0) + 1
        if not (place[EXAMPLE] or node is None or node is kind):
            place[EXAMPLE] = _example(node)
        if self._places > _MOST_PLACES:
            self._thin_out()

    def _new_place(self) -> Place:
        self._places += 1
        return [{}, None, {}, ""]

    def _child(self, place: Place, key: str | None) -> Any:
        members = place[MEMBERS]
        if members is not None and key is not None:
            if key in members:
                return members[key]
            if not _is_data(key, members):
                return members.setdefault(key, self._new_place())
        return self._fold(place)

    def _fold(self, place: Place) -> Any:
        if (members := place[MEMBERS]) is not None:
            wildcard = self._new_place()
            for member in members.values():
                self._merge(member, wildcard)
            place[:COUNTS] = None, wildcard
        return place[WILDCARD]

    def _merge(self, place: Place, into: Place) -> None:
        self._places -= 1
        for kind, count in place[COUNTS].items():
            into[COUNTS][kind] = into[COUNTS].get(kind, 0) + count
        into[EXAMPLE] = into[EXAMPLE] or place[EXAMPLE]
        for key, child in _children(place):
            self._merge(child, self._child(into, key))

    def _thin_out(self) -> None:
        for width in (100, 10, 1):
            # The outermost first, so that one which has been merged away is not reached.
            places = [self._root]
            while places and self._places > _MOST_PLACES // 2:
                place = places.pop()
                if len(place[MEMBERS] or ()) > width:
                    self._fold(place)
                places += (child for _, child in _children(place))


def _is_data(key: str, members: dict[str, Place]) -> bool:
    if len(members) >= _MOST_MEMBERS or len(key) > _LONGEST_KEY:
        return True
    return len(members) >= _MOST_LIKE_IDS and all(map(_LIKE_AN_ID.match, [key, *members]))


def _children(place: Place) -> list[tuple[str | None, Place]]:
    return [(None, place[WILDCARD])] if place[MEMBERS] is None else list(place[MEMBERS].items())


def _named(pattern: str, root: Place) -> Iterator[tuple[str, Place]]:
    left = [(pattern, root)]
    while left:
        pattern, place = left.pop()
        yield pattern, place
        left += ((pattern + _step(key), child) for key, child in reversed(_children(place)))


def _step(key: str | None) -> str:
    if key is None:
        return ".*"
    if re.fullmatch(r"\w[\w-]*", key):
        return f".{key}"
    return "[" + _quoted(key).replace("'", r"\u0027") + "]"  # which would end a shell's quotes


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _types_of(place: Place) -> str:
    names = dict.fromkeys(name for kind, name in _TYPES.items() if kind in place[COUNTS])
    return "|".join(names) or "unfinished"


def _example(node: Any) -> str:
    if isinstance(node, str):
        text = _quoted(node[:_EXAMPLE_LENGTH])
    else:
        text = node.decode() if isinstance(node, bytes) else json.dumps(node)
    return text if len(text) <= _EXAMPLE_LENGTH else text[: _EXAMPLE_LENGTH - 3] + "..."
