"""python-jsonpath's syntax trees, turned into selectors and into functions of a value.

That library parses a query, checks its types and has the regular expressions. The rest is done
here, as it departs from RFC 9535: `@` must exist even if it is `0`, `$` must stay the root in a
nested filter, a string has no slices, nothing has a depth limit, and a boolean is no number.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Any

from jsonpath import JSONPathEnvironment
from jsonpath import filter as syntax
from jsonpath.function_extensions import Match, Search
from jsonpath.parse import Parser
from jsonpath.segments import JSONPathRecursiveDescentSegment, JSONPathSegment
from jsonpath.selectors import Filter, IndexSelector, NameSelector, SliceSelector
from jsonpath.stream import TokenStream
from jsonpath.token import Token

from .comparison import COMPARISONS, NOTHING, Literal
from .fields import FieldPath, find
from .program import Anchored, Condition, Key, Selector, indices

_Function = Callable[[Any, Anchored], Any]
Locate = Callable[[bool, FieldPath, bool], int]
_CONTROL = r"00[01][0-9a-fA-F]"
_CONTROL_ESCAPE_OR_REST = re.compile(rf"\\u({_CONTROL})|(?:[^\\]|\\(?!u{_CONTROL}).?)+", re.S)
_REGEX_FUNCTIONS = {"match": Match(thread_safe=True), "search": Search(thread_safe=True)}


class _Parser(Parser):
    """Keeps a number's digits, and takes the escapes of control characters."""

    def _decode_string_literal(self, token: Token) -> str:
        decode = super()._decode_string_literal
        return "".join(
            chr(int(part[1], 16))
            if part[1]
            else decode(Token(token.kind, part[0], token.index + part.start(), token.path))
            for part in _CONTROL_ESCAPE_OR_REST.finditer(token.value)
        )

    def parse_integer_literal(self, stream: TokenStream) -> syntax.BaseExpression:
        return _exact(stream.current().value, super().parse_integer_literal(stream))

    def parse_float_literal(self, stream: TokenStream) -> syntax.BaseExpression:
        return _exact(stream.current().value, super().parse_float_literal(stream))


def _exact(text: str, checked: object) -> syntax.BaseExpression:
    assert isinstance(checked, syntax.FilterExpressionLiteral)
    checked.value = Literal(text)
    return checked


class _Environment(JSONPathEnvironment):
    parser_class = _Parser


ENVIRONMENT = _Environment(strict=True)


def descends(segment: JSONPathSegment) -> bool:
    return isinstance(segment, JSONPathRecursiveDescentSegment)


def only_key(segment: JSONPathSegment) -> Key | None:
    if descends(segment) or len(segment.selectors) != 1:
        return None
    selector = segment.selectors[0]
    if isinstance(selector, IndexSelector) and selector.index >= 0:
        return selector.index
    return selector.name if isinstance(selector, NameSelector) else None


def singular_start(segments: Sequence[JSONPathSegment]) -> FieldPath:
    """The first segments, as far as each picks one key or one index."""
    keys = takewhile(lambda key: key is not None, map(only_key, segments))
    return tuple((key, None) if isinstance(key, str) else (None, key) for key in keys)


def root_queries(segments: Sequence[JSONPathSegment]) -> Iterator[Sequence[JSONPathSegment]]:
    """The segments of each `$...` in these segments' filters."""
    expressions: list[syntax.BaseExpression] = [
        selector.expression
        for segment in segments
        for selector in segment.selectors
        if isinstance(selector, Filter)
    ]
    for expression in expressions:
        if isinstance(expression, syntax.RootFilterQuery):
            yield expression.path.segments
        expressions += expression.children()


