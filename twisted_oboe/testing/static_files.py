"""The files of `--static`, served with any of the server's faults."""

import mimetypes
import re
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from urllib.parse import parse_qsl

from .drip import Body
from .routes import Asked, Refusal, Reply, encode, gzipped, route

_PARAMETERS = ("chunk", "interval", "after", "stall", "failures", "status", "gzip", "drop", "_")
_TYPES = {
    ".json": "application/json",
    ".jsonl": "application/x-ndjson",
    ".ndjson": "application/x-ndjson",
    ".json-seq": "application/json-seq",
    ".geojson": "application/geo+json",
    ".sse": "text/event-stream",
    ".gz": "application/gzip",
}
_EVENT = re.compile(rb"(?:[^\r\n]+(?:\r\n?+|\n|\Z))*+(?:\r\n?+|\n|\Z)")
_ID = re.compile(rb"(?:\A|[\r\n])id: ?([^\r\n]*)")
_DATA = re.compile(rb"(?:\A|[\r\n])data\b")
_ALL = 2**62


@route("/static/json/NAME.json", r"/static/json/([^\0]+\.json)")
def _static_json(asked: Asked) -> Reply:
    """As /static/NAME, but any other parameter is let be."""
    return _reply(asked, _given(asked))


@route("/static/NAME", r"/static/([^\0]+)")
def _static(asked: Asked) -> Reply:
    """A file of --static; takes chunk, interval, after, stall, failures, status, gzip and drop."""
    given = _given(asked)
    for name in given:
        if name not in _PARAMETERS:
            known = ", ".join(_PARAMETERS[:-1])
            raise Refusal(400, f"{name[:80]!r} is no parameter of /static/, which has {known}")
    if "drop" in given and not asked.name.lower().endswith(".sse"):
        raise Refusal(400, "drop is for the events of a .sse file; to cut another, use after")
    return _reply(asked, given)


def _given(asked: Asked) -> dict[str, str]:
    """Twisted leaves out a parameter that has no '='."""
    query = asked.request.uri.partition(b"?")[2].decode("latin-1")
    return dict(parse_qsl(query, keep_blank_values=True))


def _reply(asked: Asked, given: dict[str, str]) -> Reply:
    path, size = _file_of(asked), asked.number("chunk", 64 * 1024, 1, 2**24)
    interval = asked.interval(0.01 if "chunk" in given else 0)
    after, stall = (asked.number(name, _ALL, 0, _ALL) for name in ("after", "stall"))
    failures, drop = asked.number("failures", 0, 0, 1000), asked.number("drop", 0, 0, _ALL)
    status = asked.number("status", 503 if failures else 200, 200, 599)
    if given.get("gzip", "0").lower() not in ("", "0", "1", "true", "false"):
        raise Refusal(400, "gzip must be 1 or 0")
    if failures and asked.attempt() <= failures:
        return Reply(encode({"error": "try again"}), status, {"Retry-After": "0"})
    suffix = path.suffix.lower()
    kind = _TYPES.get(suffix) or mimetypes.types_map.get(suffix, "application/octet-stream")
    # Any interval above 0 keeps the pieces apart.
    reply = Reply(b"", 200 if failures else status, {"Content-Type": kind}, interval or 1e-9)
    if suffix == ".sse":
        events, is_dropped = _events(path, asked.request.getHeader(b"last-event-id"), drop)
        pieces = _in_pieces(events if "chunk" not in given else [b"".join(events)], size)
        reply.ending = "cut" if is_dropped else "finish"
    else:
        pieces = _pieces_of(path, size)
    if given.get("gzip", "0").lower() not in ("0", "false"):
        pieces, reply.headers["Content-Encoding"] = gzipped(pieces), "gzip"
    if min(after, stall) < _ALL:
        reply.ending = "cut" if after <= stall else "stall"
    reply.body = _first_bytes(pieces, min(after, stall))
    return reply


def _file_of(asked: Asked) -> Path:
    if asked.static is None:
        raise Refusal(404, "the server was started without --static")
    try:
        path = (asked.static / asked.name).resolve()
        if path.is_relative_to(asked.static) and path.is_file():
            path.open("rb").close()
            return path
    except (OSError, RuntimeError):
        pass
    raise Refusal(404, "the --static folder has no such file")


def _pieces_of(path: Path, size: int) -> Body:
    with path.open("rb") as file:
        while piece := file.read(size):
            yield piece


def _in_pieces(parts: Iterable[bytes], size: int) -> Body:
    return (part[at : at + size] for part in parts for at in range(0, len(part), size))


def _events(path: Path, last_id: bytes | None, drop: int) -> tuple[list[bytes], bool]:
    """Those after the one with `last_id`, and whether `drop` has left any out."""
    events: list[bytes] = list(filter(None, _EVENT.findall(path.read_bytes())))
    if last_id:
        known = [at for at, event in enumerate(events) if last_id in _ID.findall(event)[-1:]]
        if not known:
            raise Refusal(400, "Last-Event-ID must be the ID of one of these events")
        del events[: known[0] + 1]
    with_data = [at for at, event in enumerate(events) if _DATA.search(event)]
    is_dropped = 0 < drop < len(with_data)
    return events[: with_data[drop - 1] + 1] if is_dropped else events, is_dropped


def _first_bytes(pieces: Body, count: int) -> Body:
    with closing(pieces):
        for piece in pieces:
            yield piece[:count]
            if (count := count - len(piece)) <= 0:
                return
