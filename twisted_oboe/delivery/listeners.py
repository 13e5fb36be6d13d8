"""One registered callback, and the results that edit the document."""

import itertools
import sys
from collections import deque
from collections.abc import Callable
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

from ..engine.contract import Span
from ..options import require_count
from ..patterns.compiler import Pattern, Use, compile_pattern
from ..patterns.fields import GivenFields
from ..patterns.matchers import Role
from ..patterns.program import Program
from ..patterns.rows import Row, compile_row, refuse_containing

Callback = Callable[..., Any]

ARGUMENTS = {
    "node": ("node", "path", "ancestors"),
    "path": ("path", "ancestors"),
    "partial": ("node", "path"),
    "text": ("piece", "path", "last"),
    "start": ("status", "headers"),
    "done": ("root",),
    "fail": ("failure",),
    "on_invalid": ("error", "text"),
}


class _Marker:
    """A result with a meaning of its own. As a callback, it returns itself."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self) -> "_Marker":
        return self

    def __repr__(self) -> str:
        return self._name

    def __reduce__(self) -> str:
        return self._name


DROP = _Marker("DROP")
NULL = _Marker("NULL")

_EVENTS = {use: use.value for use in Use} | dict.fromkeys(
    (Use.RAW, Use.FIELDS, Use.GLIMPSE), "node"
)
_ORDER = itertools.count()
_KNOWN_NEEDS: dict[object, tuple[int, int]] = {}
_MOST_KNOWN = 1024
_NO_ROWS: deque[Any] = deque(maxlen=0)


class Listener:
    def __init__(
        self, event: str, callback: Callback, concurrency: int = 1, arity: int | None = None
    ) -> None:
        if not callable(callback):
            raise TypeError(f"a {event} callback must be callable, not {type(callback).__name__}")
        require_count("concurrency", concurrency)
        self.event = event
        self.callback = callback
        self.arity = _arity(callback, ARGUMENTS[event]) if arity is None else arity
        self.concurrency = concurrency
        self.order = next(_ORDER)
        self.pattern: Pattern | None = None
        self.active = True
        self.in_flight = 0
        self.queued = 0

    def counts(self, result: object) -> bool:
        """Whether this result of the callback edits the document."""
        return False


class PatternListener(Listener):
    """If it `collects`, its callback is ours: it gives no result, and only keeps its arguments."""

    pattern: Any  # a `Pattern`, or a `Program` of our own
    number = -1  # in its registry
    since = 0  # it sees the nodes that begin at this offset or later
    waiting: deque[Any] = _NO_ROWS  # see `rows.py`

    def __init__(
        self,
        use: Use,
        pattern: Pattern | Program,
        callback: Callback,
        concurrency: int = 1,
        arity: int | None = None,
        row: Row | None = None,
        collects: bool = False,
    ) -> None:
        super().__init__(_EVENTS[use], callback, concurrency, arity)
        self.use = use
        self.row = row
        self.pattern = pattern
        self.program = compile_pattern(pattern, use)
        self.role = Role.COLLECTS if collects else Role.EDITS
        if self.arity > (1 if use is Use.PATH else 2) and use is not Use.TEXT:
            self.role = Role.ANY
        elif callback is DROP and self.event == "node" and (row is None or row.where is None):
            self.role = Role.DROPS
        if row is not None and row.has_outer:
            refuse_containing(row, self.program)
            self.waiting = deque()

    @property
    def looks_outside(self) -> bool:
        """Whether the engine must stay at a buffered subtree while its matches are found."""
        return self.program.leaves_subtree or (self.row is not None and self.row.has_outer)

    def claims(self, span: Span, *inside: object) -> bool:
        """Whether the node is yet to be reported to this listener, which from now on it is not."""
        if not self.program.overlaps:
            return True
        span.reported = span.reported or set()
        known = len(span.reported)
        span.reported.add((self.order, *inside))
        return len(span.reported) > known

    def counts(self, result: object) -> bool:
        if self.use is Use.NODE:
            return result is not None
        return self.event == "node" and result is DROP


def node_use(raw: bool, fields: GivenFields | None, where: str | None) -> tuple[Use, Row | None]:
    """What these options of `node`, `items` and `scan` ask for."""
    if fields is None:
        return Use.RAW if raw else Use.NODE, compile_row(None, where)
    if raw:
        raise ValueError("raw= and fields= cannot go together")
    return Use.FIELDS, compile_row(fields, where)


def _arity(callback: Callback, offered: tuple[str, ...]) -> int:
    key = _signature_key(callback)
    if (needs := _KNOWN_NEEDS.get(key)) is None:
        needs = _needs_of(callback)
        if key is not None:
            if len(_KNOWN_NEEDS) >= _MOST_KNOWN:
                _KNOWN_NEEDS.clear()
            _KNOWN_NEEDS[key] = needs
    if needs[0] > len(offered):
        name = getattr(callback, "__qualname__", type(callback).__name__)
        raise TypeError(f"{name} requires more than it would be given: ({', '.join(offered)})")
    return needs[0] or needs[1]


def _signature_key(callback: Any) -> object:
    """The same for callbacks of one signature, as reading that takes as long as a short parse."""
    kind = type(callback)
    if kind is BuiltinFunctionType:
        return callback.__qualname__, callback.__text_signature__
    function = callback.__func__ if kind is MethodType else callback
    if type(function) is not FunctionType or function.__dict__ or function.__kwdefaults__:
        return None
    return kind, function.__code__, len(function.__defaults__ or ())


def _needs_of(callback: Callback) -> tuple[int, int]:
    """How many arguments it requires, and how many to give it if that is none."""
    import inspect

    try:
        parameters = inspect.signature(callback).parameters.values()
    except (TypeError, ValueError):
        return 0, 1
    if any(p.kind is p.KEYWORD_ONLY and p.default is p.empty for p in parameters):
        return sys.maxsize, 0
    positional = [p for p in parameters if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
    required = sum(p.default is p.empty and p.kind is not p.VAR_POSITIONAL for p in positional)
    return required, min(len(positional), 1)