class Compiler:
    """`$` stands for the node that the first `shared` segments of each root query lead to.

    With `locate`, the anchored root is a row's values by slot, and each query starts at one.
    """

    def __init__(self, shared: int = 0, locate: Locate | None = None) -> None:
        self._shared = shared
        self._locate = locate
        self._depth = 0  # of filters inside the row's own, whose `@` is no slot

    def selectors(self, segment: JSONPathSegment) -> tuple[Selector, ...]:
        return tuple(map(self._selector, segment.selectors))

    def _selector(self, selector: object) -> Selector:
        if isinstance(selector, NameSelector):
            return selector.name
        if isinstance(selector, IndexSelector):
            return selector.index
        if isinstance(selector, SliceSelector):
            return selector.slice
        if isinstance(selector, Filter):
            self._depth += 1
            condition = self.condition(selector.expression)
            self._depth -= 1
            return condition
        return ...

    def condition(self, tree: Any) -> Condition:
        if isinstance(tree, syntax.FilterExpression):
            return self.condition(tree.expression)
        if isinstance(tree, syntax.FilterQuery):
            return self._nodes(tree, needs_text=False)
        if isinstance(tree, syntax.PrefixExpression):
            inner = self.condition(tree.right)
            return lambda value, anchored: not inner(value, anchored)
        if isinstance(tree, syntax.FunctionExtension):
            return _applying(_REGEX_FUNCTIONS[tree.name], *map(self._value, tree.args))
        if not tree.logical:
            operands = self._value(tree.left), self._value(tree.right)
            return _applying(COMPARISONS[tree.operator], *operands)
        left, right = self.condition(tree.left), self.condition(tree.right)
        if tree.operator == "&&":
            return lambda value, anchored: left(value, anchored) and right(value, anchored)
        return lambda value, anchored: left(value, anchored) or right(value, anchored)

    def _value(self, tree: Any) -> _Function:
        if isinstance(tree, syntax.FilterQuery):
            start, rest = self._start(tree, True)
            return _applying(_only, self._nodes(tree)) if rest else start
        if isinstance(tree, syntax.FunctionExtension) and tree.name == "length":
            return _applying(_length, self._value(tree.args[0]))
        if isinstance(tree, syntax.FunctionExtension) and tree.name in ("count", "value"):
            return _applying(len if tree.name == "count" else _only, self._nodes(tree.args[0]))
        if isinstance(tree, syntax.FilterExpressionLiteral | syntax.Nil):
            constant = getattr(tree, "value", None)
            return lambda value, anchored: constant
        return _applying(bool, self.condition(tree))

    def _start(self, query: Any, needs_text: bool) -> tuple[_Function, Sequence[JSONPathSegment]]:
        """The one value that the query's first segments lead to, or NOTHING, and the others."""
        from_root = isinstance(query, syntax.RootFilterQuery)
        segments = query.path.segments[self._shared if from_root else 0 :]
        path = singular_start(segments)
        rest = segments[len(path) :]
        if self._locate is not None and (from_root or not self._depth):
            slot = self._locate(from_root, path, needs_text or bool(rest))
            return lambda value, anchored: anchored.root[slot], rest
        if from_root:
            return lambda value, anchored: find(anchored.root, path), rest
        return lambda value, anchored: find(value, path), rest

    def _nodes(self, query: Any, needs_text: bool = True) -> _Function:
        from_root = isinstance(query, syntax.RootFilterQuery)
        start, segments = self._start(query, needs_text)
        steps = [(descends(segment), self.selectors(segment)) for segment in segments]

        def follow(value: object, anchored: Anchored) -> list[Any]:
            values = [] if (first := start(value, anchored)) is NOTHING else [first]
            for descending, selectors in steps:
                if descending:
                    values = [below for value in values for below in _at_or_below(value)]
                values = [c for v in values for s in selectors for c in _children(v, s, anchored)]
            return values

        def follow_once(_: object, anchored: Anchored) -> Any:
            if follow not in anchored.answers:
                anchored.answers[follow] = follow(None, anchored)
            return anchored.answers[follow]

        return follow_once if from_root else follow


def _applying(function: Callable[..., Any], *operands: _Function) -> _Function:
    first, second = operands[0], operands[-1]
    if len(operands) == 1:
        return lambda value, anchored: function(first(value, anchored))
    return lambda value, anchored: function(first(value, anchored), second(value, anchored))


def _only(values: list[Any]) -> object:
    return values[0] if len(values) == 1 else NOTHING


def _length(value: Any) -> object:
    return len(value) if hasattr(value, "__len__") and type(value) is not bytes else NOTHING


def _children(value: Any, selector: Selector, anchored: Anchored) -> Sequence[Any]:
    if isinstance(selector, str):
        return [value[selector]] if isinstance(value, dict) and selector in value else ()
    if isinstance(selector, int | slice):
        return [value[i] for i in indices(selector, len(value))] if isinstance(value, list) else ()
    children = _all_children(value)
    return children if selector is ... else [each for each in children if selector(each, anchored)]


def _all_children(value: object) -> Sequence[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else ()


def _at_or_below(value: object) -> list[Any]:
    found, seen = [value], set()
    for each in found:
        if id(each) not in seen and (children := _all_children(each)):
            seen.add(id(each))  # A callback may have made a cycle.
            found += children
    return found
