"""What a listener asks of each match, `fields` and `where`, compiled into one trie.

A *step* is a node of that trie, and its number is a *slot*. The steps are in preorder, so those
below one are a range. The tries of the levels outside the record come first, and so have the same
numbers in every row that one listener has.
"""

import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from .comparison import NOTHING
from .fields import INSIDE, OF_PATH, TOP_LEVEL, FieldPath, Fields, GivenFields, compile_fields, find
from .oboe_syntax import refuse
from .program import Child, Path, Program

_Place = tuple[int, FieldPath]  # a level, and a path from there


class Step(NamedTuple):
    level: int
    path: FieldPath
    parent: int  # -1 for the root of a level
    end: int
    keeps_text: bool
    asker: str | None  # the first field that ends here, as it was given, or else "where"


class Row:
    """The record is the match, unless a `filter` of the pattern picks it and `base` leads on.

    With `as_text`, the C engine may give the fields' dict as its JSON text.
    """

    def __init__(
        self,
        fields: Fields,
        where: Any = None,
        filter: Any = None,
        base: FieldPath = (),
        *,
        as_text: bool = False,
        omits_missing: bool = False,
    ) -> None:
        self.as_text = as_text
        self.omits_missing = omits_missing
        self.fields = fields
        self.where = where
        self._base = base
        self._asked: dict[_Place, tuple[bool, str | None]] = {(INSIDE, base): (False, None)}
        for _, field in fields:
            if field.level != OF_PATH:
                self._ask(self._place(field.level, field.path), True, field.text)
        self._slots: dict[_Place, int] = {}
        self.tested: set[int] = set()
        self._predicates(filter)  # so that their paths are asked for
        self.steps = self._numbered()
        self.tested.clear()
        predicates = self._predicates(filter)
        self.record, self.match = self._slots[INSIDE, ()], self._slots[INSIDE, base]
        self.levels = {step.level: at for at, step in enumerate(self.steps) if not step.path}
        self.columns = [
            (name, self._slots.get(self._place(field.level, field.path), -1), field.path_index)
            for name, field in fields
        ]
        self.reads_path = any(field.level == OF_PATH for _, field in fields)
        self.holds: Callable[[dict[int, Any]], bool] | None = None
        predicate = None
        if predicates:
            first, last = predicates[0], predicates[-1]
            self.holds = (
                first.holds if first is last else lambda v: first.holds(v) and last.holds(v)
            )
            predicate = first.encoded if first is last else (1, first.encoded, last.encoded)
        self.encoded = self._encoded(predicate)

    @property
    def has_outer(self) -> bool:
        return self.record > 0

    def shaped(self, as_text: bool, omits_missing: bool) -> "Row":
        return Row(self.fields, self.where, as_text=as_text, omits_missing=omits_missing)

    def moved(self, filter: Any, base: FieldPath) -> "Row":
        shape = {"as_text": self.as_text, "omits_missing": self.omits_missing}
        return Row(self.fields, self.where, filter, base, **shape)

    def children(self, slot: int) -> list[int]:
        return [at for at in range(slot + 1, self.steps[slot].end) if self.steps[at].parent == slot]

    def passes(self, value_of: Callable[[int], Any]) -> bool:
        """`value_of` gives a slot's value, or `NOTHING`."""
        return self.holds is None or self.holds({slot: value_of(slot) for slot in self.tested})

    def project(self, value_of: Callable[[int], Any], path: Path) -> dict[str, Any]:
        row = {}
        for name, slot, index in self.columns:
            if slot < 0:
                row[name] = path[index] if -len(path) <= index < len(path) else None
            elif (value := value_of(slot)) is not NOTHING:
                row[name] = value
            elif not self.omits_missing:
                row[name] = None
        return row

    def inside(self, record: object) -> Callable[[int], Any]:
        """The `value_of` of a record that has been built, for the slots inside it."""
        return lambda slot: find(record, self.steps[slot].path)

    def _place(self, level: int, path: FieldPath) -> _Place:
        return level, self._base + path if level == INSIDE else path

    def _ask(self, place: _Place, needs_text: bool, asker: str) -> None:
        has_text, earlier = self._asked.get(place, (False, None))
        self._asked[place] = (has_text or needs_text, earlier or asker)

    def _predicates(self, filter: Any) -> list[Any]:
        def locate(base: FieldPath, is_from_root: bool, path: FieldPath, needs_text: bool) -> int:
            place = (TOP_LEVEL, path) if is_from_root else (INSIDE, base + path)
            self._ask(place, needs_text, "where")
            self.tested.add(self._slots.get(place, 0))
            return self._slots.get(place, 0)

        trees = [pair for pair in ((filter, ()), (self.where, self._base)) if pair[0] is not None]
        if not trees:
            return []
        from .predicates import Predicate  # Most programs never pay for it.

        return [Predicate(tree, functools.partial(locate, base)) for tree, base in trees]

    def _numbered(self) -> list[Step]:
        places = {(level, path[:n]) for level, path in self._asked for n in range(len(path) + 1)}
        order = sorted(
            places, key=lambda place: (place[0] == INSIDE, place[0], *map(repr, place[1]))
        )
        self._slots = {place: at for at, place in enumerate(order)}
        parents = [self._slots[level, path[:-1]] if path else -1 for level, path in order]
        ends = list(range(1, len(order) + 1))
        for at in reversed(range(len(order))):
            if parents[at] >= 0:
                ends[parents[at]] = max(ends[parents[at]], ends[at])
        return [
            Step(*place, parent, end, *self._asked.get(place, (False, None)))
            for place, parent, end in zip(order, parents, ends, strict=True)
        ]

    def _encoded(self, predicate: object) -> tuple[Any, ...]:
        """For `engine/c/python/plans.c`."""
        steps = []
        for step in self.steps:
            key, index = step.path[-1] if step.path else (None, None)
            utf8 = None if key is None else key.encode(errors="surrogatepass")
            index = -1 if index is None else index
            steps.append((utf8, index, step.parent, step.end, step.level, step.asker is not None))
        names = tuple(name for name, _, _ in self.columns)
        fields = tuple((slot, index, _label(name)) for name, slot, index in self.columns)
        blank = None if self.as_text and not self.reads_path else dict.fromkeys(names)
        in_python = (self.holds, tuple(self.tested), NOTHING)
        return (
            *(tuple(steps), self.record, self.match, predicate),
            *(fields, names, blank, self.omits_missing, *in_python),
        )


