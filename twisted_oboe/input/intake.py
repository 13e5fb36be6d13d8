"""The way from a source's chunks to an engine: inflate, unpack, count, transcode, unwrap, frame.

Each stage is a generator, so nothing is done before the engine has read what came earlier, and a
stage's error comes only after all the good input before it.
"""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from ..engine.contract import Fault, Position, Settings
from ..errors import JSONSyntaxError, OboeError
from ..options import DONE, Framing, ParseOptions
from ..patterns.program import Path
from .compression import Inflater, codings_in
from .content import Content
from .encoding import as_utf8
from .faults import Surroundings, Unreadable, explain, too_much
from .framing import SEPARATOR, BadRecord, Member, Piece, Pieces, Resumption, guess_framing
from .tar import MARK_END, TarReader, is_tar

if TYPE_CHECKING:
    from .members import Members

STEP = 64 * 1024

Chunk = bytes | bytearray | memoryview | str

_PLAIN_START = re.compile(rb"[{\[][^\0]|data:")
_CHARSET = re.compile(r""";\s*charset\s*=\s*["']?([^\s;"',]+)""")
_LIKE_A_TAR = re.compile(rb"(?:[\w./@\x80-\xff][\w./@+,=~\x80-\xff-]*(?:\0.*)?)?", re.S)
_START = Position(0, 1, 1)


class Description(NamedTuple):
    """What a source says of its bytes. Of its `names`, the most telling comes first."""

    content_type: str = ""
    content_encoding: str = ""
    names: tuple[str, ...] = ()
    is_response: bool = False
    takes_all_members: bool = False  # of an archive, whatever the framing


def as_chunk(chunk: object) -> bytes | str:
    """The chunk in a form that its maker cannot change while it waits to be read."""
    if isinstance(chunk, (bytes, str)):
        return chunk
    if isinstance(chunk, bytearray | memoryview):
        return bytes(chunk)
    if chunk is None:
        return b""
    raise TypeError(f"a chunk of JSON is bytes or str, not {type(chunk).__name__}")


def framing_of(options: ParseOptions, description: Description) -> Framing:
    if options.framing is not None:
        return options.framing
    if options.events is not None or options.until == DONE:
        return "sse"
    media_type = description.content_type.lower().partition(";")[0].strip()
    guessed = guess_framing(media_type, description.names) if any(description) else "single"
    return "multiple" if guessed == "single" and options.on_invalid is not None else guessed


