"""Errors in the words of the command line."""

import re

from ..errors import OboeError
from .flags import flag_of

_AS_FLAGS = [
    (r"lenient=True", "--lenient"),
    (r'\b(framing|encoding|proxy)="([\w-]+)"', r"--\1 \2"),
    (r'encoding_errors="replace"', "--encoding-errors replace"),
    (r"on_invalid=", "--skip-invalid"),
    (r"sample=", "--sample"),
    (r"where= reads", "--where reads"),
    (r"\b(error|until)=(?= with| asks|\"\[DONE)", r"--\1"),
    (r"events=(\[\.\.\.\])?", "--events"),
    (r"say where to with .*", "to accept gaps and repeats, pass --reconnect-anyway"),
    (r"reconnect=", "--reconnect"),
    (r"client_cert=", "--cert"),
    (
        r"pass keep=False or return DROP; match smaller nodes",
        "pick smaller nodes, as in '!.items.*' (see --shape)",
    ),
    (r"read a long string with text\(\); ", ""),
    (r"pass parse_int=, or .*", "pass --raw, or set PYTHONINTMAXSTRDIGITS"),
    (r"ca_file=", "--cacert"),
    (r"\(idle_timeout\)", "(--idle-timeout)"),
    (r"\(timeout\)", "(--timeout)"),
]
_JQ_PATH = r'(?:\.?(?:[\w-]++|"[^"]*"|\[(?:\d*|"[^"]*")\])\??)*'


def in_flags(message: str) -> str:
    """The library's advice, as it is spelled on the command line."""
    for pattern, replacement in _AS_FLAGS:
        message = re.sub(pattern, replacement, message)
    return re.sub(r"limits=Limits\((\w+)=\.\.\.\)", lambda found: flag_of(found[1]), message)


def explained(error: BaseException) -> str:
    if isinstance(error, OSError):
        return str(error.strerror or error)
    if isinstance(error, RecursionError):
        return "a node is nested too deeply to be written out; pass --raw"
    if isinstance(error, OboeError | ValueError):
        return in_flags(str(error))
    return f"{type(error).__name__}: {error}"


def jq_hint(text: str) -> str | None:
    """Our spelling of what looks like a filter of jq."""
    if not (re.match(r"\.(?![./])", text) or "[]" in text):
        return None
    path = re.sub(r"\s*\|\s*(?=\.)", "", text.strip()).removeprefix("!").removesuffix(".")
    if not re.fullmatch(_JQ_PATH, path):
        return (
            "this is not jq; filter as in --where '@.n > 1' or '$.items[?@.n > 1]', "
            "and pick with --fields"
        )
    steps = re.findall(r'[\w-]+|"[^"]*"|\[(?:\d*|"[^"]*")\]', path)
    spelled = (
        ".*" if step == "[]" else {"[": "%s", '"': "[%s]"}.get(step[0], ".%s") % step
        for step in steps
    )
    return f"jq's '{text}' is '!{''.join(spelled)}' here"
