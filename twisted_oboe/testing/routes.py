"""What the test server says at each path. A route's docstring is its line in the index."""

import itertools
import json
import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .drip import Body

_NAMES = ("Ada", "Bo", "Cleo", "Dev", "Edda", "Femi", "Gus", "Hana")
_MOST_FLAKY_URLS = 10_000
_LONGEST_BODY = 16 * 1024 * 1024


class Refusal(Exception):
    def __init__(self, status: int, problem: str) -> None:
        super().__init__(problem)
        self.status = status


@dataclass
class Reply:
    """`ending` is what follows the body: "finish", "cut" or "stall"."""

    body: bytes | Body
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    interval: float = 0
    delay: float = 0
    ending: str = "finish"


@dataclass
class Asked:
    """One request, and what its server keeps."""

    request: Any
    name: str  # what the route's path captured
    static: Path | None
    attempts: dict[bytes, int]

    def number(self, name: str, default: int, least: int, most: int) -> int:
        return int(self._parameter(name, default, int, least, most))

    def interval(self, default: float) -> float:
        return self._parameter("interval", default, float, 0, 60)

    def text(self, name: str) -> str:
        return str(self.request.args.get(name.encode(), [b""])[0].decode("latin-1"))

    def body(self) -> bytes:
        self.request.content.seek(0)
        body: bytes = self.request.content.read(_LONGEST_BODY + 1)
        if len(body) > _LONGEST_BODY:
            raise Refusal(413, f"the body is longer than {_LONGEST_BODY} bytes")
        return body

    def attempt(self) -> int:
        """How often this very URL has been asked for."""
        url, attempts = self.request.uri, self.attempts
        attempts[url] = attempts.pop(url, 0) + 1
        if len(attempts) > _MOST_FLAKY_URLS:
            del attempts[next(iter(attempts))]
        return attempts[url]

    def url(self, path: str) -> str:
        host = self.request.getHeader("host") or "127.0.0.1"
        return f"http{'s' if self.request.isSecure() else ''}://{host}{path}"

    def _parameter(
        self, name: str, default: float, kind: Callable[[bytes], float], least: int, most: int
    ) -> float:
        given = self.request.args.get(name.encode())
        try:
            value = kind(given[0]) if given else default
            if least <= value <= most:
                return value
        except ValueError:
            pass
        raise Refusal(400, f"{name} must be a number from {least} to {most}")


Route = Callable[[Asked], Reply]
ROUTES: dict[str, tuple[re.Pattern[str], Route]] = {}


def route(shown: str, pattern: str = "") -> Callable[[Route], Route]:
    def register(answer: Route) -> Route:
        ROUTES[shown] = (re.compile(pattern or shown), answer)
        return answer

    return register


def encode(value: object) -> bytes:
    return json.dumps(value).encode()


def _array(values: Iterable[object], before: bytes = b"[", after: bytes = b"]") -> Body:
    """One chunk for each value, with the comma that shows a number to be whole."""
    encoded = map(encode, values)
    current = next(encoded, b"")
    for following in encoded:
        yield before + current + b",\n"
        before, current = b"", following
    yield before + current + after + b"\n"


def _data(values: Iterable[object]) -> Body:
    return _array(values, b'{"data": [', b"]}")


def gzipped(pieces: Body) -> Body:
    """Each piece can be inflated as soon as it has come."""
    packer = zlib.compressobj(wbits=16 + zlib.MAX_WBITS)
    with closing(pieces):
        for piece in pieces:
            yield packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH)
    yield packer.flush()


def record(number: int) -> dict[str, object]:
    return {"id": number, "name": f"{_NAMES[number % len(_NAMES)]} {number}"}


def _records(asked: Asked, default: int) -> Iterable[object]:
    return map(record, range(asked.number("limit", default, 0, 10**9)))


@route("/")
def _index(asked: Asked) -> Reply:
    """This list."""
    listed = {path: answer.__doc__ for path, (_, answer) in ROUTES.items()}
    return Reply(json.dumps(listed, indent=2).encode() + b"\n")


@route("/tenSlowNumbers")
def _ten_slow_numbers(asked: Asked) -> Reply:
    """[0, ..., 9], two numbers a second."""
    return Reply(_array(range(10)), interval=asked.interval(0.5))


@route("/db")
def _db(asked: Asked) -> Reply:
    """{"data": [...]}, 80 records at 15 ms each; every second one has the url of an item."""
    records = [
        {"id": n, "number": n * n} if n % 2 else {"id": n, "url": asked.url(f"/item/{n}")}
        for n in range(80)
    ]
    return Reply(_data(records), interval=asked.interval(0.015))


@route("/item/N", r"/item/([0-9]{1,9})")
def _item(asked: Asked) -> Reply:
    """An id and a name, after 15 ms."""
    return Reply(encode(record(int(asked.name))), delay=asked.interval(0.015))


@route("/echoBackHeaders")
def _echo_headers(asked: Asked) -> Reply:
    """The request's headers, their names in lower case."""
    headers = asked.request.requestHeaders.getAllRawHeaders()
    return Reply(encode({k.decode().lower(): b", ".join(v).decode("latin-1") for k, v in headers}))


