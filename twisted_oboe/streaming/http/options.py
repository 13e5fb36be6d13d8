"""How servers are reached: the same options for streams, the crawler and both commands."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

from .urls import Origin, credentials_in, origin_of

FilePath = str | os.PathLike[str]

# For both commands: each flag, what it takes, and its help.
FLAGS = {
    "proxy": ("URL", "an HTTP proxy, or 'env' for http_proxy, https_proxy and no_proxy"),
    "cacert": ("FILE", "the certificate authorities to trust, as PEM"),
    "cert": ("FILE", "a client certificate as PEM, for the first origin"),
    "key": ("FILE", "its private key, if that is not in the same file"),
    "unix-socket": ("PATH", "connect here, whatever the URL's host"),
}


class ConnectionKeywords(TypedDict, total=False):
    proxy: str | None
    ca_file: FilePath | None
    client_cert: FilePath | tuple[FilePath, FilePath] | None
    unix_socket: FilePath | None


class Proxy(NamedTuple):
    origin: Origin
    login: tuple[str, str] | None


@dataclass(frozen=True, repr=False)
class ConnectionOptions:
    proxy: str | None = None
    ca_file: str | None = None
    client_cert: tuple[str, str] | None = None
    unix_socket: str | None = None

    def proxy_for(self, origin: Origin) -> Proxy | None:
        url = proxy_in_environment(origin) if self.proxy == "env" else self.proxy
        return None if url is None else _proxy(url)


def take_connection_options(keywords: dict[str, Any], own_client: bool) -> ConnectionOptions:
    """Take them out of `keywords`. `own_client` is whether the caller gave an agent or a pool."""
    given = {name: keywords.pop(name, None) for name in ConnectionKeywords.__annotations__}
    named = [name for name, value in given.items() if value is not None]
    if named and own_client:
        raise ValueError(
            f"{named[0]}= is for our own connections, and cannot go with agent= or pool="
        )
    proxy, cert = given["proxy"], given["client_cert"]
    if proxy is not None and given["unix_socket"] is not None:
        raise ValueError("proxy= and unix_socket= cannot go together")
    if proxy not in (None, "env"):
        _proxy(proxy)
    if cert is not None:
        first, second = cert if isinstance(cert, tuple | list) else (cert, cert)
        cert = (os.path.abspath(first), os.path.abspath(second))
    ca_file, socket = (
        given[name] and os.path.abspath(given[name]) for name in ("ca_file", "unix_socket")
    )
    return ConnectionOptions(proxy, ca_file, cert, socket)


def keywords_of_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    if flags["key"] and not flags["cert"]:
        raise ValueError("--key needs --cert")
    keywords = {
        "proxy": flags["proxy"],
        "ca_file": flags["cacert"],
        "client_cert": flags["cert"] and (flags["cert"], flags["key"] or flags["cert"]),
        "unix_socket": flags["unix-socket"],
    }
    return {name: value for name, value in keywords.items() if value is not None}


def proxy_in_environment(origin: Origin) -> str | None:
    from urllib import request

    proxies = request.getproxies_environment()
    bypass = request.proxy_bypass_environment  # type: ignore[attr-defined]
    if origin.scheme not in proxies or bypass(f"{origin.host}:{origin.port}", proxies):
        return None
    return proxies[origin.scheme]


def _proxy(url: object) -> Proxy:
    if isinstance(url, str):
        url = url if "://" in url else f"http://{url}"
        if (origin := origin_of(url)) is not None and origin.scheme == "http":
            return Proxy(origin, credentials_in(url))
    raise ValueError('a proxy is "http://[user:password@]host:port", or "env"')
