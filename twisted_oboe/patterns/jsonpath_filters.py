"""JSONPath selectors and filters, applied to values that are whole.

python-jsonpath parses a query and evaluates its filter expressions. The queries inside a filter
and its comparisons are taken over here, where that library departs from RFC 9535: `@` must exist
even if it is `0`, `$` must stay the root in a nested filter, a string has no slices, `..` has no
depth limit, and a boolean is no number.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from jsonpath import JSONPathEnvironment, JSONPathMatch, NodeList
from jsonpath.filter import BaseExpression, FilterQuery, RootFilterQuery
from jsonpath.segments import JSONPathRecursiveDescentSegment, JSONPathSegment
from jsonpath.selectors import (
    Filter,
    FilterContext,
    IndexSelector,
    JSONPathSelector,
    NameSelector,
    SliceSelector,
)

from .program import Place
from .walk import at_or_below


class _Environment(JSONPathEnvironment):
    def compare(self, left: object, operator: str, right: object) -> bool:
        if operator in ("&&", "||"):
            return super().compare(left, operator, right)
        left, right = _beside(left, right), _beside(right, left)
        equal = super().compare(left, "==", right) and _same_booleans(left, right)
        if operator in ("==", "!="):
            return equal == (operator == "==")
        if equal or isinstance(left, bool) or isinstance(right, bool):
            return equal and operator.endswith("=")
        return super().compare(left, operator[0], right)


def _beside(value: object, other: object) -> object:
    """With `parse_float=Decimal`, a filter's 1.1 must be the document's 1.1."""
    return (
        Decimal(repr(value)) if isinstance(value, float) and isinstance(other, Decimal) else value
    )


def _same_booleans(left: object, right: object) -> bool:
    """Whether two values that Python finds equal have their booleans in the same places."""
    pairs = [(left, right)]
    while pairs:
        one, other = pairs.pop()
        if isinstance(one, bool) != isinstance(other, bool):
            return False
        if isinstance(one, dict) and isinstance(other, dict):
            pairs += ((value, other[key]) for key, value in one.items())
        elif isinstance(one, list) and isinstance(other, list):
            pairs += zip(one, other, strict=True)
    return True


ENVIRONMENT = _Environment(strict=True)


class InnerQuery(BaseExpression):
    """`@...` or `$...` inside a filter."""

    def __init__(self, query: FilterQuery) -> None:
        self.segments = query.path.segments
        self.from_root = isinstance(query, RootFilterQuery)
        super().__init__()

    def evaluate(self, context: FilterContext) -> object:
        scope: Evaluation = context.extra_context["scope"]
        if not self.from_root:
            return self._nodes(scope, context.current)
        if id(self) not in scope.answers:
            scope.answers[id(self)] = self._nodes(scope, scope.root)
        return scope.answers[id(self)]

    def _nodes(self, scope: "Evaluation", start: object) -> NodeList:
        return NodeList(
            JSONPathMatch(filter_context={}, obj=p.value, parent=None, path="", parts=(), root=())
            for p in scope.follow(self.segments, [Place(start)])
        )

    async def evaluate_async(self, context: FilterContext) -> object:
        return self.evaluate(context)

    def children(self) -> list[BaseExpression]:
        return []

    def set_children(self, children: list[BaseExpression]) -> None:
        """There are none to set."""


def take_over_queries(segments: Sequence[JSONPathSegment]) -> Iterator[InnerQuery]:
    """Put an `InnerQuery` in place of each query in the segments' filters, and yield it."""
    expressions: list[BaseExpression] = [
        selector.expression
        for segment in segments
        for selector in segment.selectors
        if isinstance(selector, Filter)
    ]
    for expression in expressions:
        if isinstance(expression, InnerQuery):
            yield expression
            yield from take_over_queries(expression.segments)
        elif children := expression.children():
            children = [InnerQuery(c) if isinstance(c, FilterQuery) else c for c in children]
            expression.set_children(children)
            expressions += children


class Evaluation:
    """One evaluation: the value that `$` stands for, and what queries of it have found."""

    def __init__(self, root: object = None) -> None:
        self.root = root
        self.answers: dict[int, NodeList] = {}

    def follow(self, segments: Sequence[JSONPathSegment], places: list[Place]) -> list[Place]:
        for segment in segments:
            if isinstance(segment, JSONPathRecursiveDescentSegment):
                places = [below for place in places for below in at_or_below([place])]
            places = self.select(segment, places)
        return places

    def select(self, segment: JSONPathSegment, places: list[Place]) -> list[Place]:
        return [
            child
            for place in places
            for selector in segment.selectors
            for child in self._children(selector, place)
        ]

    def passes(self, selector: Filter, candidate: object) -> bool:
        context = FilterContext(
            env=ENVIRONMENT, current=candidate, root=(), extra_context={"scope": self}
        )
        return bool(selector.expression.evaluate(context))

    def _children(self, selector: JSONPathSelector, place: Place) -> list[Place]:
        value = place.value
        keys: Sequence[Any] = ()
        if isinstance(selector, NameSelector):
            if isinstance(value, dict) and selector.name in value:
                keys = (selector.name,)
        elif isinstance(selector, IndexSelector):
            if isinstance(value, list) and -len(value) <= selector.index < len(value):
                keys = (selector.index % len(value),)
        elif isinstance(selector, SliceSelector):
            if isinstance(value, list) and selector.slice.step != 0:
                keys = range(len(value))[selector.slice]
        elif isinstance(selector, Filter):
            return [child for child in place.children() if self.passes(selector, child.value)]
        else:
            return place.children()
        return [Place(value[key], key, place) for key in keys]
