"""The first pass: which kinds of value are at each place of the rows."""

import enum
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..engine.choice import short_cut
from ..json_lines import Digits
from .rows import Block, values_of

# As in `engine/c/sinks/survey.h`. Deeper types are more than Arrow's and Parquet's readers take.
DEEPEST_PLACE = 24
MOST_KEYS = 10_000
_MOST_PLACES = 50_000
SURROGATE = re.compile("[\ud800-\udfff]")


class Saw(enum.IntEnum):
    """Bits. A wide integer fits 64 bits and no float, and a huge number fits neither."""

    NULL = 1
    BOOL = 2
    INTEGER = 4
    WIDE_INTEGER = 8
    HUGE_NUMBER = 16
    FLOAT = 32
    STRING = 64
    SURROGATE = 128
    ARRAY = 256
    OBJECT = 512
    TOO_DEEP = 1024
    TOO_MANY_KEYS = 2048


OF_ROWS = Saw.NULL | Saw.OBJECT | Saw.TOO_MANY_KEYS


class Place:
    __slots__ = ("count", "element", "keys_before", "kinds", "members", "objects")

    def __init__(self, keys: Iterable[str] = ()) -> None:
        self.kinds = 0
        self.count = 0  # of the objects that have it as a member
        self.objects = 0
        self.keys_before = 0  # at its first value that is neither null nor an object
        self.members = {key: Place() for key in keys}
        self.element: Place | None = None

    def all(self) -> Iterator["Place"]:
        yield self
        for inner in filter(None, (self.element, *self.members.values())):
            yield from inner.all()

    def give_up_keys(self) -> None:
        self.kinds |= Saw.TOO_MANY_KEYS
        self.members = {}


class Survey:
    """A `stage.Maker` that makes nothing, and adds to `root`."""

    gathers = True

    def __init__(self, root: Place) -> None:
        self.root = root
        self._new_places = 0
        self._short_cut = short_cut("survey_block")

    def start(self, block: Block) -> Any:
        return self._short_cut and self._short_cut(block.text)

    def finish(self, block: Block, started: Any) -> Iterable[None]:
        if started:
            self._merge(self.root, started)
        else:
            for value in values_of(block.text, Digits):
                self.see(value)
        if self._new_places > _MOST_PLACES:
            self._thin_out()
        return ()

    def see(self, value: object) -> None:
        self._see(self.root, value, 1)

    def _see(self, place: Place, value: object, depth: int) -> None:
        kind = kind_of(value)
        if not place.kinds & ~OF_ROWS:
            place.keys_before = len(place.members)
        place.kinds |= kind
        if isinstance(value, dict | list) and depth > DEEPEST_PLACE:
            place.kinds |= Saw.TOO_DEEP
        elif isinstance(value, list):
            place.element = place.element or Place()
            for element in value:
                self._see(place.element, element, depth + 1)
        elif isinstance(value, dict):
            place.objects += 1
            for key, inner in value.items():
                if (member := self._member(place, key)) is not None:
                    member.count += 1
                    self._see(member, inner, depth + 1)

    def _merge(self, place: Place, described: Any) -> None:
        kinds, count, objects, keys_before, members, element = described
        if kinds & ~OF_ROWS and not place.kinds & ~OF_ROWS:
            place.keys_before = len({*place.members, *list(members)[:keys_before]})
        place.kinds |= kinds
        place.count += count
        place.objects += objects
        if place.kinds & _TOO_MANY_KEYS:
            place.give_up_keys()
        for key, inner in members.items():
            if member := place.members.get(key) or self._member(place, key):
                self._merge(member, inner)
        if element is not None:
            place.element = place.element or Place()
            self._merge(place.element, element)

    def _member(self, place: Place, key: str) -> Place | None:
        if key not in place.members and not place.kinds & _TOO_MANY_KEYS:
            self._new_places += 1
            place.members[key] = Place()
            if len(place.members) > MOST_KEYS:
                place.give_up_keys()
        return place.members.get(key)

    def _thin_out(self) -> None:
        """Keys that are data can also multiply over several levels."""
        while (count := len(places := list(self.root.all()))) > _MOST_PLACES:
            nested = [place for place in places[1:] if place.members] or places
            widest = max(len(place.members) for place in nested)
            for place in nested:
                if 2 * len(place.members) > widest:
                    place.give_up_keys()
        self._new_places = count


_TOO_MANY_KEYS = int(Saw.TOO_MANY_KEYS)  # An enum's member is slow to look up.


def kind_of(value: object) -> int:
    if isinstance(value, str):
        return Saw.SURROGATE if SURROGATE.search(value) else Saw.STRING
    if isinstance(value, Digits):
        is_huge = value.text.lstrip("-").isdecimal() or math.isinf(float(value.text))
        return Saw.HUGE_NUMBER if is_huge else Saw.FLOAT
    if type(value) is int:
        if not -(2**63) <= value < 2**63:
            return Saw.HUGE_NUMBER
        return Saw.INTEGER if float(value) == value else Saw.WIDE_INTEGER
    kinds = {bool: Saw.BOOL, float: Saw.FLOAT, list: Saw.ARRAY, dict: Saw.OBJECT}
    return kinds.get(type(value), Saw.NULL)
