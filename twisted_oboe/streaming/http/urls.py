"""What is asked of a URL: whether it can be fetched, its origin, and a form fit to be shown."""

import functools
import re
import string
from typing import NamedTuple
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

_PORTS = {"http": 80, "https": 443}
# Most links and URLs are like these, and need none of the slow general rules.
_PLAIN_PATH = re.compile(r"(?:/[\w~%-][\w~%.-]*)+/?(?:\?[\w~%.=&+-]+)?", re.ASCII)
_PLAIN_URL = re.compile(r"https?://[a-z0-9.-]+(?::[0-9]+)?/[^?#\s]*")
_HOST = re.compile(r"[\w.-]+|[0-9a-f:.]+")


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address.removesuffix(f':{_PORTS[self.scheme]}')}"


def origin_of(url: str) -> Origin | None:
    """`None` unless this is a well-formed http(s) URL."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return None
    return _origin(parts.scheme, parts.netloc.rpartition("@")[2])


@functools.lru_cache(maxsize=256)
def _origin(scheme: str, host_and_port: str) -> Origin | None:
    try:
        parts = SplitResult(scheme, host_and_port, "", "", "")
        host, port = parts.hostname or "", parts.port
        if not host.isascii():
            host = _as_ascii(host)
    except ValueError:
        return None
    if parts.scheme not in _PORTS or not _HOST.fullmatch(host) or port == 0:
        return None
    return Origin(parts.scheme, host, port or _PORTS[parts.scheme])


def _as_ascii(host: str) -> str:
    # Python's own codec follows an older standard, under which some names are another host.
    import idna

    return idna.encode(host, uts46=True).decode()


def normalized(url: str) -> str:
    """The URL as it is requested: ASCII, with no user, password or fragment.

    The host that is checked is the one that is written, so no other parser can read another.
    """
    origin = origin_of(url)
    if origin is None:
        raise ValueError("not a well-formed http(s) URL")
    parts = urlsplit(url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    return f"{origin}{quote(target, safe=string.punctuation, errors='surrogatepass')}"


def origin_text(url: str) -> str:
    """`str(origin_of(url))`, quickly, for a URL that is normalized."""
    return url[: url.index("/", len("https://"))]


def credentials_in(url: str) -> tuple[str, str] | None:
    parts = urlsplit(url)
    if parts.username is None:
        return None
    return unquote(parts.username), unquote(parts.password or "")


def resolved(base: str, reference: str | bytes) -> str | None:
    """The normalized URL that a link leads to, or `None` if that cannot be fetched.

    `base` is normalized.
    """
    if isinstance(reference, bytes):
        reference = quote(reference.strip(), safe=string.punctuation)
    if _PLAIN_PATH.fullmatch(reference):
        return origin_text(base) + reference
    try:
        return normalized(urljoin(base, reference.strip()))
    except ValueError:
        return None


def redacted(url: str) -> str:
    """The URL without its user, password and query, any of which may be a secret."""
    if plain := _PLAIN_URL.match(url):
        return plain[0]
    origin = origin_of(url)
    return "the server" if origin is None else f"{origin}{urlsplit(url).path}"
