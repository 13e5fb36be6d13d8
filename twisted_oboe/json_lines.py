"""Private: values as JSON, for the command, `relay` and the crawler's sinks."""

import json
import os
import re
from decimal import Decimal
from typing import Any, Self

from .input.encoding import as_utf8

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


def exact_loads(text: str | None) -> Any:
    return json.loads(text or "null", parse_float=exact_float)


def _marked(value: object) -> str:
    if not isinstance(value, Decimal):
        raise TypeError(f"a value of type {type(value).__name__} cannot be written as JSON")
    return f"{_MARK}{value!s}"


_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, default=_marked).encode


def json_text(value: object, *, lenient: bool = False) -> str:
    text = _encode(value)
    if _MARK in text:
        text = _MARKED.sub(r"\1", text)
    if "Infinity" in text and not lenient:
        # JSON has no such word, but a number too big for a float is read as one.
        text = _STRING_OR_INFINITY.sub(lambda m: "1e999" if m[0] == "Infinity" else m[0], text)
    return text


def json_line(value: object, *, lenient: bool = False) -> bytes:
    return as_utf8(json_text(value, lenient=lenient)) + b"\n"
