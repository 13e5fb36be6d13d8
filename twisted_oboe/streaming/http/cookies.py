"""Cookies, byte for byte. Twisted's own agent for them fails on any that is not ASCII."""

from collections.abc import Mapping
from email.message import Message
from http.cookiejar import CookieJar
from types import SimpleNamespace
from typing import Any
from urllib.request import Request

from twisted.web.http_headers import Headers

from .urls import origin_text


class Cookies:
    """As in treq, a mapping is for the `home` origin, and a caller's jar is left as it is."""

    def __init__(self, home: str, given: CookieJar | Mapping[str, str] | None = None) -> None:
        self._home = home
        self._jar = CookieJar()
        self._plain: dict[str, str] = {}
        if isinstance(given, CookieJar):
            for cookie in given:
                self._jar.set_cookie(cookie)
        else:
            self._plain = dict(given or {})

    def add_to(self, headers: Headers, url: str) -> None:
        if headers.hasHeader(b"cookie"):
            return
        request = Request(url)
        self._jar.add_cookie_header(request)
        pairs = [_as_sent(pair) for pair in request.get_header("Cookie", "").split("; ") if pair]
        if origin_text(url) == self._home:
            names = {pair.partition(b"=")[0].decode(errors="replace") for pair in pairs}
            pairs += (f"{k}={v}".encode() for k, v in self._plain.items() if k not in names)
        if pairs:
            headers.setRawHeaders(b"cookie", [b"; ".join(pairs)])

    def take_from(self, headers: Headers, url: str) -> None:
        message = Message()
        for value in headers.getRawHeaders(b"set-cookie", []):
            message["Set-Cookie"] = value.decode("latin-1")
        if len(message):
            response: Any = SimpleNamespace(info=lambda: message)
            self._jar.extract_cookies(response, Request(url))


def _as_sent(text: str) -> bytes:
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError:
        return text.encode()
