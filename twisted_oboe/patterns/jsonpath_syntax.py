"""RFC 9535 queries, split into what the automaton can follow and what needs a whole subtree."""

from collections.abc import Iterator, Sequence
from typing import Any

from jsonpath import JSONPath, JSONPathError
from jsonpath.segments import JSONPathSegment
from jsonpath.selectors import Filter

from .jsonpath_filters import ENVIRONMENT, Compiler, descends, only_key, root_queries
from .oboe_syntax import refuse
from .program import (
    ANY_CHILD,
    ENDLESS,
    Anchor,
    Anywhere,
    Child,
    Operation,
    Select,
    Selector,
    Test,
    counts_from_end,
    indices,
)

_Segments = Sequence[JSONPathSegment]
_NO_TEST = "a filter must be a comparison, a query, match() or search()"


def read_jsonpath(pattern: str) -> list[Operation]:
    segments = _segments(pattern, "", "", "a pattern that starts like this is RFC 9535 JSONPath")
    try:
        return [ANY_CHILD, *_operations(segments)]
    except (AttributeError, KeyError, RecursionError):
        refuse(pattern, 0, _NO_TEST)


def read_filter(text: str) -> Any:
    """The syntax tree of a `where`."""
    segments = _segments(text, "$[?", "]", "this is an RFC 9535 filter, such as @.n > 1")
    if len(segments) != 1 or (tree := _only_filter(segments[0])) is None:
        refuse(text, 0, "it must be one filter, such as @.n > 1")
    try:
        Compiler().condition(tree)
    except (AttributeError, KeyError, RecursionError):
        refuse(text, 0, _NO_TEST)
    return tree


def _segments(text: str, before: str, after: str, hint: str) -> _Segments:
    try:
        query = ENVIRONMENT.compile(before + text + after)
        if isinstance(query, JSONPath):
            return query.segments
        position, problem = 0, "two queries cannot be joined"
    except JSONPathError as error:
        known = error.token is not None and error.token.index >= 0
        position = error.token.index - len(before) if error.token and known else len(text)
        problem = str(error.message)
    except (ValueError, ArithmeticError, RecursionError) as error:
        position, problem = 0, str(error)
    except (AttributeError, KeyError):
        position, problem = 0, _NO_TEST
    refuse(text, max(0, min(position, len(text))), f"{problem} ({hint})")


def _only_filter(segment: JSONPathSegment) -> Any:
    selector, *others = segment.selectors
    return selector.expression if isinstance(selector, Filter) and not others else None


def _operations(segments: _Segments) -> Iterator[Operation]:
    of_root = list(root_queries(segments))
    shared = _shared_length([segments, *of_root]) if of_root else 0
    compiler, late = Compiler(shared), False
    for index, segment in enumerate(segments):
        if of_root and index == shared:
            late = True
            yield Anchor()
        if descends(segment):
            yield Anywhere()
        selectors = compiler.selectors(segment)
        if late or any(map(counts_from_end, selectors)):
            late = True
            yield Select(selectors)
        elif conditions := tuple(each for each in selectors if callable(each)):
            late = True
            yield from (ANY_CHILD, Test(conditions, _child(selectors), _only_filter(segment)))
        else:
            yield _child(selectors)


def _child(selectors: tuple[Selector, ...]) -> Child:
    """The selectors, but for the filters."""
    return Child(
        tuple(each for each in selectors if isinstance(each, str)),
        tuple(indices(each, ENDLESS) for each in selectors if isinstance(each, int | slice)),
        selectors.count(...),
    )


def _shared_length(queries: list[_Segments]) -> int:
    """How many segments lead to the deepest single node under which all the queries stay."""
    shared = 0
    for level in zip(*queries, strict=False):
        keys = set(map(only_key, level))
        if len(keys) > 1 or None in keys:
            break
        shared += 1
    return shared
