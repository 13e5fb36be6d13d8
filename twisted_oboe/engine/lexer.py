"""The incremental tokenizer of the Python engine and of `Tokenizer`: UTF-8 in, tokens out.

It checks the whole grammar, without recursion, and decodes nothing unless asked. It is linear
however the input is cut:

1. A string or a comment is taken up where the last chunk ended. Only a character, an escape or a
   literal that was cut, a few bytes, is looked at twice.
2. A cut number is read again from its start, but a long one only when it gets a non-digit.
3. Bytes leave the buffer once they are read, unless they lie after `keep_from`.
"""

import enum
import json
import re
from typing import Any, NoReturn

from .contract import Fault, Position, Reason, Settings

NOWHERE = 2**63


class Token(enum.IntEnum):
    MORE = enum.auto()  # all that was fed has been read
    END = enum.auto()  # the same, and it was fed as the last
    BEGIN = enum.auto()  # a value starts at `start`; nothing of it is read yet
    OPEN_OBJECT = enum.auto()
    OPEN_ARRAY = enum.auto()
    CLOSE_OBJECT = enum.auto()
    CLOSE_ARRAY = enum.auto()
    OPEN_KEY = enum.auto()
    KEY = enum.auto()
    OPEN_STRING = enum.auto()
    STRING = enum.auto()
    NUMBER = enum.auto()
    LITERAL = enum.auto()


class _Inside(enum.Enum):
    VALUE = enum.auto()
    KEY = enum.auto()
    STRING = enum.auto()
    LINE_COMMENT = enum.auto()
    BLOCK_COMMENT = enum.auto()


_WIDE = rb"""
    [\xc2-\xdf][\x80-\xbf]
  | (?: \xe0[\xa0-\xbf] | [\xe1-\xec\xee\xef][\x80-\xbf] | \xed[\x80-\x9f] ) [\x80-\xbf]
  | (?: \xf0[\x90-\xbf] | [\xf1-\xf3][\x80-\xbf] | \xf4[\x80-\x8f] ) [\x80-\xbf]{2}
"""
_CHARACTER = re.compile(_WIDE + rb"| .", re.VERBOSE | re.DOTALL)
_CUT_CHARACTER = re.compile(
    rb"""(?: [\xc2-\xf4] | \xe0[\xa0-\xbf] | [\xe1-\xec\xee\xef][\x80-\xbf] | \xed[\x80-\x9f]
           | (?: \xf0[\x90-\xbf] | [\xf1-\xf3][\x80-\xbf] | \xf4[\x80-\x8f] ) [\x80-\xbf]? )?\Z""",
    re.VERBOSE,
)
_BODY = rb'(?: [ !\#-\[\]-\x7f%s]+ | \\["\\/bfnrt] | \\u[0-9a-fA-F]{4} |' + _WIDE + b")*"
_STRING_BODY = re.compile(_BODY % b"", re.VERBOSE)
_WITH_CONTROLS = rb"\x00-\x1d\x1f"
_ESCAPE_START = re.compile(rb"\\(?:u[0-9a-fA-F]{0,3})?")
# The longest start of a number. It is a whole number if it ends in a digit.
_NUMBER_START = re.compile(
    rb"-?(?:(?:0|[1-9][0-9]*)(?:\.(?:[0-9]+(?:[eE][-+]?[0-9]*)?)?|[eE][-+]?[0-9]*)?)?"
)
_DIGITS = re.compile(rb"[0-9]*")
_BLANKS = re.compile(rb"[ \t\r\n]*")
_LINE = re.compile(rb"[^\r\n]*")
_CONTINUATION_BYTES = bytes(range(0x80, 0xC0))
_RECORD_SEPARATOR = 0x1E
# RFC 7464 takes a number that touches the next record separator to be cut short.
_NOT_AFTER_NUMBER = re.compile(rb"[-+.\w\x1e]")
_VALUE_STARTS = frozenset(b'{["-0123456789tfnNI')
_WORDS = {word[0]: word for word in (b"true", b"false", b"null", b"NaN", b"Infinity")}
_LITERALS = {b"true": True, b"false": False, b"null": None}
_SHORT_NUMBER = 32


def _skip(pattern: re.Pattern[bytes], data: bytearray, at: int) -> int:
    found = pattern.match(data, at)
    return found.end() if found else at


