"""Private: a value as one line of JSON, for the command and the crawler's sink."""

import json
import re

from .input.encoding import as_utf8

_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode
# Possessive, as a repeat that can backtrack needs memory for each of its steps.
_STRING_OR_INFINITY = re.compile(r'"(?:[^"\\]++|\\.)*+"|Infinity')


def json_line(value: object, *, lenient: bool = False) -> bytes:
    text = _encode(value)
    if "Infinity" in text and not lenient:
        # A number too big for a float was JSON when it came in, so it must leave as JSON.
        text = _STRING_OR_INFINITY.sub(lambda m: "1e999" if m[0] == "Infinity" else m[0], text)
    return as_utf8(text) + b"\n"
