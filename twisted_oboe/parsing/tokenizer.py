"""`Tokenizer`: the tokens of the Python engine's lexer, as calls of a listener's methods."""

import io
from typing import Any, Unpack

from ..engine.contract import Fault, Position, Reason
from ..engine.lexer import NOWHERE, Lexer, Token
from ..input.faults import Unreadable, cut_short
from ..input.framing import BadRecord, Notice, Piece, Pieces, Resumption
from ..input.intake import STEP, Chunk, Description, Intake, as_chunk
from ..options import TokenKeywords, lists_options, parse_options, require_count
from .warner import Warner

_CONTAINER_EVENTS = {
    Token.OPEN_OBJECT: "open_object",
    Token.OPEN_ARRAY: "open_array",
    Token.CLOSE_OBJECT: "close_object",
    Token.CLOSE_ARRAY: "close_array",
}
_NUMBER_STARTS = b"-0123456789"
_PATH_KEY_LENGTH = 1024


class Tokenizer:
    """Calls those methods of `ITokenListener` that `listener` has, as the tokens are read.

    With `max_string_buffer` or `buffer_on_chunk`, keys and strings come in pieces. With
    `parse_numbers=False`, numbers come as their text.
    """

    @lists_options(TokenKeywords)
    def __init__(
        self,
        listener: object,
        *,
        max_string_buffer: int | None = None,
        buffer_on_chunk: bool = False,
        parse_numbers: bool = True,
        **options: Unpack[TokenKeywords],
    ) -> None:
        if max_string_buffer is not None:
            require_count("max_string_buffer", max_string_buffer)
        if "keep" in options:
            raise TypeError("unknown option 'keep'; a Tokenizer keeps nothing")
        for name in ("on_invalid", "error", "until"):
            if options.get(name) is not None:
                raise TypeError(f"unknown option {name!r}; a Tokenizer gives every token")
        self._warner = Warner()
        self._listener = listener
        self._piece_length = max_string_buffer
        self._on_chunk = buffer_on_chunk
        self._buffering = buffer_on_chunk or max_string_buffer is not None
        self._parse_numbers = parse_numbers
        self._intake = Intake(parse_options(options), Description(), STEP, Resumption(), False)
        self._settings = self._intake.settings
        self._lexer = Lexer(self._settings)
        self._span = (0, 0)
        self._path: list[Any] = [-1]  # starts at the top; None is an object between its members
        self._quoted: str | None = None  # "key" or "string", while inside one
        self._text_from = 0
        self._unsent = io.StringIO(newline="")
        self._refusal: BaseException | None = None  # what any further call raises
        self._result: tuple[Any] | None = None

    @property
    def depth(self) -> int:
        """How many containers are open. It changes before an open or a close event."""
        return len(self._lexer.open)

    @property
    def span(self) -> tuple[int, int]:
        """The current token's start and end as byte offsets, as far as it has been read."""
        start, end = (self._intake.locate(Position(at, 1, 1)).offset for at in self._span)
        return start, end

    def feed(self, data: Chunk) -> None:
        """Read a chunk. An error in the input is raised after the events before it."""
        self._read(self._intake.pieces(as_chunk(data)), self._on_chunk)

    def close(self) -> Any:
        """End the input, and return what the listener's `end` returns."""
        if self._result is None:
            self._read(self._last_pieces(), False)
            self._refusal = ValueError("feed() after close(); a Tokenizer reads one input")
            self._span = (self._lexer.fed, self._lexer.fed)
            self._result = (self._emit("end"),)
        return self._result[0]

    def _last_pieces(self) -> Pieces:
        yield from self._intake.last_pieces()
        if self._intake.is_in_event and self._lexer.in_value:
            raise cut_short()
        yield Piece(b"", last=True)
        if not self._settings.indexed and self._path == [-1]:
            raise Unreadable("the input is empty", "a value", incomplete=True)

    def _read(self, pieces: Pieces, flush: bool) -> None:
        if self._refusal is not None:
            raise self._refusal
        self._refusal = RuntimeError("a Tokenizer cannot be fed by its own listener")
        try:
            for piece in pieces:
                if isinstance(piece, BadRecord):
                    raise self._intake.error_of(piece, self._path[0] + 1)
                if isinstance(piece, Notice):
                    self._warner.tell(piece)
                elif isinstance(piece, Piece):
                    self._read_piece(piece)
            if flush and self._quoted:
                self._send_text("", flush=True)
        except (Fault, Unreadable) as trouble:
            keys = self._path[0 if self._settings.indexed else 1 :]
            path = tuple(key for key in keys if key not in (None, -1))
            self._refusal = self._intake.error(
                trouble, self._lexer.end_position(), path, self.depth
            )
            raise self._refusal from None
        except BaseException as error:
            self._refusal = error
            raise
        self._refusal = None

    def _read_piece(self, piece: Piece) -> None:
        lexer = self._lexer
        lexer.keep_from = self._text_from if self._quoted else NOWHERE
        lexer.feed(piece.data, piece.last)
        while (token := lexer.next()) not in (Token.MORE, Token.END):
            self._span = (lexer.start, lexer.offset)
            self._token(token)
        if self._quoted and self._buffering:
            self._span = (lexer.start, lexer.offset)
            text, self._text_from = lexer.decode_so_far(self._text_from)
            self._send_text(text, flush=False)
        if self._quoted:
            held = lexer.fed - self._text_from + self._unsent.tell()
            if held > self._settings.max_held_bytes:
                lexer.refuse(Reason.MAX_HELD_BYTES)

    def _token(self, token: Token) -> None:
        lexer = self._lexer
        if token is Token.BEGIN:
            self._begin()
        elif token in _CONTAINER_EVENTS:
            if self.depth < len(self._path):
                self._path.pop()
            else:
                self._path.append(None if token is Token.OPEN_OBJECT else -1)
            self._emit(_CONTAINER_EVENTS[token])
        elif token in (Token.OPEN_KEY, Token.OPEN_STRING):
            self._quoted = "key" if token is Token.OPEN_KEY else "string"
            self._text_from = lexer.offset
            if token is Token.OPEN_KEY:
                self._path[-1] = ""
            self._emit(f"open_{self._quoted}")
        elif token in (Token.KEY, Token.STRING):
            self._close_quoted(lexer.decode(self._text_from, lexer.offset - 1))
        elif token is Token.NUMBER and not self._parse_numbers:
            self._emit("buffer_number", lexer.source(lexer.start, lexer.offset).decode())
        else:
            self._emit("value", lexer.scalar(token))

    def _begin(self) -> None:
        start = self._lexer.start
        if isinstance(self._path[-1], int):
            self._path[-1] += 1
        if self._lexer.source(start, start + 1) in _NUMBER_STARTS:
            self._span = (start, start + 1)
            self._emit("open_number")

    def _close_quoted(self, text: str) -> None:
        if self._buffering:
            self._send_text(text, flush=True)
            self._emit(f"close_{self._quoted}")
        else:
            self._note_key(text)
            self._emit("key" if self._quoted == "key" else "value", text)
        self._quoted = None

    def _send_text(self, text: str, flush: bool) -> None:
        self._note_key(text)
        self._unsent.write(text)
        length = self._piece_length
        if not flush and (length is None or self._unsent.tell() < length):
            return
        text = self._unsent.getvalue()
        length = length or len(text) or 1
        end = len(text) if flush else len(text) - len(text) % length
        self._unsent.seek(0)
        self._unsent.truncate()
        self._unsent.write(text[end:])
        for start in range(0, end, length):
            self._emit(f"buffer_{self._quoted}", text[start : start + length])

    def _note_key(self, text: str) -> None:
        if self._quoted == "key":
            self._path[-1] += text[: _PATH_KEY_LENGTH - len(self._path[-1])]

    def _emit(self, event: str, *arguments: object) -> Any:
        method = getattr(self._listener, event, None)
        return None if method is None else method(*arguments)