class Lexer:
    def __init__(self, settings: Settings) -> None:
        self.start = 0  # the offset at which the current token starts
        self.keep_from = NOWHERE
        self.open: list[bool] = []  # for each open container, whether it is an object
        self._settings = settings
        self._buffer = bytearray()
        self._base = Position(0, 1, 1)  # of the buffer's first byte
        self._at = 0
        self._last = False
        self._expect = Reason.VALUE
        self._inside: _Inside | None = None
        self._number_length = 0  # of a number that was cut
        self._of_events = settings.indexed and not settings.many
        self._string_body = _STRING_BODY
        if settings.lenient:
            controls = _WITH_CONTROLS if self._of_events else _WITH_CONTROLS + rb"\x1e"
            self._string_body = re.compile(_BODY % controls, re.VERBOSE)
        self._is_sequence = False

    @property
    def offset(self) -> int:
        return self._base.offset + self._at

    @property
    def fed(self) -> int:
        return self._base.offset + len(self._buffer)

    @property
    def in_value(self) -> bool:
        """Whether a value has begun of which no token has come yet."""
        return self._inside is _Inside.VALUE

    def feed(self, data: bytes, last: bool) -> None:
        if self._last:
            self._expect, self._inside = Reason.VALUE, None
        if spent := min(self._at, self.keep_from - self._base.offset):
            self._base = self._position(spent)
            del self._buffer[:spent]
            self._at -= spent
        self._buffer += data
        self._last = last

    def has(self, offset: int) -> bool:
        return offset >= self._base.offset

    def source(self, start: int, end: int) -> bytes:
        return bytes(self._buffer[start - self._base.offset : end - self._base.offset])

    def decode(self, start: int, end: int) -> str:
        """The characters that these bytes of a string stand for."""
        text = self._buffer[start - self._base.offset : end - self._base.offset].decode()
        return json.loads(f'"{text}"', strict=False) if "\\" in text else text

    def decode_so_far(self, start: int) -> tuple[str, int]:
        """The open string from `start`, less half a surrogate pair, and where that ends."""
        text = self.decode(start, self.offset)
        if "\ud800" <= text[-1:] <= "\udbff":
            return text[:-1], self.offset - len("\\ud800")
        return text, self.offset

    def scalar(self, token: Token) -> Any:
        """The value of the NUMBER or LITERAL that was just read."""
        source = self.source(self.start, self.offset)
        if token is Token.LITERAL:
            return _LITERALS[source] if source in _LITERALS else float(source)
        if not source.lstrip(b"-").isdigit():
            return (self._settings.parse_float or float)(source.decode())
        if self._settings.parse_int is not None:
            return self._settings.parse_int(source.decode())
        try:
            return int(source)
        except ValueError:
            self.refuse(Reason.INT_DIGITS)

    def end_position(self) -> Position:
        return self._position(len(self._buffer))

    def refuse(self, reason: Reason) -> NoReturn:
        """Raise the fault for a limit."""
        raise Fault(reason, *self._position(self._at), b"") from None

    def next(self) -> Token:
        while True:
            inside = self._inside
            if inside is None:
                token = self._between_tokens()
            elif inside is _Inside.VALUE:
                return self._value()
            elif inside is _Inside.STRING or inside is _Inside.KEY:
                return self._string()
            else:
                token = self._comment()
            if token is not None:
                return token

    def _between_tokens(self) -> Token | None:
        buffer, at, expect = self._buffer, self._at, self._expect
        if at < len(buffer) and buffer[at] <= 0x20:
            at = self._at = _skip(_BLANKS, buffer, at)
        if at == len(buffer):
            return Token.END if self._last and not self.open else self._unexpected(expect, at)
        byte = buffer[at]
        self.start = self._base.offset + at
        if expect <= Reason.ELEMENT and byte in _VALUE_STARTS:
            self._inside = _Inside.VALUE
            return Token.BEGIN
        if byte == 0x22 and Reason.FIRST_KEY <= expect <= Reason.KEY:
            self._at, self._inside = at + 1, _Inside.KEY
            return Token.OPEN_KEY
        if (after := _PUNCTUATION.get((expect, byte))) is not None:
            self._at, self._expect = at + 1, after
            return None
        if (expect, byte) in _CLOSERS or (self._settings.lenient and (expect, byte) in _TRAILING):
            closed = Token.CLOSE_OBJECT if self.open.pop() else Token.CLOSE_ARRAY
            return self._whole(closed, at + 1)
        return self._filler(byte)

    def _filler(self, byte: int) -> Token | None:
        """Pass over what counts as blank under the options."""
        if byte == _RECORD_SEPARATOR and self._settings.indexed and not self.open:
            self._at, self._expect, self._is_sequence = self._at + 1, Reason.VALUE, True
            return None
        if byte != ord("/") or not self._settings.lenient:
            return self._unexpected(self._expect, self._at)
        kind = bytes(self._buffer[self._at + 1 : self._at + 2])
        if kind not in (b"/", b"*"):
            return self._unexpected(Reason.COMMENT, self._at + 1)
        self._inside = _Inside.LINE_COMMENT if kind == b"/" else _Inside.BLOCK_COMMENT
        self._at += 2
        return None

    def _comment(self) -> Token | None:
        buffer = self._buffer
        if self._inside is _Inside.LINE_COMMENT:
            self._at = _skip(_LINE, buffer, self._at)
            if self._at == len(buffer) and not self._last:
                return Token.MORE
        elif (end := buffer.find(b"*/", self._at)) >= 0:
            self._at = end + 2
        else:
            self._at = max(self._at, len(buffer) - 1)
            return self._unexpected(Reason.COMMENT, len(buffer))
        self._inside = None
        return None

    def _value(self) -> Token:
        byte = self._buffer[self._at]
        if byte == 0x22:
            self._at += 1
            self._inside = _Inside.STRING
            return Token.OPEN_STRING
        if byte in b"{[":
            return self._open(byte == 0x7B)
        if byte in _WORDS:
            return self._word(_WORDS[byte])
        if self._buffer.startswith(b"-I", self._at):
            return self._word(b"-Infinity")
        return self._number()

    def _open(self, is_object: bool) -> Token:
        if len(self.open) >= self._settings.max_depth:
            self.refuse(Reason.MAX_DEPTH)
        self.open.append(is_object)
        self._at += 1
        self._inside = None
        self._expect = Reason.FIRST_KEY if is_object else Reason.FIRST_ELEMENT
        return Token.OPEN_OBJECT if is_object else Token.OPEN_ARRAY

    def _word(self, word: bytes) -> Token:
        at = self._at
        present = self._buffer[at : at + len(word)]
        allowed = word in _LITERALS or self._settings.lenient
        if present == word:
            if not allowed:
                return self._unexpected(Reason.CONSTANT, at)
            return self._whole(Token.LITERAL, at + len(word))
        if word.startswith(present) and (allowed or not self._last):
            return self._unexpected(Reason.LITERAL, len(self._buffer))
        return self._unexpected(Reason.LITERAL, at)

    def _number(self) -> Token:
        buffer, at = self._buffer, self._at
        known = self._number_length
        if known < _SHORT_NUMBER or (end := _skip(_DIGITS, buffer, at + known)) < len(buffer):
            end = _skip(_NUMBER_START, buffer, at)
        if end - at > self._settings.max_number_length:
            self.refuse(Reason.MAX_NUMBER_LENGTH)
        # A number can always go on, so only a delimiter or the end of the whole input ends it.
        in_sequence = self._is_sequence and self._settings.many
        if end == len(buffer) and (self.open or in_sequence or not self._last):
            self._number_length = end - at
            return self._unexpected(Reason.NUMBER, end)
        if not 0x30 <= buffer[end - 1] <= 0x39 or _NOT_AFTER_NUMBER.match(buffer, end):
            return self._unexpected(Reason.NUMBER, end)
        self._number_length = 0
        return self._whole(Token.NUMBER, end)

    def _string(self) -> Token:
        buffer = self._buffer
        at = self._at = _skip(self._string_body, buffer, self._at)
        if buffer.startswith(b'"', at):
            if self._inside is _Inside.STRING:
                return self._whole(Token.STRING, at + 1)
            self._at, self._inside, self._expect = at + 1, None, Reason.COLON
            return Token.KEY
        if escape := _ESCAPE_START.match(buffer, at):
            return self._unexpected(Reason.ESCAPE, escape.end())
        return self._unexpected(Reason.STRING, at)

    def _whole(self, token: Token, end: int) -> Token:
        self._at, self._inside = end, None
        if self.open:
            self._expect = Reason.AFTER_MEMBER if self.open[-1] else Reason.AFTER_ELEMENT
        else:
            self._expect = Reason.VALUE if self._settings.many else Reason.NOTHING
        return token

    def _unexpected(self, reason: Reason, at: int) -> Token:
        """Raise the fault for the character at `at`, or ask for more if that is not whole yet."""
        buffer = self._buffer
        if _CUT_CHARACTER.match(buffer, at):
            if not self._last:
                return Token.MORE
            if reason is Reason.STRING:
                at = len(buffer)
        raise Fault(reason, *self._position(at), bytes(buffer[at : _skip(_CHARACTER, buffer, at)]))

    def _position(self, at: int) -> Position:
        offset, line, column = self._base
        line_start = self._buffer.rfind(b"\n", 0, at) + 1
        if line_start:
            line, column = line + self._buffer.count(b"\n", 0, at), 1
        column += len(self._buffer[line_start:at].translate(None, _CONTINUATION_BYTES))
        return Position(offset + at, line, column)


_PUNCTUATION = {
    (Reason.COLON, ord(":")): Reason.VALUE,
    (Reason.AFTER_ELEMENT, ord(",")): Reason.ELEMENT,
    (Reason.AFTER_MEMBER, ord(",")): Reason.KEY,
}
_CLOSERS = {
    (Reason.FIRST_ELEMENT, ord("]")),
    (Reason.AFTER_ELEMENT, ord("]")),
    (Reason.FIRST_KEY, ord("}")),
    (Reason.AFTER_MEMBER, ord("}")),
}
_TRAILING = {(Reason.ELEMENT, ord("]")), (Reason.KEY, ord("}"))}