class Intake:
    """Cuts its input into pieces of about `step` bytes.

    In a feed, as with `on_invalid`, a record is passed on only when all of it has been checked.
    `framing` and `settings` may change at an archive's first member.
    """

    _members: "Members | None" = None
    _tar: TarReader | None = None
    origin = _START  # the engine's position at which the current member begins

    def __init__(
        self,
        options: ParseOptions,
        description: Description,
        step: int,
        resumption: Resumption,
        unpacks: bool = True,
    ) -> None:
        self.framing = framing_of(options, description)
        if resumption.is_feed and self.framing == "single":
            raise ValueError(
                "reconnect= is for several values, but the response's Content-Type does not say "
                'that it has them; pass framing="multiple" or framing="sse"'
            )
        self.settings = settings_of(options, self.framing)
        self.resumption = resumption
        self._options = options
        self._step = step
        self._unpacks = unpacks and not resumption.is_feed
        self._whole = resumption.is_feed or options.on_invalid is not None
        self._room = options.bounds.max_bytes
        self.begin(description)

    def begin(self, description: Description) -> None:
        """Start on a new response, and forget what the last one left unfinished."""
        options = self._options
        charset = description.content_type and _CHARSET.search(description.content_type.lower())
        codings = codings_in(description.content_encoding) if description.content_encoding else []
        self.description = description
        self._codings = codings
        self._inflater: Inflater | None = None
        self._charset = charset[1] if charset else None
        self._head = b"" if self._unpacks else None  # until it tells whether this is a tar
        self.content = Content(
            options, self.framing, self.settings, self._step, self.resumption, self._whole
        )
        is_utf8 = options.encoding is None and self._charset in (None, "utf-8")
        # Plain input needs none of the stages but the count. `None` until its first bytes tell.
        may_be_plain = is_utf8 and not codings and options.encoding_errors == "strict"
        self._is_plain = None if may_be_plain else False

    @property
    def is_in_event(self) -> bool:
        return self.content.events is not None and self.content.events.is_in_event

    @property
    def member(self) -> Member | None:
        return None if self._members is None else self._members.current

    @property
    def plain_length(self) -> int | None:
        """Of all input so far, if no stage has changed it or can hold any of it."""
        is_bare = self._is_plain and self.content.is_bare
        return self._options.bounds.max_bytes - self._room if is_bare else None

    def lets_through(self, chunk: object) -> bool:
        """Whether the chunk is one piece as it is. It then counts as read."""
        if self._is_plain is None and type(chunk) is bytes:
            self._tell_if_plain(chunk)
        if not (self._is_plain and self.content.is_bare and type(chunk) is bytes):
            return False
        fits = len(chunk) <= self._step and len(chunk) <= self._room
        self._room -= len(chunk) * fits
        return fits

    def _tell_if_plain(self, chunk: bytes | str) -> None:
        self._is_plain = (
            isinstance(chunk, bytes) and bool(_PLAIN_START.match(chunk)) and not is_tar(chunk)
        )
        self._head = None if self._is_plain else self._head

    def pieces(self, chunk: bytes | str | Member) -> Pieces:
        if isinstance(chunk, Member):
            yield from self._unpacked([chunk])
            return
        if self._is_plain is None:
            self._tell_if_plain(chunk)
        if not self._is_plain and self._members is None:
            self.content.choose_transcoder(self._charset, isinstance(chunk, str))
            self._inflater = self._inflater or self._new_inflater()
        for start in range(0, len(chunk), self._step):
            part = chunk[start : start + self._step]
            if isinstance(part, str):
                yield from self._sorted([as_utf8(part)], final=True)
            elif self._inflater is not None:
                yield from self._sorted(self._inflater.inflate(part))
            elif self._is_plain and self.content.is_bare and len(part) <= self._room:
                self._room -= len(part)
                yield Piece(part)
            else:
                yield from self._sorted([part])

    def last_pieces(self, certain: bool = True) -> Pieces:
        """What the stages still hold. The caller then tells the engine that this was all."""
        if self._inflater is not None:
            yield from self._sorted(filter(None, self._inflater.finish()))
        if self._head:
            yield from self._sorted([b""], final=True)
        if self._tar is not None:
            self._tar.finish()
        if self._members is not None:
            yield from self._members.finish()
        elif not (self._is_plain and self.content.is_bare):
            yield from self.content.finish(certain)

    def close(self) -> None:
        self._members = None  # It refers back to this.

    # Errors

    def locate(self, position: Position) -> Position:
        """An engine's position, as a position in the source."""
        offset, line, column = position
        origin = self.origin
        return self.content.locate(Position(offset - origin.offset, line - origin.line + 1, column))

    def error(
        self,
        trouble: Fault | Unreadable,
        end: Position,
        path: Path,
        depth: int,
        begun: int | None = None,
    ) -> OboeError:
        """`end` is the engine's position after all that it was fed.

        `begun` is the line on which the top-level value began, if another could follow it.
        """
        if self.content.events and isinstance(trouble, Fault) and trouble.found == SEPARATOR:
            trouble.found = b""  # We put it there, for the end of an event.
        position = self.locate(trouble.position if isinstance(trouble, Fault) else end)
        around = self._surroundings("input", depth, begun and begun - self.origin.line + 1)
        return self.named(explain(trouble, position, path, around))

    def error_of(self, bad: BadRecord, index: int) -> OboeError:
        around = self._surroundings("record", bad.depth, None)
        error = explain(
            bad.trouble, self.content.after_mark(bad.position), (index, *bad.path), around
        )
        error.args = (f"{error}; {bad.why_fatal}",) if bad.why_fatal else error.args
        return self.named(error)

    def named(self, error: OboeError) -> OboeError:
        if self.member is not None:
            error.args = (f"in {self.member.shown}: {error}",)
        return error

    def _surroundings(self, unit: str, depth: int, begun: int | None) -> Surroundings:
        events, options = self.content.events, self._options
        event = None if events is None else events.name
        skips = options.on_invalid is not None
        return Surroundings(options.limits, unit, event, begun, depth, skips, options.lenient)

    # Stages

    def _new_inflater(self) -> Inflater:
        codings = self._codings if self._members is None else []
        return Inflater(codings, self._step, self.settings.max_held_bytes)

    def _sorted(self, blocks: Iterable[bytes], final: bool = False) -> Pieces:
        """Inflated blocks, to the archive or else to the content."""
        for block in blocks:
            if self._head is not None:
                block = self._head = self._head + block
                if not final and self._may_become_tar(block):
                    yield Piece(b"")
                    continue
                self._head, self._tar = None, TarReader() if is_tar(block) else None
            if self._tar is not None or self._members is not None:
                yield from self._unpacked([block] if self._tar is None else self._tar.unpack(block))
                continue
            allowed, error = self._count(block)
            yield from self.content.decode(allowed)
            if error is not None:
                raise error

    def _may_become_tar(self, head: bytes) -> bool:
        """A bare word is held back only where an archive is likely, as it may be a value."""
        if len(head) >= MARK_END + 3 or not _LIKE_A_TAR.fullmatch(head):
            return False
        named = " ".join((self.description.content_type, *self.description.names))
        is_packed = self._inflater is not None and self._inflater.is_inflating
        return not head or is_packed or self.framing == "multiple" or "tar" in named

    def _count(self, block: bytes) -> tuple[bytes, Exception | None]:
        """What `max_bytes` allows of it, and what to raise after that."""
        allowed = block[: self._room]
        self._room -= len(allowed)
        if len(allowed) == len(block):
            return block, None
        problem = f"the input is longer than {self._options.limits.max_bytes} bytes"
        return allowed, too_much("max_bytes", problem)

    def _unpacked(self, parts: Iterable[bytes | Member]) -> Pieces:
        if self._members is None:
            from .members import Members

            self._members = Members(self._begin_member, self._new_inflater, self._count)
            self._is_plain, self._head = False, None
        for part in parts:
            yield from self._members.route(part)

    def _begin_member(self, member: Member) -> Content:
        assert self._members is not None
        options, earlier = self._options, self._members.read
        own = framing_of(options, Description(names=(member.name, *self.description.names)))
        if not earlier:
            takes_all = self.description.takes_all_members and member.among != 1
            self.framing = "multiple" if takes_all and own == "single" else own
            self.settings = settings_of(options, self.framing)
        is_asked_for = options.framing or options.on_invalid or options.events
        takes_several = self.framing != "single" and (
            is_asked_for or self.description.takes_all_members
        )
        if (earlier or (member.among or 0) > 1) and not takes_several:
            raise JSONSyntaxError(
                f"the archive has {member.among or 'several'} JSON files, not one "
                f"({', '.join([*earlier, member.shown])}, ...); "
                'to read them in turn pass framing="multiple", or else unzip the one that you want'
            )
        if self.framing == "multiple" and guess_framing("", [member.name]) == "sse":
            own = "sse"
        settings = settings_of(options, own) if own in ("sse", "events") else self.settings
        whole = self._whole or (own == "sse" and self.framing != "sse")
        self.content = Content(options, own, settings, self._step, self.resumption, whole)
        self.content.choose_transcoder(None, False)
        return self.content


def settings_of(options: ParseOptions, framing: Framing) -> Settings:
    return Settings(
        bool(options.keep),
        framing == "multiple",
        framing != "single",
        bool(options.lenient),
        options.parse_float,
        options.parse_int,
        *options.bounds[:3],
    )
