"""Oboe patterns, such as `!.rows.*{id url}`, read into operations."""

import json
import re
import unicodedata
from typing import NoReturn

from ..errors import PatternError
from .program import ANY_CHILD, ENDLESS, Anywhere, Capture, Child, Duck, Operation

_QUOTED = re.compile(r"""  "(?:[^"\\]|\\.)*"  |  '(?:[^'\\]|\\.)*'  """, re.VERBOSE | re.DOTALL)
_INDEX = re.compile(r"0|[1-9][0-9]{0,17}")
_DIGITS = re.compile(r"[0-9]+")
_QUOTE_HINT = 'quote a key that has other characters, as in ["a key"]'


def refuse(pattern: str, position: int, problem: str) -> NoReturn:
    raise PatternError(f"pattern {pattern!r}, position {position}: {problem}", pattern, position)


def read_oboe_pattern(pattern: str) -> list[Operation]:
    return _Reader(pattern).read()


def read_field(path: str, start: int) -> tuple[Child, ...]:
    return _Reader(path, start).read_field()


def _named(name: str) -> Child:
    """An unquoted or quoted number stands for an index as well as for a key."""
    if _INDEX.fullmatch(name):
        return Child((name,), (range(int(name), min(int(name) + 1, ENDLESS)),))
    return Child((name,))


def _in_name(character: str) -> bool:
    # Marks are part of the letters of many scripts, yet `isalnum` leaves them out.
    return character.isalnum() or character in "_-" or unicodedata.category(character)[0] == "M"


class _Reader:
    def __init__(self, pattern: str, start: int = 0) -> None:
        self._pattern = pattern
        self._at = start
        self._operations: list[Operation] = []

    def read(self) -> list[Operation]:
        if not self._pattern:
            self._refuse("it is empty; '!' is the root and '*' is any node")
        self._first_clause()
        while self._next():
            if self._take(".."):
                self._operations.append(Anywhere())
            elif not self._take(".") and not self._may_omit_dot():
                self._unexpected("'.' or '..'")
            captured = self._capture()
            self._finish_clause(self._selector(), captured)
        return self._operations

    def read_field(self) -> tuple[Child, ...]:
        steps: list[Child] = []
        while self._next() or not steps:
            if steps and not self._take(".") and self._next() != "[":
                self._unexpected("'.' or '['")
            start = self._at
            if re.match(r"\[[-:?]", self._pattern[start:]):
                self._refuse("a field has only names, and indices from 0 up")
            steps.append(
                self._bracket() if self._take("[") else _named(self._name("a name or '['"))
            )
            if steps[-1] is ANY_CHILD:
                refuse(self._pattern, start, "a field is one value, so it has no '*'")
        return tuple(steps)

    def _first_clause(self) -> None:
        loose = self._take("..")
        if not loose and self._next() == ".":
            self._refuse("a pattern cannot start with one '.'; '!.name' starts at the root")
        captured = self._capture()
        if not loose and self._take("!"):
            self._finish_clause(ANY_CHILD, captured)
            return
        selector = self._selector()
        # A root has no key, so only a wildcard may select it.
        self._operations += [Anywhere()] if selector is ANY_CHILD else [ANY_CHILD, Anywhere()]
        self._finish_clause(selector, captured)

    def _may_omit_dot(self) -> bool:
        after_root = self._pattern[self._at - 1] == "!"
        return after_root or self._pattern.startswith(("[", "$["), self._at)

    def _finish_clause(self, selector: Child, captured: bool) -> None:
        self._operations.append(selector)
        if captured:
            self._operations.append(Capture())
        if self._take("{"):
            self._operations.append(self._duck())

    def _capture(self) -> bool:
        if self._next() == "$" and Capture() in self._operations:
            self._refuse("a second '$'; a pattern hands over one node")
        return self._take("$")

    def _selector(self) -> Child:
        if self._take("*") or self._next() == "{":
            return ANY_CHILD
        if self._take("["):
            return self._bracket()
        return _named(self._name("a name, '*', '[' or '{'"))

    def _bracket(self) -> Child:
        self._blanks()
        if self._take("*"):
            selector = ANY_CHILD
        elif digits := _DIGITS.match(self._pattern, self._at):
            self._at = digits.end()
            selector = _named(digits[0])
        elif self._next() in ("'", '"'):
            selector = _named(self._quoted())
        else:
            self._in_bracket("an index, '*' or a quoted key")
        self._blanks()
        if not self._take("]"):
            self._in_bracket("']'")
        return selector

    def _in_bracket(self, expected: str) -> NoReturn:
        if self._next() in ("-", ":", "?", ","):
            self._refuse(
                "negative indices, slices, unions and filters are JSONPath; "
                "start the pattern with '$.' or '$['"
            )
        self._unexpected(expected)

    def _duck(self) -> Duck:
        keys = set()
        self._blanks()
        while not self._take("}"):
            if self._next() == ",":
                self._refuse("keys are separated by blanks, as in {id url}")
            quoted = self._next() in ("'", '"')
            keys.add(self._quoted() if quoted else self._name("a key or '}'"))
            self._blanks()
        return Duck(frozenset(keys))

    def _name(self, expected: str) -> str:
        start = self._at
        while self._next() and _in_name(self._next()):
            self._at += 1
        if self._at == start:
            self._unexpected(expected)
        return self._pattern[start : self._at]

    def _quoted(self) -> str:
        quoted = _QUOTED.match(self._pattern, self._at)
        if quoted is None:
            self._refuse("this quote is never closed")
        respelled = {"\\'": "'", '"': '\\"'}
        body = re.sub(r'\\.|"', lambda part: respelled.get(part[0], part[0]), quoted[0][1:-1])
        try:
            key: str = json.loads(f'"{body}"', strict=False)
        except ValueError:
            self._refuse("this key has an escape that JSON does not; a backslash is \\\\")
        self._at = quoted.end()
        return key

    def _blanks(self) -> None:
        while self._next().isspace():
            self._at += 1

    def _next(self) -> str:
        return self._pattern[self._at : self._at + 1]

    def _take(self, text: str) -> bool:
        found = self._pattern.startswith(text, self._at)
        if found:
            self._at += len(text)
        return found

    def _unexpected(self, expected: str) -> NoReturn:
        found = self._next()
        if not found:
            self._refuse(f"expected {expected}, but the pattern ends")
        if found == "!":
            self._refuse("'!' is the root, and can only stand at the start")
        self._refuse(f"expected {expected}, found {found!r}; {_QUOTE_HINT}")

    def _refuse(self, problem: str) -> NoReturn:
        refuse(self._pattern, self._at, problem)
