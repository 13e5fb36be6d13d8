"""From a pattern of any kind to a program, refusing what a kind of listener cannot do."""

import enum
import functools
import re

from .oboe_syntax import read_oboe_pattern, refuse
from .program import Capture, Child, Duck, Program
from .steps import Steps

Pattern = str | Steps

_JSONPATH = re.compile(r"\$(?:[.\[ \t\r\n]|\Z)")
_QUOTED_OR_MARK = re.compile(r"""  "(?:[^"\\]|\\.)*"  |  '(?:[^'\\]|\\.)*'  | [${] """, re.X | re.S)


class Use(enum.Enum):
    """What a listener wants of the nodes that its pattern matches."""

    NODE = "node"
    RAW = "raw"
    PATH = "path"
    PARTIAL = "partial"
    TEXT = "text"
    FIELDS = "fields"
    GLIMPSE = "glimpse"  # a scalar, or just `dict` or `list`; for the command

    # An enum's own hash is written in Python, and this one is in the key of each cache.
    __hash__ = object.__hash__


def compile_pattern(pattern: Pattern | Program, use: Use) -> Program:
    if isinstance(pattern, Program):
        return pattern
    if isinstance(pattern, Steps):
        return Program(pattern._operations)
    if not isinstance(pattern, str):
        raise TypeError(f"a pattern is a str or steps from ROOT, not {type(pattern).__name__}")
    return _compile_text(pattern, use)


@functools.lru_cache(maxsize=512)
def _compile_text(pattern: str, use: Use) -> Program:
    if _JSONPATH.match(pattern):
        # Imported here, since most programs never pay for it.
        from .jsonpath_syntax import read_jsonpath

        return Program(read_jsonpath(pattern), repeats=True)
    operations = read_oboe_pattern(pattern)
    if isinstance(operations[-1], Duck) and use in (Use.PATH, Use.TEXT):
        why = "its keys are not read yet" if use is Use.PATH else "it is no string"
        problem = f"a {use.value} listener cannot end in a duck, as {why}; use node()"
        refuse(pattern, _last(pattern, "{"), problem)
    if Capture() in operations:
        at = operations.index(Capture())
        of_ancestor = any(isinstance(operation, Child) for operation in operations[at:])
        if of_ancestor and use in (Use.RAW, Use.TEXT, Use.FIELDS):
            problem = f"'$' picks an unfinished container, which has no {use.value} form; remove it"
            refuse(pattern, _last(pattern, "$"), problem)
        if use is Use.PATH or not of_ancestor:
            del operations[at]
    return Program(operations)


def _last(pattern: str, mark: str) -> int:
    return max(found.start() for found in _QUOTED_OR_MARK.finditer(pattern) if found[0] == mark)
