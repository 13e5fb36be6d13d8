"""The contract between an engine (tokenizer, automaton walk, ascent builder) and all above it.

`ascent.PythonEngine` and the C engine both fulfil it, event for event and fault for fault; the
numbers here are repeated in `c/parse/engine.h`. An engine knows UTF-8 and automaton states, and
nothing of listeners, encodings or messages.

Frame 0 is the *top*, an imagined array around the input's values. Frames 1 and up are the open
containers. A container is put into its parent when it opens, any other value when it is whole.

An engine may make *direct calls*, in place of PATH and NODE events; see `delivery/direct.py`.

A node has *notes* for each listener whose row starts at it: two items for each step of that row.
The first is `None` while the step's value is missing, `True` while that is being read, and then its
text followed by `NOTE_BLANKS` blanks, or no bytes if the text is not wanted. When a step begins,
all below it are missing again. The second may be a *promise*, an empty list that rows wait for.
When that step or one above it is whole, the engine takes the promise out, extends it by the first
items of all steps, and returns from `run` after that node.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ..patterns.automaton import State
from ..patterns.program import Key, Path


class Event(enum.IntEnum):
    """Why `run` returned."""

    MORE = 1  # all that was fed has been read
    END = 2  # the same, and it was fed as the last
    STOPPED = 3  # `stop` was called, or the time was up
    PATH = 4  # `state` announces a node
    NODE = 5  # a node is whole and `state` has actions; see `value`, `raw`, `text`, `span`
    RESULT = 6  # as PATH or NODE, but a direct call has returned `result`, and those `due` are left


class Phase(enum.IntEnum):
    """Where the engine is in the innermost container."""

    BETWEEN = 0  # at no child
    NAMED = 1  # a child's key or index is known, and nothing of its value is read
    SCALAR = 2  # inside a number or a literal
    STRING = 3  # inside a string value
    WHOLE = 4  # just after a child, for as long as its event lasts


class Reason(enum.IntEnum):
    """What was expected at a fault, or else what was wrong."""

    VALUE = 0
    FIRST_ELEMENT = 1
    ELEMENT = 2
    FIRST_KEY = 3
    KEY = 4
    COLON = 5
    AFTER_ELEMENT = 6
    AFTER_MEMBER = 7
    NOTHING = 8
    STRING = 9
    ESCAPE = 10
    NUMBER = 11
    LITERAL = 12
    CONSTANT = 13
    COMMENT = 14
    MAX_DEPTH = 15
    MAX_NUMBER_LENGTH = 16
    MAX_HELD_BYTES = 17
    INT_DIGITS = 18


class Suspicion(enum.IntEnum):
    """Which top-level objects an engine lists as `suspects`, if they are short and say "error".

    That word does not count as the key of `null` or `false`.
    """

    NONE = 0
    UNMATCHED = 1
    ALL = 2


LONGEST_SUSPECT = 2**20
NOTE_BLANKS = 16
AS_TEXT = str.encode  # as `parse_float`: it keeps a float's digits, and filters see its value


class Position(NamedTuple):
    offset: int
    line: int
    column: int


class Fault(Exception):
    """An engine's complaint. `found` is one character or bad byte, or empty at the input's end."""

    def __init__(self, reason: int, offset: int, line: int, column: int, found: bytes) -> None:
        self.reason = Reason(reason)
        self.position = Position(offset, line, column)
        self.found = found


@dataclass(slots=True, eq=False)
class Span:
    """One node of the source. It is made only when asked for, or for an *outline*.

    An outline is the spans below a node, as many levels deep as `state.outline` says.
    """

    start: int = 0
    end: int = 0  # 0 while it is open
    weight: int = 0  # the held bytes that go if it is removed, with its key and comma
    identity: int = 0  # the `id` of its value
    children: "dict[Key, Span] | None" = None  # in an outline, by key or source index
    repeated: dict[Key, int] | None = None  # for a key that has come again, its value's `start`
    # The rest is for the layer above.
    edits: int = 0  # how many results have changed something inside it
    partial: bool = False  # its start had gone by when its container was made
    reported: set[object] | None = None


class Settings(NamedTuple):
    keep: bool
    many: bool  # any number of values may follow one another
    indexed: bool  # a path begins with the value's index; without `many`, byte 1E ends each value
    lenient: bool
    parse_float: Any
    parse_int: Any
    max_depth: int
    max_number_length: int
    max_held_bytes: int


class Engine(Protocol):
    """Made as `Engine(top_state, settings)`.

    While `run` is running, a callback may use `stop`, the attributes and what only reads.
    """

    direct: bool  # set from above: whether `run` may make direct calls
    calling: int  # the number of the listener that was called last
    due: int  # at RESULT, a bit for each of the state's actions that is still to be done
    dropped: bool  # at RESULT, whether an earlier call returned DROP
    shown: bool  # set from above: the open string already has a stand-in in its container
    waiting_bytes: int  # of the rows in the listeners' queues; changed from above too
    suspicion: int  # set from above
    suspects: list[tuple[int, bool, bytes]]  # index, whether it had a match, and source
    matched_in: int  # the latest top-level value with a match or a filter's candidate, or -1

    @property
    def phase(self) -> int: ...
    @property
    def state(self) -> State:
        """The state of the current child, in any phase but BETWEEN."""

    @property
    def value(self) -> Any:
        """The whole node, if it was built."""

    @property
    def raw(self) -> bytes | None:
        """Its source, from where that has been kept."""

    @property
    def text(self) -> str | None:
        """If it is a string and `state.text`, what `take_text` has not given yet."""

    @property
    def result(self) -> Any: ...
    @property
    def span(self) -> Span:
        """The current child's, at an event."""

    @property
    def offset(self) -> int:
        """How many bytes have been read."""

    @property
    def changes(self) -> int:
        """A count that grows whenever a built container gains or changes a child."""

    @property
    def values(self) -> int:
        """How many top-level values have begun, or have been skipped."""

    @property
    def settled(self) -> int:
        """The offset at which the latest top-level value ended."""

    def notes(self, depth: int, number: int, steps: int, /) -> list[Any]:
        """A listener's notes of a frame, or past the last frame of the whole child."""

    def skip(self) -> None:
        """Between top-level values: leave out an index."""

    def pass_over(self, length: int, lines: int, values: int, /) -> bool:
        """After MORE: count whole lines as read. False unless it is between top-level values."""

    def listen(self, callbacks: tuple[Any, ...], drop: object, /) -> None:
        """For direct calls: by each listener's number, what `direct._callback_of` gives."""

    def feed(self, data: bytes, last: bool, /) -> None:
        """Add input, after MORE. After END, it starts one more value."""

    def run(self, seconds: float, /) -> int:
        """Read up to the next `Event`, or raise `Fault`. The time counts at direct calls."""

    def stop(self) -> None:
        """Make `run` return once the direct call in progress has."""

    def path(self) -> Path:
        """The path of the current child, or in BETWEEN of the innermost container."""

    def containers(self) -> tuple[Any, ...]:
        """For each frame its container, or `None` if that is not being built."""

    def spans(self) -> tuple[Span, ...]:
        """For each frame its span."""

    def frames(self) -> list[tuple[State, Key | None]]:
        """For each frame its state, and its latest index (-1 at first) or its current key."""

    def restate(self, depth: int, state: State, container: Any, /) -> None:
        """Change a frame. One past the last frame, change the state of the current child."""

    def release(self, weight: int, offset: int, /) -> None:
        """Stop counting as held `weight` bytes of the node that ended at `offset`."""

    def take_text(self) -> str:
        """In STRING, if it is built or `state.text`: the whole characters that are new."""

    def end_position(self) -> tuple[int, int, int]:
        """The `Position` just after all that was fed."""
