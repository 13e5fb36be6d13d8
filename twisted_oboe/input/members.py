"""The members of an archive, read in turn, each as a file of its name would be."""

import re
from collections.abc import Callable

from ..errors import JSONSyntaxError
from .compression import Inflater
from .content import Content
from .framing import Boundary, Member, Notice, Piece, Pieces, is_hidden

_SHOWN_NAMES = 3
_LIKE_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*"')
ENOUGH_TO_TELL = 64


class Members:
    """`begin` makes the content of a member, or raises if it cannot be read."""

    def __init__(
        self,
        begin: Callable[[Member], Content],
        inflater: Callable[[], Inflater],
        count: Callable[[bytes], tuple[bytes, Exception | None]],
    ) -> None:
        self.current: Member | None = None  # while one is being read
        self.read: list[str] = []  # the first few names
        self._begin = begin
        self._new_inflater = inflater
        self._count = count
        self._others: list[str] = []
        self._other_count = 0
        self._other: tuple[str, bytearray] | None = None  # its name and its start

    def route(self, part: bytes | Member) -> Pieces:
        if isinstance(part, Member):
            yield from self._end_member()
            yield from self._begin_member(part)
        elif self.current is not None:
            for block in self._inflater.inflate(part):
                yield from self._counted(block, self._content)
        else:
            if self._other is not None:
                self._other[1].extend(part[: ENOUGH_TO_TELL - len(self._other[1])])
            yield from self._counted(part, None)

    def finish(self) -> Pieces:
        yield from self._end_member()
        names = ", ".join(self._others) + ", ..." * (self._other_count > len(self._others))
        if not self.read:
            raise JSONSyntaxError(
                f"the archive has no JSON file ({names or 'it is empty'}); "
                "a member's name must end in .json, .jsonl or the like"
            )
        if self._other_count:
            text = f"members that are no JSON files, passed over: {self._other_count:,} ({names})"
            yield Notice("other members", text, is_warning=False)

    def _begin_member(self, member: Member) -> Pieces:
        if member.is_json:
            self._content, self._inflater = self._begin(member), self._new_inflater()
            self.current = member
            self.read = [*self.read, member.shown][:_SHOWN_NAMES]
            yield Boundary.MEMBER_BEGINS
        elif not is_hidden(member.name):
            self._other, self._other_count = (member.shown, bytearray()), self._other_count + 1
            self._others = [*self._others, member.shown][:_SHOWN_NAMES]

    def _end_member(self) -> Pieces:
        if self.current is not None:
            for block in self._inflater.finish():
                yield from self._counted(block, self._content)
            yield from self._content.finish(certain=True)
            yield Boundary.MEMBER_ENDS
        elif self._other is not None and _LIKE_JSON.match(self._other[1]):
            text = f"the member {self._other[0]} looks like JSON, but is passed over for its name"
            yield Notice("unread member", text)
        self.current = self._other = None

    def _counted(self, block: bytes, content: Content | None) -> Pieces:
        allowed, error = self._count(block)
        yield from [Piece(b"")] if content is None else content.decode(allowed)
        if error is not None:
            raise error
