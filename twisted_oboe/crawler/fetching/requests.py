"""A page's request: its URL, and the values that are set in its JSON body.

Those values ride in the fragment of the page's URL, so that they are part of its identity. So
does a *tag*, which keeps apart the pages of named resources and of different parents.
"""

import copy
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote, unquote_plus

from ...json_lines import exact_loads, json_text


@dataclass(frozen=True, slots=True)
class PageRequest:
    url: str
    values: dict[str, Any]  # by JSON Pointer, and under "" the tag

    @classmethod
    def of(cls, identity: str) -> "PageRequest":
        url, _, fragment = identity.partition("#")
        return cls(url, exact_loads(unquote(fragment)) if fragment else {})

    @property
    def identity(self) -> str:
        if not self.values:
            return self.url
        text = json_text(dict(sorted(self.values.items())))
        return f"{self.url}#{quote(text, safe='/:,', errors='backslashreplace')}"

    def leading_to(self, url: str) -> str:
        """The identity of a page that this one links to."""
        return PageRequest(url, {"": self.values[""]}).identity if "" in self.values else url

    def get(self, param: str, body: Any) -> Any:
        if param.startswith("/"):
            container, key = _place(self.body(body), param)
            return container.get(key) if isinstance(container, dict) else container[key]
        pairs = (pair.partition("=") for pair in self.url.partition("?")[2].split("&"))
        return next((unquote_plus(v) for k, _, v in pairs if unquote_plus(k) == param), None)

    def setting(self, param: str, value: Any) -> "PageRequest":
        """All else stays byte for byte."""
        if param.startswith("/"):
            return PageRequest(self.url, self.values | {param: value})
        if isinstance(value, dict | list):
            raise ValueError(f"the value for the parameter {param!r} is an object or an array")
        text = value if isinstance(value, str) else json_text(value)
        new = f"{quote(param, safe='[]')}={quote(text, safe='', errors='surrogatepass')}"
        path, _, query = self.url.partition("?")
        pairs = query.split("&") if query else []
        names = [unquote_plus(pair.partition("=")[0]) for pair in pairs]
        kept = [pair for pair, name in zip(pairs, names, strict=True) if name != param]
        kept.insert(names.index(param) if param in names else len(kept), new)
        return PageRequest(f"{path}?{'&'.join(kept)}", self.values)

    def body(self, template: Any) -> Any:
        body = copy.deepcopy(template)
        for pointer, value in self.values.items():
            if pointer:
                container, key = _place(body, pointer)
                container[key] = value
        return body


def _place(body: Any, pointer: str) -> tuple[Any, Any]:
    """The container that a JSON Pointer ends in, and its key. Missing objects are made."""
    tokens = [token.replace("~1", "/").replace("~0", "~") for token in pointer.split("/")[1:]]
    key: Any
    for left, key in zip(range(len(tokens) - 1, -1, -1), tokens, strict=True):
        if isinstance(body, list) and key.isdecimal() and int(key) < len(body):
            key = int(key)
        elif not isinstance(body, dict):
            raise ValueError(f"the JSON Pointer {pointer} does not fit the body given as json=")
        if left:
            if isinstance(body, dict) and body.get(key) is None:
                body[key] = {}
            body = body[key]
    return body, key
