"""Which of a state's actions the C engine can do itself. The outcome is the same either way."""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from . import matchers as moves
from .compiler import Use
from .fields import FieldPath
from .matchers import Action, Matchers, Picking, Wait
from .program import ANY_CHILD, Anchored, Child, Operation, Program, Select, Test
from .rows import Row

_BY_PYTHON = -1
_OF_WHOLES = (Use.NODE, Use.RAW, Use.FIELDS, Use.GLIMPSE)
_NO_ANCHOR = Anchored()
_LONGEST_ROUTE = 16

Route = tuple[tuple[bytes | None, int], ...]


class Reach(enum.IntEnum):
    """Where a record's match is."""

    AT_RECORD = 0
    AFTER_FILTER = 1  # it is decided when the record is whole
    BENEATH = 2  # it is a plain member, and is due as soon as that is whole


class DirectCall(NamedTuple):
    number: int
    use: int  # an index into `Use`, or _BY_PYTHON if the engine can only tell that it is not due
    above: int = 0  # how many levels up the node to be handed over is
    reach: int = Reach.AT_RECORD
    row: object = None  # `Row.encoded`, to be filled from the source
    test: Callable[[Any], object] | None = None  # of a node that has been built
    project: Callable[[Any], object] | None = None  # likewise


def direct_calls(actions: list[Action]) -> tuple[DirectCall, ...] | None:
    """For a node that the grammar has read. `None` if it needs more than calls."""
    calls = [_direct_call(action, len(actions) == 1) for action in actions]
    return None if None in calls else tuple(filter(None, calls))


def _direct_call(action: Action, is_alone: bool) -> DirectCall | None:
    query, row = action.query, action.query.row
    is_plain = action.ways == 1 and not query.program.overlaps
    call = DirectCall(query.number, _number_of(query.use), action.above or 0)
    if action.decide_from is None:
        return call._replace(row=row and row.encoded) if is_plain else None
    test, rest = query.program.at(action.decide_from), query.program.at(action.decide_from + 1)
    if not isinstance(test, Test) or len(test.conditions) != 1 or test.also != Child():
        return None
    is_plain &= rest is None and query.use in _OF_WHOLES and not _looks_outside(row)
    # A function of the user's is called once, so Python must not have to ask it again.
    if test.function is not None and not (is_plain and is_alone):
        return None
    passes = test.function or functools.partial(_passes, test.conditions[0])
    if not is_plain:
        return call._replace(use=_BY_PYTHON, test=passes)
    if row is None:
        return call._replace(test=passes)
    return call._replace(
        test=lambda value: passes(value) and row.passes(row.inside(value)),
        project=(lambda value: row.project(row.inside(value), ())) if row.fields else None,
    )


def record_calls(matchers: Matchers) -> tuple[DirectCall, ...] | None:
    """For a container that is read in one go. `None` if anything else is wanted in or of it."""
    calls = []
    for matcher, reach in matchers.items():
        row = matcher.query.row
        if isinstance(matcher.wait, Picking) and row and matcher.wait.step == row.record:
            continue
        call = _record_call(matcher) if reach == moves.Reach() else None
        if call is None:
            return None
        calls.append(call)
    can_all_refuse = all(call.row and call.reach != Reach.BENEATH for call in calls)
    return tuple(calls) if len(calls) == 1 or can_all_refuse else None


def _record_call(matcher: moves.Matcher) -> DirectCall | None:
    query, row = matcher.query, matcher.query.row
    ahead = query.program.operations[matcher.position :]
    if query.use not in _OF_WHOLES or query.program.overlaps or query.program.leaves_subtree:
        return None
    call = DirectCall(query.number, _number_of(query.use))
    if matcher.wait is None and not ahead:
        is_built = row is None and query.use is Use.NODE
        return call if is_built else call._replace(row=(row or _moved(None, None, ())).encoded)
    if matcher.wait is None and row is None and (path := _names_of(ahead)):
        return call._replace(reach=Reach.BENEATH, row=_moved(None, None, path).encoded)
    if matcher.wait is not Wait.WHOLE or not isinstance(
        test := query.program.at(matcher.position), Test
    ):
        return None
    if test.function is not None and len(ahead) == 1 and row is None and query.use is Use.NODE:
        return call._replace(test=test.function)
    if test.filter is None:
        return None
    path = _names_of(ahead[1:])
    if path is None or (path and _looks_outside(row)):
        call, row, path = call._replace(use=_BY_PYTHON), None, ()
    return call._replace(reach=Reach.AFTER_FILTER, row=_moved(row, test.filter, path).encoded)


def _moved(row: Row | None, filter: Any, base: FieldPath) -> Row:
    return (row or Row(())).moved(filter, base)


def route_of(program: Program) -> tuple[Route, Any] | None:
    """For `engine/c/rows/lines.h`: the steps from a top-level value, and the filter after them."""
    first, *steps = program.operations
    last = steps[-1] if steps else None
    filter = last.filter if isinstance(last, Test) else None
    route: list[tuple[bytes | None, int]] = []
    for step in steps[:-1] if filter else steps:
        if not isinstance(step, Child) or len(step.names) > 1 or len(step.spans) > 1:
            return None
        indices = step.spans[0] if step.spans else range(-1, 0)
        if len(indices[:2]) != 1 or step.wildcards != (not step.names and not step.spans):
            return None
        key = step.names[0].encode(errors="surrogatepass") if step.names else None
        route.append((key, indices[0]))
    is_plain = first == ANY_CHILD and len(route) <= _LONGEST_ROUTE
    return (tuple(route), filter) if is_plain else None


def _names_of(operations: Sequence[Operation]) -> FieldPath | None:
    """The one path that they follow, if they do."""
    path: list[tuple[str | None, int | None]] = []
    for step in operations:
        keys: Sequence[object] = ()
        if isinstance(step, Select):
            keys = step.selectors
        elif isinstance(step, Child) and not (step.wildcards or step.spans):
            keys = step.names
        match keys:
            case [str(key)]:
                path.append((key, None))
            case [int(index)] if index >= 0:
                path.append((None, index))
            case _:
                return None
    return tuple(path)


def _looks_outside(row: Row | None) -> bool:
    return row is not None and (row.has_outer or row.reads_path)


def _passes(condition: Any, value: object) -> object:
    return condition(value, _NO_ANCHOR)


def _number_of(use: Use) -> int:
    return list(Use).index(use)
