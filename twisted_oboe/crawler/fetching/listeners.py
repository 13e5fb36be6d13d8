"""A crawl's listeners and their automaton, used for one page after another.

For a small page, working out the automaton's states takes longer than all the parsing.
"""

import functools
from typing import Any, Protocol

from twisted.web.http_headers import Headers

from ...delivery.listeners import Listener, PatternListener
from ...patterns.automaton import Automaton
from ...patterns.compiler import Use
from ..plan import Rules
from .links import Follow


class Reader(Protocol):
    def started(self, status: int, headers: Headers) -> object: ...
    def matched(self, rule: Follow, node: object) -> object: ...
    def record(self, value: object, path: object) -> object: ...


class PageListeners:
    """Fit for another page only after a good ending, which leaves no call in flight."""

    reader: Reader

    def __init__(self, rules: Rules) -> None:
        self.automaton = Automaton()
        self.listeners = [Listener("start", self._started, arity=2)]
        for rule in rules.follow:
            callback = functools.partial(self._matched, rule)
            self.listeners.append(PatternListener(Use.NODE, rule.pattern, callback, arity=1))
        for pattern in rules.emit:
            self.listeners.append(PatternListener(Use.NODE, pattern, self._record, arity=2))

    def _started(self, status: int, headers: Headers) -> Any:
        return self.reader.started(status, headers)

    def _matched(self, rule: Follow, node: object) -> Any:
        return self.reader.matched(rule, node)

    def _record(self, value: object, path: object) -> Any:
        return self.reader.record(value, path)
