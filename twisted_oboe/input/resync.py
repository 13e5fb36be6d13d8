"""Where records end among damage: which values count as good, and how far a bad record goes.

Both are decided by the text alone, and wait for as much of it as they need. So the chunking never
changes them.

1. A value is good once its line has ended well. What shares a line with junk may be a fragment.
2. A bad record goes up to a line that is indented no deeper, or through a run of NUL bytes.
3. What is laid out as the elements of a broken array is never a record.
"""

import itertools
import re

from .checker import Checker
from .framing import SEPARATOR

_LONGEST_PAGE = 1024 * 1024
_LONG_LINE = 1024  # values that fill this much of a line are no line of a log
_LINES_OF_EVIDENCE = 8

_GAP = rb"(?:[ \t]|/\*(?>.*?\*/)|//[^\r\n]*+)*+"
_LINE_END = re.compile(_GAP + rb"[\r\n\x1e]", re.S)
_BLANK_LINES = re.compile(rb"(?:%s[\r\n\x1e])*+[ \t]*" % _GAP, re.S)
_NEXT_CONTAINER = re.compile(rb"[ \t]*(?=[{\[])")
_NULS = re.compile(rb"[ \t]*(?=\0)")
_CLOSING_LINE = re.compile(rb"\s*\][\]}, \t]*([\r\n]|\Z)")
_BREAK = re.compile(rb"(\x1e)|(\0{1,1048576})|[\r\n]([ \t]*)(?=[^ \t\r\n])")
_FILLED_LINE = re.compile(rb"[^\s][^\r\n]*")
_PAGE = re.compile(rb"<(?:!doctype|html|\?xml)[^\r\n]*[\r\n]\s*<", re.I)
_PAGE_END = re.compile(rb"</html\s*>", re.I)
_BINARY = (
    b"7z\xbc\xaf",
    b"Rar!\x1a",
    b"%PDF-",
    b"\x89PNG",
    b"PAR1\x15",
    b"SQLite format 3",
    b"\x7fELF",
    b"!<arch>",
    b"\xff\xd8\xff",
    b"ARROW1",
    b"Obj\x01",
    b"\x04\x22\x4d\x18",
)


class Hopeless(Exception):
    """Skipping would make things worse. The argument says why."""


