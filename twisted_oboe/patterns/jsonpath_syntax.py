"""RFC 9535 queries, split into what the automaton can follow and what needs a whole subtree."""

from collections.abc import Sequence

from jsonpath import JSONPath, JSONPathError
from jsonpath.segments import JSONPathRecursiveDescentSegment, JSONPathSegment
from jsonpath.selectors import (
    Filter,
    IndexSelector,
    JSONPathSelector,
    NameSelector,
    SliceSelector,
    WildcardSelector,
)

from .jsonpath_filters import ENVIRONMENT, Evaluation, InnerQuery, take_over_queries
from .oboe_syntax import refuse
from .program import ANY_CHILD, ENDLESS, Anywhere, Child, Key, Operation, Place, Resolve

_Segments = Sequence[JSONPathSegment]


def read_jsonpath(pattern: str) -> list[Operation]:
    segments = _parse(pattern)
    of_root = [query for query in take_over_queries(segments) if query.from_root]
    if of_root:
        return _held_at_common_prefix(segments, of_root)
    operations: list[Operation] = [ANY_CHILD]
    for index, segment in enumerate(segments):
        if isinstance(segment, JSONPathRecursiveDescentSegment):
            operations.append(Anywhere())
        if any(map(_needs_length, segment.selectors)):
            return [*operations, _held_container(segment, segments[index + 1 :])]
        if any(isinstance(selector, Filter) for selector in segment.selectors):
            return [*operations, ANY_CHILD, _held_candidate(segment, segments[index + 1 :])]
        operations.append(_child(segment))
    return operations


def _parse(pattern: str) -> _Segments:
    try:
        query = ENVIRONMENT.compile(pattern)
    except JSONPathError as error:
        known = error.token is not None and error.token.index >= 0
        position = error.token.index if error.token and known else len(pattern)
        problem = str(error.message)
    except (ValueError, OverflowError, RecursionError) as error:
        position, problem = 0, str(error)
    else:
        if isinstance(query, JSONPath):
            return query.segments
        position, problem = 0, "two queries cannot be joined"
    refuse(pattern, position, f"{problem} (a pattern that starts like this is RFC 9535 JSONPath)")


def _needs_length(selector: JSONPathSelector) -> bool:
    if isinstance(selector, SliceSelector):
        bounds = selector.slice
        return any((bound or 0) < 0 for bound in (bounds.start, bounds.stop, bounds.step))
    return isinstance(selector, IndexSelector) and selector.index < 0


def _child(segment: JSONPathSegment) -> Child:
    """The segment's selectors, but for its filters."""
    names, spans, wildcards = [], [], 0
    for selector in segment.selectors:
        if isinstance(selector, NameSelector):
            names.append(selector.name)
        elif isinstance(selector, IndexSelector):
            spans.append(range(selector.index, selector.index + 1))
        elif isinstance(selector, SliceSelector) and selector.slice.step != 0:
            spans.append(range(ENDLESS)[selector.slice])
        elif isinstance(selector, WildcardSelector):
            wildcards += 1
    return Child(tuple(names), tuple(spans), wildcards)


def _held_candidate(segment: JSONPathSegment, rest: _Segments) -> Resolve:
    filters = [selector for selector in segment.selectors if isinstance(selector, Filter)]
    others = _child(segment)

    def find(place: Place) -> list[Place]:
        scope = Evaluation()
        times = others.fits(place.key) + sum(scope.passes(test, place.value) for test in filters)
        return scope.follow(rest, [place] * times)

    return Resolve(find)


def _held_container(segment: JSONPathSegment, rest: _Segments) -> Resolve:
    def find(place: Place) -> list[Place]:
        scope = Evaluation()
        return scope.follow(rest, scope.select(segment, [place]))

    by_index = all(isinstance(s, IndexSelector | SliceSelector) for s in segment.selectors)
    return Resolve(find, arrays_only=by_index)


def _held_at_common_prefix(segments: _Segments, of_root: list[InnerQuery]) -> list[Operation]:
    """Hold the deepest single node under which the query and all its `$` queries stay."""
    shared = 0
    for level in zip(segments, *(query.segments for query in of_root), strict=False):
        keys = set(map(_only_key, level))
        if len(keys) > 1 or None in keys:
            break
        shared += 1
    for query in of_root:
        query.segments = query.segments[shared:]
    rest = segments[shared:]
    resolve = Resolve(lambda place: Evaluation(place.value).follow(rest, [place]))
    return [ANY_CHILD, *map(_child, segments[:shared]), resolve]


def _only_key(segment: JSONPathSegment) -> Key | None:
    if isinstance(segment, JSONPathRecursiveDescentSegment) or len(segment.selectors) != 1:
        return None
    selector = segment.selectors[0]
    if isinstance(selector, IndexSelector) and selector.index >= 0:
        return selector.index
    return selector.name if isinstance(selector, NameSelector) else None
