"""Where links come from: matched nodes, URL templates and the Link header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from twisted.web.http_headers import Headers

from ...json_lines import Digits
from ...patterns.compiler import Pattern, Use, compile_pattern

_FIELD = re.compile(r"\{([^{}]*)\}")
_QUOTED = rb'"(?:[^"\\]|\\.)*+"'
_LINK = re.compile(rb'<([^<>]*+)>((?:[^,"<]|' + _QUOTED + rb")*+)")
_PARAMETER = re.compile(rb";\s*+([^\s=;]++)\s*+=\s*+(" + _QUOTED + rb"|[^\s;]*+)")


@dataclass(frozen=True)
class Follow:
    """A rule whose matches are links.

    In `template`, `{}` stands for the match and `{key}` for that member of it, each escaped.
    """

    pattern: Pattern
    template: str | None = None

    def __post_init__(self) -> None:
        compile_pattern(self.pattern, Use.NODE)
        if self.template is not None and not _FIELD.search(self.template):
            raise ValueError("a URL template needs {} for the match, or {key} for a member of it")


def link_of(rule: Follow, node: object) -> str | None:
    """The link that a match stands for, or `None` if it is unfit to be one."""
    if rule.template is None:
        return node if isinstance(node, str) else None
    return filled(rule.template, node)


def names_in(template: str) -> list[str]:
    return _FIELD.findall(template)


def filled(template: str, node: object, may_be_whole: bool = False) -> str | None:
    """If it `may_be_whole`, a template that is one field alone is that link as it is."""
    if may_be_whole and (whole := _FIELD.fullmatch(template)) and isinstance(node, dict):
        link = node.get(whole[1])
        return link if isinstance(link, str) else None
    parts = _FIELD.split(template)
    for index in range(1, len(parts), 2):
        value = node
        if key := parts[index]:
            value = node.get(key) if isinstance(node, dict) else None
        # No escape keeps the two dot segments from moving along a path.
        if type(value) not in (str, int, float, Digits) or value in ("", ".", ".."):
            return None
        parts[index] = quote(str(value), safe="", errors="surrogatepass")
    return "".join(parts)


def next_links(headers: Headers) -> Iterator[bytes]:
    """The targets of `Link: <...>; rel="next"`, as RFC 8288 has them."""
    for value in headers.getRawHeaders(b"link", []):
        for target, parameters in _LINK.findall(value):
            relations = (v for name, v in _PARAMETER.findall(parameters.lower()) if name == b"rel")
            if b"next" in next(relations, b"").strip(b'"').split():
                yield target