class Resync:
    """`held` is the screen's buffer, which starts where a record does."""

    def __init__(self, checker: Checker, held: bytearray) -> None:
        self._checker = checker
        self._held = held
        self._is_sequence = False  # of RFC 7464, where only a separator starts a record
        self._has_had_record = False
        self._may_be_element = False  # of the first value after a bad record
        self._indent = self._good_indent = 0  # of the current line, and of the last record's
        self._is_in_indent = True
        self._searched = 0  # how far the bad record's end is not
        self._listed = 0  # up to where the values were last looked at one by one

    def taken(self, text: bytes, has_value: bool) -> None:
        """`text` has left `held`."""
        self._searched = 0
        self._listed -= len(text)
        if has_value:
            self._has_had_record, self._may_be_element = True, False
            self._good_indent = self._indent
        self._is_sequence |= SEPARATOR in text[:64] + text[-64:] and text[-1:] != b"\0"
        start = max(text.rfind(b"\n"), text.rfind(b"\r", -256)) + 1
        if start:
            self._indent, self._is_in_indent = 0, True
        if self._is_in_indent and (line := text[start:]):
            blanks = len(line) - len(line.lstrip(b" \t"))
            self._indent, self._is_in_indent = self._indent + blanks, blanks == len(line)

    def blank_length(self, start: int, checked: int) -> int:
        """Where the white space from `start` ends, with comments that end their lines."""
        found = _BLANK_LINES.match(self._held, start, checked)
        assert found is not None
        return found.end()

    def good_length(self, settled: int, checked: int, ended: bool) -> int:
        """How much of the well-formed values up to `settled` is sure to be records."""
        held = self._held
        if not settled or (not self._may_be_element and _LINE_END.match(held, settled, checked)):
            return settled
        if settled == self._listed and settled > 64 * _LONG_LINE and not ended:
            is_open = _NEXT_CONTAINER.match(held, settled, checked) is None
            if is_open and not held[settled:checked].strip():
                return 0
        self._listed = settled
        extents, good = self._checker.extents(bytes(held[:settled])), 0
        for number, (_, end) in enumerate(extents):
            is_last = number == len(extents) - 1
            if number == 0 and is_last and self._may_be_element and self._is_element(end, ended):
                break
            if self._ends_well(end, checked) or (not is_last and end - good > _LONG_LINE):
                good = end
        return good

    def _ends_well(self, end: int, checked: int) -> bool:
        held = self._held
        last = held[end - 1 : end]
        return bool(
            _LINE_END.match(held, end, checked)
            or (last in b"]}" and _NEXT_CONTAINER.match(held, end, checked))
            or (last in b']}"' and _NULS.match(held, end, checked))
        )

    def _is_element(self, end: int, ended: bool) -> bool:
        """True as well while the line after it cannot tell yet."""
        found = _CLOSING_LINE.match(self._held, end)
        return found is not None or not (ended or self._held[end:].strip())

    def is_undecided(self, settled: int) -> bool:
        """At a fault: whether the rest of its line must tell what the values before it are."""
        found = _CLOSING_LINE.match(self._held, settled)
        return bool(self._may_be_element and found and not found[1])

    def bad_length(self, ended: bool) -> int | None:
        """Of the bad record that `held` starts with, or `None` until that is known."""
        length = self._next_start(ended)
        if length is None or self._is_sequence:
            return length
        held = self._held
        if not self._has_had_record and held.startswith(_BINARY):
            raise Hopeless("the input is a binary file")
        is_array = not self._may_be_element and self._is_flat_array(ended)
        if is_array is None:
            return None
        if is_array:
            raise Hopeless("it lies in an array, and only top-level values can be skipped")
        if _PAGE.match(held) and not _PAGE_END.search(held, 0, length):
            if page_end := _PAGE_END.search(held, 0, _LONGEST_PAGE):
                self._searched = page_end.end()
                return self.bad_length(ended)
            if not (ended or len(held) >= _LONGEST_PAGE):
                return None
        text = held[:length].rstrip(b" \t\r\n\0")
        is_torn = held[length - 1] == 0 and (text.startswith(b"[") or b"\n" in text)
        if is_torn or text.endswith((b",", b"[")):
            self._may_be_element |= (
                b"\n" in text or self._checker.left_open(bytes(text)) is not dict
            )
        return length

    def _next_start(self, ended: bool) -> int | None:
        held, deepest = self._held, max(self._indent, self._good_indent)
        for found in _BREAK.finditer(held, self._searched):
            self._searched = found.start()
            if found[1] and found.start():
                return found.start()
            if found[1] or (self._is_sequence and not found[2]):
                continue
            if found[2]:
                if found.end() == len(held):
                    return len(held) if ended else None
                if held[found.end()] not in b"\r\n]}" or not found.start():
                    return found.end()
            # A line that starts with a closer is the end of a record, and cannot be a new one.
            elif len(found[3]) <= deepest and held[found.end()] not in b"]}":
                return found.start() + 1
        self._searched = max(self._searched, len(held[-256:].rstrip()) + len(held) - 257, 0)
        return len(held) if ended else None

    def _is_flat_array(self, ended: bool) -> bool | None:
        """Whether elements follow the first line, each at the start of a line of its own."""
        held = self._held
        lines = itertools.islice(_FILLED_LINE.finditer(held), _LINES_OF_EVIDENCE + 2)
        first = next(lines, None)
        head = bytes(first[0].strip()) if first else b""
        is_opening = head.startswith(b"[") or head.endswith(b"[")
        if not (is_opening and self._checker.left_open(head + b"\n") is list):
            return False
        for number, line in enumerate(lines):
            if number == _LINES_OF_EVIDENCE:
                return False
            if line.end() == len(held) and not ended:
                return None
            text = bytes(line[0].strip())
            indent = line.start() - max(held.rfind(end, 0, line.start()) for end in b"\r\n") - 1
            if number == 0 and indent > max(self._indent, self._good_indent):
                return False
            if self._shows_array(head, text):
                return True
        return False if ended else None

    def _shows_array(self, head: bytes, line: bytes) -> bool:
        is_opening = head == b"[" or (head.endswith(b"[") and not self._has_had_record)
        is_closing = line.startswith(b"]") and self._checker.count(head + line) == 1
        if is_opening and (is_closing or line.endswith((b"},", b"],"))):
            return True
        value = line.strip(b",")
        return value != line and self._checker.count(value) == 1