def _label(name: str) -> bytes:
    return f",{json.dumps(name)}:".encode() + bytes(16)


def compile_row(fields: GivenFields | None, where: str | None) -> Row | None:
    if fields is None and where is None:
        return None
    if not isinstance(where, str | None):
        raise TypeError(
            "where is a filter as a str, such as '@.n > 1'; for a function use ROOT.where"
        )
    return _row(() if fields is None else compile_fields(fields), where)


@functools.lru_cache(maxsize=256)
def _row(fields: Fields, where: str | None) -> Row:
    if where is None:
        return Row(fields)
    from .jsonpath_syntax import read_filter

    return Row(fields, read_filter(where))


def refuse_containing(row: Row, program: Program) -> None:
    """Of the fields that contain their match, those that the pattern alone shows."""
    steps = program.operations[1:]
    if not all(isinstance(step, Child) for step in program.operations):
        return
    for _, field in row.fields:
        if field.level in (INSIDE, OF_PATH):
            continue
        start = 0 if field.level == TOP_LEVEL else len(steps) - field.level
        below = steps[max(0, start) :]
        keys = [_only_name(step) for step in below]
        is_sure = field.level == TOP_LEVEL or (start >= 0 and None not in keys)
        names = [key for key, _ in field.path]
        if is_sure and len(names) < len(keys) and None not in names and names == keys[: len(names)]:
            refuse_field(field.text)


def refuse_field(text: str) -> None:
    refuse(text, 0, "this field contains the match; name a member beside the way to it")


def _only_name(step: Any) -> str | None:
    return step.names[0] if len(step.names) == 1 and not (step.spans or step.wildcards) else None
