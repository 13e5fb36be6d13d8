"""The origins that may be fetched from, and what each of them is told."""

from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

from twisted.internet.defer import CancelledError, DeferredLock
from twisted.web.http_headers import Headers

from ...errors import CrawlError
from ...streaming.http.headers import GivenHeaders, for_strangers, home_headers
from ...streaming.http.urls import credentials_in, normalized, origin_of, origin_text
from ..config.options import each
from ..pages import Page
from ..waiting import log, settled

HeaderSource = GivenHeaders | Callable[[], Any]


class Origins:
    def __init__(
        self,
        urls: list[str],
        allow: Iterable[str] | str,
        headers: HeaderSource,
        auth: Any,
        cookies: bool,
    ) -> None:
        self.home = dict.fromkeys(origin_text(normalized(url)) for url in urls)
        self.guests = list(map(_allowed, each(allow)))
        self.generation = 0  # of the headers
        self._logins = {
            origin_text(normalized(u)): pair for u in urls if (pair := credentials_in(u))
        }
        self._auth = auth
        self._ask = headers if callable(headers) else None
        self._asking = DeferredLock()
        self._headers = self._by_origin(None if callable(headers) else headers)
        self._jars = _jars(self._headers) if cookies else {}

    def __contains__(self, origin: str) -> bool:
        return origin in self._headers

    @property
    def all(self) -> list[str]:
        return list(self._headers)

    def can_refresh(self, origin: str) -> bool:
        return self._ask is not None and origin in self.home

    async def open(self) -> None:
        if self._ask is not None:
            try:
                self._headers = self._by_origin(await settled(self._ask()))
            except (CancelledError, CrawlError):
                raise
            except Exception as error:
                # Only its type, as its text may hold the secret.
                raise CrawlError(f"asking for headers raised {type(error).__name__}") from error

    async def refresh(self, refused: int) -> None:
        """Ask for new headers, unless that was done after those of the `refused` generation."""
        async with self._asking:
            if self.generation == refused:
                try:
                    await self.open()
                except CrawlError as error:
                    log.warn("{error}; the old headers are kept", error=error)
                self.generation += 1

    def headers_for(self, page: Page, url: str, conditional: bool) -> Headers:
        headers = self._headers[page.origin].copy()
        if conditional and page.etag:
            headers.setRawHeaders(b"if-none-match", [page.etag.encode("latin-1")])
        if conditional and page.last_modified:
            headers.setRawHeaders(b"if-modified-since", [page.last_modified.encode("latin-1")])
        if self._jars:
            self._jars[page.origin].add_to(headers, url)
        return headers

    def take_cookies(self, url: str, headers: Headers) -> None:
        if self._jars:
            self._jars[origin_text(url)].take_from(headers, url)

    def _by_origin(self, given: GivenHeaders) -> dict[str, Headers]:
        common = home_headers(given, self._auth)
        headers = {origin: for_strangers(common) for origin in self.guests}
        headers |= dict.fromkeys(self.home, common)
        return headers | {o: home_headers(given, None, login) for o, login in self._logins.items()}


def _jars(origins: Iterable[str]) -> dict[str, Any]:
    from ...streaming.http.cookies import Cookies

    return {origin: Cookies(origin) for origin in origins}


def _allowed(url: str) -> str:
    origin = origin_of(url)
    if origin is None or urlsplit(url).path not in ("", "/"):
        raise ValueError("allow takes origins without a path, such as https://example.org:8443")
    return str(origin)
