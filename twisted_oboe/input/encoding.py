"""Any character encoding in, UTF-8 out.

The encoding is the caller's, else that of a byte-order mark, else the response's charset, else
what the zeros among the first bytes show, else UTF-8. UTF-8 passes untouched; engines check it.
A charset that is a common default counts only if the first wide character is not UTF-8.
"""

import codecs
import re
from collections.abc import Iterator

from ..options import codec_name
from .faults import Unreadable, undecodable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_MARK_STARTS = {b"", *(mark[:1] for mark in _MARKS)}
_NO_BYTE_ORDER = ("utf-16", "utf-32")
_DEFAULT_CHARSETS = ("iso8859-1", "cp1252", "ascii")
_ASCII = re.compile(rb"[\0-\x7f]*")


def as_utf8(text: str) -> bytes:
    """A lone surrogate has no UTF-8, so it becomes the JSON escape for itself."""
    return text.encode("utf-8", "backslashreplace")


def storable(text: str) -> str:
    """The text as `as_utf8` writes it, so without a lone surrogate."""
    return text if text.isascii() else as_utf8(text).decode()


class Transcoder:
    def __init__(
        self,
        encoding: str | None,
        charset: str | None,
        errors: str,
        is_for_text: bool,
        has_damage: bool,
    ) -> None:
        self._has_damage = has_damage  # so that zeros may be what a crash has left
        self.is_for_text = is_for_text
        self._errors = errors
        self._in_doubt = False  # whether the charset is yet to be borne out
        self.mark_length = 0  # of a UTF-8 byte-order mark that was passed over
        self._encoding = encoding and codec_name(encoding)
        self._charset = charset
        self._name: str | None = None
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._sent_ahead = 0

    @property
    def may_be_utf8(self) -> bool:
        return (self._name or self._encoding or "utf-8") == "utf-8"

    def transcode(self, data: bytes, final: bool = False) -> Iterator[bytes]:
        if self._name is None:
            self._head += data
            self._name = self._detect(self._head, final)
            if self._name is None:
                yield self._send_ahead()
                return
            data = self._start(self._name)
        if self._in_doubt:
            plain, data = self._weigh_charset(self._head + data, final)
            yield plain
        if self._decoder is None:
            yield data
            return
        state = self._decoder.getstate()
        try:
            text = self._decoder.decode(data, final)
        except UnicodeDecodeError as error:
            self._decoder.setstate(state)
            good = max(0, error.start - (len(error.object) - len(data)))
            yield self._encode(self._decoder.decode(data[:good]))
            if final and not data:
                raise Unreadable(
                    f"the input ends inside a {self._name} character", "its rest", incomplete=True
                ) from None
            raise undecodable(self._name, error.object[error.start]) from None
        yield self._encode(text)

    def _weigh_charset(self, data: bytes, final: bool) -> tuple[bytes, bytes]:
        """What is ASCII at the start of `data`, and what follows once that has told."""
        if data.isascii():
            return data, b""
        length = len(data) - len(_ASCII.sub(b"", data, count=1))
        plain, self._head = data[:length], data[length:]
        try:
            is_utf8 = bool(codecs.utf_8_decode(self._head[:4], "strict", final)[0])
            if not is_utf8:
                return plain, b""  # Its rest is still to come.
        except UnicodeDecodeError as error:
            is_utf8 = error.start > 0
        self._in_doubt, self._head = False, b""
        self._use("utf-8" if is_utf8 else str(self._name))
        return plain, data[length:]

    def _detect(self, head: bytes, final: bool) -> str | None:
        if (
            not final
            and head[:1] in _MARK_STARTS
            and any(mark.startswith(head) and mark != head for mark in _MARKS)
        ):
            return None
        marked = _marked(head)[1]
        name = self._encoding or marked or self._declared()
        if name in _NO_BYTE_ORDER:
            if marked and marked.startswith(name):
                return marked
            return f"{name}-{'be' if head.startswith(bytes(1)) else 'le'}"
        name = name or _by_zeros(head, final)
        if self._has_damage and name and not (self._encoding or marked or self._charset):
            return _if_borne_out(name, head, final)
        return name

    def _declared(self) -> str | None:
        if not self._charset:
            return None
        if (name := codec_name(self._charset)) is None:
            raise Unreadable(
                f"the response's charset, {self._charset[:40]!r}, is unknown; "
                'name the right one, as in encoding="utf-8"',
                "a known charset",
            )
        return name

    def _send_ahead(self) -> bytes:
        """A first byte in ASCII is the same character in every encoding still possible."""
        if self._sent_ahead or not b"\x01" <= self._head[:1] <= b"\x7f":
            return b""
        self._sent_ahead = 1
        return self._head[:1]

    def _start(self, name: str) -> bytes:
        head, self._head = self._head, b""
        mark, marked = _marked(head)
        head = head[len(mark) :] if marked == name else head
        self.mark_length = len(mark) if marked == name == "utf-8" else 0
        self._in_doubt = name in _DEFAULT_CHARSETS and not self._encoding
        if not self._in_doubt:
            self._use(name)
        if self._decoder is None:
            head, self._sent_ahead = head[self._sent_ahead :], 0
        return head

    def _use(self, name: str) -> None:
        self._name = name
        if name != "utf-8" or self._errors != "strict":
            self._decoder = codecs.getincrementaldecoder(name)(self._errors)

    def _encode(self, text: str) -> bytes:
        if self._sent_ahead and text:
            text, self._sent_ahead = text[1:], 0
        return as_utf8(text)


def _marked(head: bytes) -> tuple[bytes, str | None]:
    if head[:1] not in _MARK_STARTS:
        return b"", None
    return next(((m, name) for m, name in _MARKS.items() if head.startswith(m)), (b"", None))


def _by_zeros(head: bytes, final: bool) -> str | None:
    """JSON starts with an ASCII character, which wide encodings pad with zeros."""
    if len(head) < 2:
        return "utf-8" if final else None
    if head[0] == 0:
        return "utf-32-be" if head[1] == 0 else "utf-16-be"
    if head[1] != 0:
        return "utf-8"
    if len(head) < 4 and not final:
        return None
    return "utf-32-le" if head[2:4] == bytes(2) else "utf-16-le"


def _if_borne_out(name: str, head: bytes, final: bool) -> str | None:
    """A wide encoding counts only if its first two characters can start JSON."""
    width = {"utf-16": 2, "utf-32": 4}.get(name[:6])
    if width is None:
        return name
    if len(head) < 2 * width and not final:
        return None
    text = head[: 2 * width].decode(name, "replace")
    return name if re.fullmatch(r'"[^\0]|[\t-~]{1,2}', text) else "utf-8"
