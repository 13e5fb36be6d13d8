"""The layout for what a survey has seen. No value has to change to fit it."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..input.framing import Notice
from .layout import JSON_METADATA, Layout, Node
from .survey import DEEPEST_PLACE, OF_ROWS, Place, Saw

_PLAIN = {
    0: "n",
    Saw.BOOL: "b",
    Saw.INTEGER: "l",
    Saw.WIDE_INTEGER: "l",
    Saw.INTEGER | Saw.WIDE_INTEGER: "l",
    Saw.FLOAT: "g",
    Saw.FLOAT | Saw.INTEGER: "g",
    Saw.STRING: "u",
    Saw.ARRAY: "+l",
    Saw.OBJECT: "+s",
}
_NUMBERS = Saw.INTEGER | Saw.WIDE_INTEGER | Saw.HUGE_NUMBER | Saw.FLOAT
_KINDS = {
    "booleans": Saw.BOOL,
    "numbers": _NUMBERS,
    "strings": Saw.STRING | Saw.SURROGATE,
    "arrays": Saw.ARRAY,
    "objects": Saw.OBJECT,
}
_ODDITIES = {
    Saw.TOO_MANY_KEYS: "objects with ever new keys",
    Saw.TOO_DEEP: f"values that are nested over {DEEPEST_PLACE} deep",
    Saw.SURROGATE: "a string with a lone surrogate",
    Saw.HUGE_NUMBER: "a number that is too big for 64 bits",
    Saw.WIDE_INTEGER: "floats, and an integer that a float would round",
    Saw.OBJECT: "only {}",
}
# With more keys than this, of which an object has hardly any, they are taken for data.
_MOST_SPARSE_KEYS, _SPARSENESS = 500, 20
_MOST_NOTICES = 20
_ON_A_CHANGE = "the source has changed since its schema was found"
_ON_A_SAMPLE = "the schema is that of a sample; look at all matches, by leaving out sample="


class Style(NamedTuple):
    flatten: bool = False
    is_text: bool = False  # whether the columns are those of a CSV, and so have no types
    is_sampled: bool = False
    around: Sequence[str] = ()  # if rows are {..., "value": match}, the keys before that
    fields: Sequence[str] = ()

    def new_place(self) -> Place:
        """The root for a survey. Its columns are there even without a row."""
        root, matches = Place(self.around), Place(self.fields)
        root.members["value"] = matches
        return root if self.around else matches


class _Wish(NamedTuple):
    node: Node
    names: Sequence[str]
    is_own: bool  # whether the first name is just its key


class FoundSchema:
    def __init__(self, place: Place, style: Style) -> None:
        self._style = style
        self._wishes: list[_Wish] = []
        self._oddities: list[tuple[Node, str]] = []
        self._matches = place.members["value"] if style.around else place
        root = self._wrapper(place) if style.around else self._rows(place)
        root.name, root.flags, root.children = "", 0, _named(self._wishes)
        self.layout = Layout(root, _ON_A_SAMPLE if style.is_sampled else _ON_A_CHANGE)

    def notices(self) -> Iterator[Notice]:
        for node, why in self._oddities[:_MOST_NOTICES]:
            text = f"the column {node.label!r} has {why}, so it holds JSON text"
            yield Notice(text, text)
        if (more := len(self._oddities) - _MOST_NOTICES) > 0:
            yield Notice("more", f"{more:,} more columns hold JSON text")
        members = self._matches.members
        unseen = [n for n in self._style.fields if n in members and not members[n].count]
        if unseen and self._matches.objects and not self._style.is_sampled:
            yield Notice("unseen", f"no match has the field {', '.join(map(repr, unseen))}")

    def _wrapper(self, place: Place) -> Node:
        root = Node("+s", "")
        for key in self._style.around:
            root.members[key] = Node("u", key, metadata=JSON_METADATA * (key == "path"))
            self._wishes.append(_Wish(root.members[key], [key], True))
        root.members["value"] = self._rows(self._matches)
        return root

    def _rows(self, place: Place) -> Node:
        node = Node("+s", "")
        others = place
        if place.members:
            others = copy.copy(place)
            others.kinds &= ~OF_ROWS
        first = len(self._wishes)
        for at, (key, member) in enumerate(place.members.items()):
            node.members[key] = self._column(member, (key,))
            first = len(self._wishes) if at < place.keys_before else first
        if others.kinds or not place.members:
            node.other = self._node(others, "value")
            self._wishes.insert(first, _Wish(node.other, ["value"], False))
        return node

    def _column(self, place: Place, keys: tuple[str, ...]) -> Node:
        name = readable(".".join(keys))
        if self._style.flatten and _format_of(place) == "+s":
            members = {key: self._column(each, (*keys, key)) for key, each in place.members.items()}
            return Node("+s", name, members=members)
        node = self._node(place, name)
        names = [name, f"value.{name}"] if name in self._style.around else [name]
        self._wishes.append(_Wish(node, names, (name,) == keys and len(names) == 1))
        return node

    def _node(self, place: Place, label: str) -> Node:
        format = _format_of(place)
        node = Node(format or "u", label)
        if self._style.is_text or format is None:
            node = Node("u", label, metadata=JSON_METADATA)
            if not self._style.is_text or (place is self._matches and _has_data_keys(place, False)):
                self._oddities.append((node, _oddity_of(place)))
        elif format == "+l":
            node.other = self._node(place.element or Place(), f"{label}[]")
            node.children = [node.other]
        elif format == "+s":
            wishes = []
            for key, member in place.members.items():
                name = readable(key)
                node.members[key] = self._node(member, f"{label}.{name}")
                wishes.append(_Wish(node.members[key], [name], name == key))
            node.children = _named(wishes)
        return node


def _has_data_keys(place: Place, may_be_sparse: bool = True) -> bool:
    keys = len(place.members)
    if may_be_sparse and keys > _MOST_SPARSE_KEYS:
        had = sum(member.count for member in place.members.values())
        return had * _SPARSENESS < keys * place.objects
    return bool(place.kinds & Saw.TOO_MANY_KEYS)


def _format_of(place: Place) -> str | None:
    format = _PLAIN.get(place.kinds & ~Saw.NULL)
    return None if format == "+s" and (not place.members or _has_data_keys(place)) else format


def _oddity_of(place: Place) -> str:
    kinds = [name for name, bits in _KINDS.items() if place.kinds & bits]
    if len(kinds) > 1:
        return f"{', '.join(kinds[:-1])} and {kinds[-1]}"
    seen = place.kinds | Saw.TOO_MANY_KEYS * _has_data_keys(place)
    return next(why for bit, why in _ODDITIES.items() if seen & bit)


def readable(key: str) -> str:
    """Arrow's names are UTF-8, and end at a zero."""
    return key.encode(errors="backslashreplace").decode().replace("\0", r"\u0000")


def _named(wishes: list[_Wish]) -> list[Node]:
    """A key keeps its own name. Any other name that is taken gets a number."""
    taken = {wish.names[0] for wish in wishes if wish.is_own}
    for node, names, is_own in wishes:
        numbered = (f"{names[-1]}_{number}" for number in itertools.count(2))
        free = (name for name in itertools.chain(names, numbered) if name not in taken)
        node.name = names[0] if is_own else next(free)
        taken.add(node.name)
    return [wish.node for wish in wishes]
