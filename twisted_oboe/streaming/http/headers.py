"""A request's headers: the caller's, ours, and which of them an origin may see.

No message here shows a header or a login, as any may be a secret.
"""

import base64
import re
from collections.abc import Iterable, Mapping
from typing import Any

from twisted.web.http_headers import Headers

from ...input.formats import accept_encoding
from ...version import __version__

TOKEN = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")

GivenHeaders = Headers | Mapping[Any, Any] | None

_HARMLESS = (
    b"accept",
    b"accept-encoding",
    b"accept-language",
    b"cache-control",
    b"last-event-id",
    b"user-agent",
)


def as_headers(headers: GivenHeaders) -> Headers:
    """A copy, as they are added to."""
    if isinstance(headers, Headers):
        return headers.copy()
    if not isinstance(headers, Mapping | None):
        raise TypeError(f"headers must be a dict or Headers, not {type(headers).__name__}")
    copy = Headers()
    for name, value in (headers or {}).items():
        if not TOKEN.fullmatch(name.decode("latin-1") if isinstance(name, bytes) else name):
            raise ValueError("a header's name has a character that HTTP does not allow there")
        values = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(each, str | bytes) for each in values):
            raise TypeError(f"the value of the header {name!r} must be str or bytes")
        copy.setRawHeaders(name, values)
    return copy


def parse_header_lines(lines: Iterable[str]) -> dict[str, list[str]]:
    """`Name: value`, or as in curl `Name;` for an empty one."""
    headers: dict[str, list[str]] = {}
    for line in filter(None, map(str.strip, lines)):
        name, colon, value = line.partition(":")
        if not (colon or name.endswith(";")):
            raise ValueError("a header is 'Name: value', or 'Name;' for an empty one")
        headers.setdefault(name.removesuffix(";").strip().lower(), []).append(value.strip())
    return headers


def home_headers(given: GivenHeaders, auth: Any, login_in_url: Any = None) -> Headers:
    """For the first origin. `auth` beats an Authorization header, and that the URL's user."""
    headers = as_headers(given)
    for name, value in (
        (b"user-agent", f"twisted-oboe/{__version__}"),
        (b"accept", "*/*"),
        (b"accept-encoding", accept_encoding()),
    ):
        if not headers.hasHeader(name):
            headers.setRawHeaders(name, [value.encode()])
    if login := auth or (None if headers.hasHeader(b"authorization") else login_in_url):
        headers.setRawHeaders(b"authorization", [basic(login)])
    return headers


def for_strangers(headers: Headers) -> Headers:
    """Those of the caller's headers that may go to another origin."""
    return Headers({k: v for k, v in headers.getAllRawHeaders() if k.lower() in _HARMLESS})


def basic(login: Any) -> bytes:
    parts = list(login) if isinstance(login, tuple | list) else []
    if len(parts) != 2 or not all(isinstance(part, str | bytes) for part in parts):
        raise TypeError("auth must be a user and a password, as str or bytes")
    encoded = (p.encode(errors="surrogateescape") if isinstance(p, str) else p for p in parts)
    return b"Basic " + base64.b64encode(b":".join(encoded))


def header_text(headers: Headers, name: bytes) -> str:
    return b",".join(headers.getRawHeaders(name, [])).decode("latin-1")