@route("/echoBackBody")
def _echo_body(asked: Asked) -> Reply:
    """The request's body if it is JSON, else that as a JSON string."""
    body = asked.body()
    try:
        json.loads(body)
    except (ValueError, RecursionError):
        body = encode(body.decode(errors="backslashreplace"))
    return Reply(body)


@route("/echoBackQueryParams")
def _echo_query(asked: Asked) -> Reply:
    """The parameters; a repeated one as a list."""
    echoed = {}
    for name, given in asked.request.args.items():
        key, *values = (text.decode(errors="backslashreplace") for text in (name, *given))
        echoed[key] = values if len(values) > 1 else values[0]
    return Reply(encode(echoed))


@route("/twoHundredItems")
def _two_hundred(asked: Asked) -> Reply:
    """{"data": [...]}, 200 records at 10 ms each."""
    return Reply(_data(map(record, range(200))), interval=asked.interval(0.01))


@route("/gzippedTwoHundredItems")
def _gzipped(asked: Asked) -> Reply:
    """The same with Content-Encoding: gzip."""
    pieces = gzipped(_data(map(record, range(200))))
    return Reply(pieces, headers={"Content-Encoding": "gzip"}, interval=asked.interval(0.01))


@route("/largeResponse")
def _large(asked: Asked) -> Reply:
    """{"data": [...]}, ?limit=N records (100,000) as fast as they are read."""
    return Reply(_data(_records(asked, 100_000)), interval=asked.interval(0))


@route("/endless")
def _endless(asked: Asked) -> Reply:
    """An array of records that never ends, at 10 ms each."""
    return Reply(_array(map(record, itertools.count())), interval=asked.interval(0.01))


@route("/jsonLines")
def _json_lines(asked: Asked) -> Reply:
    """?limit=N records (10) as JSON Lines, at 100 ms each."""
    lines = (encode(each) + b"\n" for each in _records(asked, 10))
    headers = {"Content-Type": "application/x-ndjson"}
    return Reply(lines, headers=headers, interval=asked.interval(0.1))


@route("/events")
def _events(asked: Asked) -> Reply:
    """?limit=N (10) events at 100 ms, then [DONE]; takes Last-Event-ID; ?drop=N cuts after N."""
    last_id = asked.request.getHeader("last-event-id") or ""
    if last_id and not (last_id.isdecimal() and len(last_id) < 20):
        raise Refusal(400, "Last-Event-ID must be the ID of one of these events")
    numbers = range(int(last_id or -1) + 1, asked.number("limit", 10, 0, 10**12))
    drop = asked.number("drop", 0, 0, 10**12)
    is_cut = 0 < drop <= len(numbers)

    def events() -> Body:
        for number in numbers[:drop] if is_cut else numbers:
            yield b"id: %d\ndata: %s\n\n" % (number, encode(record(number)))
        if not is_cut:
            yield b"data: [DONE]\n\n"

    headers, ending = {"Content-Type": "text/event-stream"}, "cut" if is_cut else "finish"
    return Reply(events(), headers=headers, interval=asked.interval(0.1), ending=ending)


@route("/invalidJson")
def _invalid(asked: Asked) -> Reply:
    """Two good records, then a syntax error."""
    return Reply(b'{"data": [{"id": 0}, {"id": 1},\n{id: 2}]}')


@route("/404json")
def _not_found(asked: Asked) -> Reply:
    """Status 404 with a JSON body."""
    raise Refusal(404, "not found")


@route("/401withData")
def _unauthorized(asked: Asked) -> Reply:
    """Status 401 with a JSON body."""
    return Reply(encode({"error": "unauthorized"}), 401, {"WWW-Authenticate": "Bearer"})


@route("/204noData")
def _no_content(asked: Asked) -> Reply:
    """Status 204."""
    return Reply(b"", 204)


@route("/cut")
def _cut(asked: Asked) -> Reply:
    """The first ?after=BYTES (100) of /twoHundredItems; then the connection closes."""
    whole = b"".join(_data(map(record, range(200))))
    return Reply(whole[: asked.number("after", 100, 0, 2**31)], ending="cut")


@route("/stall")
def _stall(asked: Asked) -> Reply:
    """One record, then silence."""
    return Reply(b'{"data": [%s,' % encode(record(0)), ending="stall")


@route("/redirect")
def _redirect(asked: Asked) -> Reply:
    """A redirect with ?status= (302) to the path ?to= (/item/0) of this server."""
    target = asked.request.args.get(b"to", [b"/item/0"])[0].decode("latin-1")
    if not re.fullmatch(r"/(?![/\\])[!-~]{0,2000}", target):
        raise Refusal(400, "to must be a path of this server")
    status = asked.number("status", 302, 301, 308)
    return Reply(encode({"location": target}), status, {"Location": target})


@route("/flaky")
def _flaky(asked: Asked) -> Reply:
    """Status 503 for the first ?failures=N (2) requests of the same URL, then 200."""
    failures, attempt = asked.number("failures", 2, 0, 1000), asked.attempt()
    if attempt <= failures:
        return Reply(encode({"error": "try again"}), 503, {"Retry-After": "0"})
    return Reply(encode({"attempts": attempt}))
