"""The Python engine: it follows the lexer's tokens, walks the automaton and builds the nodes.

The *ascent* is the chain of open containers, one frame each. `contract.py` has the methods.
A node is built only if its state or its parent is, and its source kept only if its state says so.
It makes no direct calls: they would gain it little, and the C engine's are checked against it.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from ..patterns.automaton import Note, Shape, State
from ..patterns.program import Key, Path
from .contract import LONGEST_SUSPECT, NOTE_BLANKS, Event, Phase, Reason, Settings, Span, Suspicion
from .lexer import NOWHERE, Lexer, Token

_SHARED_KEYS = 1024
_SHARED_KEY_LENGTH = 64
_NAMES_AN_ERROR = re.compile(rb'"error"(?![ \t\r\n]*:[ \t\r\n]*[nf])')


@dataclass(slots=True)
class _Frame:
    state: State
    container: Any
    key: Any  # the current key, or the latest index
    start: int
    mark: int  # where the child before the current one ended
    raw_from: int = NOWHERE  # from where its source is kept
    span: Span | None = None
    outline: int = 0
    freed: int = 0  # bytes in here that are no longer held
    key_length: int = 0
    notes: dict[int, list[Any]] | None = None  # by listener


class PythonEngine:
    calling = due = 0
    dropped = False
    result = None

    def __init__(self, top: State, settings: Settings) -> None:
        self.direct = False
        self.shown = False
        self.suspicion: int = Suspicion.NONE
        self.suspects: list[tuple[int, bool, bytes]] = []
        self.matched_in = -1
        self.phase: int = Phase.BETWEEN
        self.state = top
        self.value: Any = None
        self.raw: bytes | None = None
        self.text: str | None = None
        self._span: Span | None = None  # of the current child
        self._notes: dict[int, list[Any]] | None = None  # likewise
        self.waiting_bytes = 0
        self.changes = 0
        self._settings = settings
        self._lexer = Lexer(settings)
        self._frames = [_Frame(top, [] if settings.keep else None, -1, 0, 0)]
        self._keys: dict[str, str] = {}  # so that equal keys of many records are one object
        self._in_key = False
        self._string_built = False
        self._text_from = 0
        self._built_from = self._raw_from = NOWHERE
        self._find_holds()

    @property
    def offset(self) -> int:
        return self._lexer.offset

    @property
    def span(self) -> Span:
        self._span = self._span or Span()
        return self._span

    @property
    def values(self) -> int:
        return int(self._frames[0].key) + 1

    @property
    def settled(self) -> int:
        return self._frames[0].mark

    def notes(self, depth: int, number: int, steps: int) -> list[Any]:
        if depth < len(self._frames):
            all_notes = self._frames[depth].notes = self._frames[depth].notes or {}
        else:
            all_notes = self._notes = self._notes or {}
        if len(all_notes.get(number, ())) < 2 * steps:
            all_notes[number] = [None] * (2 * steps)
        return all_notes[number]

    def skip(self) -> None:
        self._frames[0].key += 1

    def pass_over(self, length: int, lines: int, values: int) -> bool:
        return False  # Only the C engine reads lines ahead.

    def listen(self, callbacks: tuple[Any, ...], drop: object) -> None:
        pass

    def feed(self, data: bytes, last: bool) -> None:
        keep_from = self._lexer.start if self._holds_token() else NOWHERE
        if self.phase == Phase.STRING and self.state.text:
            keep_from = min(keep_from, self._text_from)
        if len(self._frames) > 1 and self._may_be_suspect(self._frames[1], self._lexer.fed):
            keep_from = self._frames[1].start
        self._lexer.keep_from = min(keep_from, self._raw_from)
        self._lexer.feed(data, last)

    def run(self, seconds: float) -> int:
        next_token = self._lexer.next
        while True:
            if self.phase == Phase.WHOLE:
                self.phase = Phase.BETWEEN
                self.value = self.raw = self.text = self._span = self._notes = None
            token = next_token()
            if event := _HANDLERS[token](self, token):
                return event

    def stop(self) -> None:
        pass

    def path(self) -> Path:
        first = 0 if self._settings.indexed else 1
        beyond = len(self._frames) - (self.phase == Phase.BETWEEN)
        return tuple(frame.key for frame in self._frames[first:beyond])

    def containers(self) -> tuple[Any, ...]:
        return tuple(frame.container for frame in self._frames)

    def spans(self) -> tuple[Span, ...]:
        return tuple(map(_span_of, self._frames))

    def frames(self) -> list[tuple[State, Key | None]]:
        frames: list[tuple[State, Key | None]] = [(f.state, f.key) for f in self._frames]
        if self.phase == Phase.BETWEEN and not isinstance(frames[-1][1], int):
            frames[-1] = (frames[-1][0], None)
        return frames

    def restate(self, depth: int, state: State, container: Any) -> None:
        if depth == len(self._frames):
            self.state = state
            return
        frame = self._frames[depth]
        is_dropped = depth and self._frames[depth - 1].container is not None and container is None
        if frame.container is None and not is_dropped:
            frame.mark = self.offset
            frame.freed = self.offset - frame.start
        frame.state, frame.container = state, container
        frame.raw_from = min(frame.raw_from, self.offset) if state.raw else NOWHERE
        _set_outline(frame, self._frames[depth - 1].outline if depth else 0)
        self._find_holds()

    def release(self, weight: int, offset: int) -> None:
        for frame in self._frames:
            if frame.start < offset:
                frame.freed += weight
        self._find_holds()

    def take_text(self) -> str:
        text, self._text_from = self._lexer.decode_so_far(self._text_from)
        return text

    def end_position(self) -> tuple[int, int, int]:
        return self._lexer.end_position()

    def _may_be_suspect(self, root: _Frame, end: int) -> bool:
        is_unmatched = self.matched_in != self._frames[0].key
        return (
            self.suspicion + is_unmatched >= Suspicion.ALL
            and root.state.shape is Shape.OBJECT
            and end - root.start <= LONGEST_SUSPECT
            and self._lexer.has(root.start)
        )

    def _consider_suspect(self, root: _Frame) -> None:
        index = self._frames[0].key
        self.matched_in = index if root.state.actions or root.state.drops else self.matched_in
        if self._may_be_suspect(root, self.offset):
            source = self._lexer.source(root.start, self.offset)
            if _NAMES_AN_ERROR.search(source):
                self.suspects.append((index, self.matched_in == index, source))

    # Held bytes

    def _find_holds(self) -> None:
        self._built_from = NOWHERE
        # What is held does not grow inside a node that is being dropped.
        if self.phase in (Phase.BETWEEN, Phase.WHOLE) or not self.state.drops:
            for frame in takewhile(lambda f: f.container is not None, reversed(self._frames)):
                self._built_from = frame.start + frame.freed
        self._raw_from = min(frame.raw_from for frame in self._frames)

    def _check_held(self, start: int, end: int) -> None:
        if end - min(start, self._built_from, self._raw_from) > self._settings.max_held_bytes:
            self._lexer.refuse(Reason.MAX_HELD_BYTES)

    def _wanted(self) -> bool:
        is_inherited = self._frames[-1].container is not None and not self.state.drops
        return self.state.builds or is_inherited

    def _holds_token(self) -> bool:
        if self.phase == Phase.STRING:
            return self._string_built or self.state.raw
        return self._in_key

    # One method for each token

    def _exhausted(self, token: Token) -> Event:
        fed = self._lexer.fed
        if self.phase == Phase.NAMED and self._lexer.in_value:
            self.phase = Phase.SCALAR
        keys = sum(frame.key_length for frame in self._frames[:-1])
        self._check_held((self._lexer.start if self._holds_token() else fed) - keys, fed)
        return Event.END if token is Token.END else Event.MORE

    def _begin(self, token: Token) -> Event | None:
        if self.phase == Phase.NAMED:
            return None
        frame = self._frames[-1]
        frame.key += 1
        frame.state, self.state, _, _ = frame.state.element(frame.key)
        return self._named()

    def _open_key(self, token: Token) -> None:
        self._in_key = True

    def _key(self, token: Token) -> Event | None:
        lexer, frame = self._lexer, self._frames[-1]
        self._in_key = False
        frame.key_length = lexer.offset - lexer.start
        if frame.key_length > self._settings.max_held_bytes:
            lexer.refuse(Reason.MAX_HELD_BYTES)
        key = lexer.decode(lexer.start + 1, lexer.offset - 1)
        if frame.container is not None and len(key) <= _SHARED_KEY_LENGTH:
            if len(self._keys) >= _SHARED_KEYS:
                self._keys.clear()
            key = self._keys.setdefault(key, key)
        frame.key = key
        frame.state, self.state = frame.state.member(key)
        return self._named()

    def _named(self) -> Event | None:
        self.phase = Phase.NAMED
        for note in self.state.notes:
            if note.above:
                below = [None] * (note.end - note.step - 1)
                self._notes_for(note)[2 * note.step : 2 * note.end : 2] = [True, *below]
        if self.state.drops:
            self._built_from = NOWHERE
        if not self.state.announces:
            return None
        self._check_held(NOWHERE, self.offset)
        self.matched_in = self._frames[0].key
        return Event.PATH

    def _open(self, token: Token) -> None:
        is_object = token is Token.OPEN_OBJECT
        state = self.state.open(is_object)
        start = self._lexer.start
        container: Any = None
        if state.builds or (self._frames[-1].container is not None and not self.state.drops):
            container = {} if is_object else []
            self._attach(container, start)
            if self._frames[-1].container is None:
                self._built_from = start
        if state.raw:
            self._raw_from = min(self._raw_from, start)
        frame = _Frame(state, container, None if is_object else -1, start, start + 1)
        frame.raw_from = start if state.raw else NOWHERE
        frame.span, self._span = self._span, None
        _set_outline(frame, self._frames[-1].outline)
        self._frames.append(frame)
        self.phase = Phase.BETWEEN

    def _close(self, token: Token) -> Event | None:
        end = self.offset
        self._check_held(NOWHERE, end)
        frame = self._frames.pop()
        if self._frames[-1].container is None:
            self._built_from = NOWHERE
        if frame.raw_from != NOWHERE and all(f.raw_from == NOWHERE for f in self._frames):
            self._raw_from = NOWHERE
        self.state, self.value, self._span = frame.state, frame.container, frame.span
        self._notes = frame.notes
        if self.suspicion and len(self._frames) == 1:
            self._consider_suspect(frame)
        if frame.raw_from != NOWHERE and (frame.state.actions or frame.state.notes):
            self.raw = self._lexer.source(frame.raw_from, end)
        return self._whole(frame.start, frame.freed, frame.container is not None)

    def _open_string(self, token: Token) -> None:
        self.phase = Phase.STRING
        self._string_built = self._wanted()
        self._text_from = self.offset

    def _string(self, token: Token) -> Event | None:
        lexer = self._lexer
        start, end = lexer.start, lexer.offset
        self._check_held(start if self._holds_token() else NOWHERE, end)
        if self.state.text:
            self.text = lexer.decode(self._text_from, end - 1)
        if self._string_built:
            self.value = lexer.decode(start + 1, end - 1)
            self._attach(self.value, self._lexer.start)
            if self.shown and self._text_from == end - 1:
                self.changes -= 1
        self.shown = False
        return self._whole_scalar(self._string_built)

    def _scalar(self, token: Token) -> Event | None:
        wanted = self._wanted()
        self._check_held(self._lexer.start if wanted or self.state.raw else NOWHERE, self.offset)
        if wanted:
            self.value = self._lexer.scalar(token)
            self._attach(self.value, self._lexer.start)
        return self._whole_scalar(wanted)

    def _attach(self, value: Any, start: int) -> None:
        frame = self._frames[-1]
        self.changes += 1
        if isinstance(frame.container, dict):
            if frame.span is not None and frame.key in frame.container:
                frame.span.repeated = frame.span.repeated or {}
                frame.span.repeated[frame.key] = start
            frame.container[frame.key] = value
        elif self.shown and frame.container:
            frame.container[-1] = value
        elif frame.container is not None:
            frame.container.append(value)

    def _notes_for(self, note: Note) -> list[Any]:
        return self.notes(len(self._frames) - note.above, note.number, note.steps)

    def _finish_notes(self, length: int) -> bool:
        """Whether a row has waited for this node."""
        was_awaited = False
        for note in self.state.notes:
            notes, has_text = (
                self._notes_for(note),
                note.keeps_text and len(self.raw or b"") == length,
            )
            notes[2 * note.step] = (self.raw or b"") + b" " * NOTE_BLANKS if has_text else b""
            for at in range(2 * note.step + 1, 2 * note.end, 2):
                if notes[at] is not None:
                    notes[at] += notes[: 2 * note.steps : 2]
                    notes[at], was_awaited = None, True
        return was_awaited

    def _whole_scalar(self, is_built: bool) -> Event | None:
        if self.state.raw:
            self.raw = self._lexer.source(self._lexer.start, self.offset)
        return self._whole(self._lexer.start, 0, is_built)

    def _whole(self, start: int, freed: int, is_built: bool) -> Event | None:
        frame, end, state = self._frames[-1], self.offset, self.state
        self.phase = Phase.WHOLE
        weight, frame.mark = end - frame.mark - freed, end
        is_dropped = not is_built and frame.container is not None
        if is_dropped:
            self.release(weight, end)
        if (frame.outline and not is_dropped) or state.actions:
            span = self.span
            span.start, span.end, span.weight = start, end, 0 if is_dropped else weight
            span.identity = id(self.value)
            if frame.span is not None and frame.span.children is not None:
                frame.span.children[frame.key] = span
        if state.actions or state.drops:
            self.matched_in = self._frames[0].key
        was_awaited = bool(state.notes) and self._finish_notes(end - start)
        return Event.NODE if state.actions else Event.STOPPED if was_awaited else None


def _span_of(frame: _Frame) -> Span:
    frame.span = frame.span or Span()
    frame.span.start = frame.start
    return frame.span


def _set_outline(frame: _Frame, of_parent: int) -> None:
    frame.outline = max(frame.state.outline, of_parent - 1)
    if frame.outline and _span_of(frame).children is None:
        _span_of(frame).children = {}
    elif not frame.outline and frame.span is not None:
        frame.span.children = None


_HANDLERS: dict[Token, Callable[[PythonEngine, Token], Event | None]] = {
    Token.MORE: PythonEngine._exhausted,
    Token.END: PythonEngine._exhausted,
    Token.BEGIN: PythonEngine._begin,
    Token.OPEN_OBJECT: PythonEngine._open,
    Token.OPEN_ARRAY: PythonEngine._open,
    Token.CLOSE_OBJECT: PythonEngine._close,
    Token.CLOSE_ARRAY: PythonEngine._close,
    Token.OPEN_KEY: PythonEngine._open_key,
    Token.KEY: PythonEngine._key,
    Token.OPEN_STRING: PythonEngine._open_string,
    Token.STRING: PythonEngine._string,
    Token.NUMBER: PythonEngine._scalar,
    Token.LITERAL: PythonEngine._scalar,
}
