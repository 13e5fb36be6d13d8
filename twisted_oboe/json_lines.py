"""Private: values as JSON, for the command, `relay` and the crawler's sinks."""

import json
import os
import re
from decimal import Decimal
from typing import Any, Self

from .engine.choice import short_cut
from .input.encoding import as_utf8, storable

PADDING = b" " * 32  # after a block of rows, for the C engine to read ahead

_LONGEST_INT = 640  # Python may refuse to convert more digits
_SAFE_LENGTH = 15  # so many digits survive a float
# The encoder has no way to write a number's own text, so that goes as a string which starts so.
_MARK = os.urandom(12).hex()
_MARKED = re.compile(f'"{_MARK}([^"]*)"')
# Possessive, as a repeat that can backtrack needs memory for each of its steps.
_STRING_OR_INFINITY = re.compile(r'"(?:[^"\\]++|\\.)*+"|Infinity')


class Digits(Decimal):
    """A number that a float would round, with its text."""

    text: str

    def __new__(cls, text: str) -> Self:
        try:
            number = super().__new__(cls, text)
        except ArithmeticError:  # Its exponent is out of even a Decimal's range.
            number = super().__new__(cls, float(text))
        number.text = text
        return number

    def __str__(self) -> str:
        return self.text


def exact_float(text: str) -> float | Digits:
    """A `parse_float` that loses nothing."""
    number = float(text)
    if (len(text) <= _SAFE_LENGTH and "e" not in text.lower()) or repr(number) == text:
        return number
    digits = Digits(text)
    return number if digits.is_finite() and Decimal(repr(number)) == digits else digits


def exact_int(text: str) -> int | Digits:
    return int(text) if len(text) <= _LONGEST_INT else Digits(text)


_decode = json.JSONDecoder(parse_float=exact_float).decode


def exact_loads(text: str | None) -> Any:
    return _decode(text) if text else None


def _marked(value: object) -> str:
    if not isinstance(value, Decimal):
        raise TypeError(f"a value of type {type(value).__name__} cannot be written as JSON")
    return f"{_MARK}{value!s}"


def _number_or_marked(value: object) -> object:
    return f"{_MARK}{value.decode()}" if isinstance(value, bytes) else _marked(value)


_encode, _encode_with_texts = (
    json.JSONEncoder(ensure_ascii=False, check_circular=False, default=default).encode
    for default in (_marked, _number_or_marked)
)


def json_text(value: object, *, lenient: bool = False, has_number_texts: bool = False) -> str:
    """With `has_number_texts`, `bytes` stand for a number as its input spelled it."""
    text = (_encode_with_texts if has_number_texts else _encode)(value)
    if _MARK in text:
        text = _MARKED.sub(r"\1", text)
    if "Infinity" in text and not lenient:
        # JSON has no such word, but a number too big for a float is read as one.
        text = _STRING_OR_INFINITY.sub(lambda m: "1e999" if m[0] == "Infinity" else m[0], text)
    return text


def respelled(value: object) -> str:
    """The text of a value whose numbers have their digits, with each laid out as usual."""
    text = json_text(value, lenient=True, has_number_texts=True)
    return _encodable(json.loads(text, parse_float=exact_float, parse_int=exact_int))


def _encodable(value: object) -> str:
    return storable(json_text(value, lenient=True))


def json_lines(values: tuple[object, ...]) -> bytes:
    def encoded(value: object) -> bytes:
        return as_utf8(json_text(value))

    if write := short_cut("json_lines"):
        return bytes(write(values, encoded, False))
    return b"".join(encoded(value) + b"\n" for value in values)


def block_of(rows: tuple[object, ...]) -> bytes:
    """See `tables/rows.py`. A row that is `bytes` is its own text, as is a number in a row."""

    def encoded(row: object) -> bytes:
        if isinstance(row, bytes):
            return row
        return as_utf8(json_text(row, lenient=True, has_number_texts=True))

    if write := short_cut("json_lines"):
        return bytes(write(rows, encoded, True))
    return b"\n".join([*map(encoded, rows), PADDING])


def json_line(value: object) -> bytes:
    return json_lines((value,))


def quoted_start(value: object, length: int = 500) -> str:
    """For a message."""
    text = _encodable(value)
    return text if len(text) <= length else text[: length - 3] + "..."
