"""Records in each common style of pagination: ?total=N (95) of them, ?limit=N (10) a page."""

import base64
import json
from urllib.parse import urlencode

from .routes import Asked, Refusal, Reply, encode, record, route

_MOST = 10**9
_CHANNELS = ("general", "random", "help")


def _page(asked: Asked, start: int) -> tuple[list[dict[str, object]], int | None]:
    """The records from `start` on, and where the next page starts."""
    total = asked.number("total", 95, 0, _MOST)
    end = min(total, start + asked.number("limit", 10, 1, 10_000))
    return list(map(record, range(start, end))), end if end < total else None


def _cursor(start: int | None) -> str | None:
    return None if start is None else base64.b64encode(b"from?>%d" % start).decode()


def _start(cursor: object) -> int:
    try:
        return int(base64.b64decode(str(cursor)).removeprefix(b"from?>")) if cursor else 0
    except ValueError:
        raise Refusal(400, "the cursor is none of ours") from None


@route("/pages/number")
def _by_number(asked: Asked) -> Reply:
    """{"data": [...]} for ?page=N, from 1."""
    start = (asked.number("page", 1, 1, _MOST) - 1) * asked.number("limit", 10, 1, 10_000)
    return Reply(encode({"data": _page(asked, start)[0]}))


@route("/pages/offset")
def _by_offset(asked: Asked) -> Reply:
    """The same for ?offset=N."""
    return Reply(encode({"data": _page(asked, asked.number("offset", 0, 0, _MOST))[0]}))


@route("/pages/cursor")
def _by_cursor(asked: Asked) -> Reply:
    """The same for ?cursor=, which is the "next" of the page before."""
    rows, following = _page(asked, _start(asked.text("cursor")))
    return Reply(encode({"data": rows, "next": _cursor(following)}))


@route("/pages/headerCursor")
def _by_header_cursor(asked: Asked) -> Reply:
    """The same, with that cursor in the header X-Next-Cursor."""
    rows, following = _page(asked, _start(asked.text("cursor")))
    cursor = _cursor(following)
    return Reply(encode({"data": rows}), headers={"X-Next-Cursor": cursor} if cursor else {})


@route("/pages/nextHeader")
def _by_next_header(asked: Asked) -> Reply:
    """The same, with the next page's URL in the header X-Next-Page."""
    rows, following = _page(asked, asked.number("offset", 0, 0, _MOST))
    query = {name: text for name in ("total", "limit") if (text := asked.text(name))}
    url = asked.url(f"/pages/nextHeader?{urlencode(query | {'offset': str(following)})}")
    return Reply(encode({"data": rows}), headers={"X-Next-Page": url} if following else {})


@route("/pages/hasMore")
def _by_last_id(asked: Asked) -> Reply:
    """The same for ?after=ID, with "has_more"."""
    rows, following = _page(asked, asked.number("after", -1, -1, _MOST) + 1)
    return Reply(encode({"data": rows, "has_more": following is not None}))


@route("/pages/channels")
def _channels(asked: Asked) -> Reply:
    """{"channels": [...]}, each with an id for /pages/history."""
    return Reply(encode({"channels": [{"id": name} for name in _CHANNELS]}))


@route("/pages/history")
def _history(asked: Asked) -> Reply:
    """As /pages/cursor for one ?channel=ID, whose name starts each record's id."""
    if (channel := asked.text("channel")) not in _CHANNELS:
        raise Refusal(404, "no such channel")
    rows, following = _page(asked, _start(asked.text("cursor")))
    rows = [row | {"id": f"{channel}-{row['id']}"} for row in rows]
    return Reply(encode({"data": rows, "next": _cursor(following)}))


@route("/pages/graphql")
def _graphql(asked: Asked) -> Reply:
    """nodes and pageInfo, for a POST of {"query": ..., "variables": {"after": ...}}."""
    try:
        body = json.loads(asked.body())
        after = body["query"] and body.get("variables", {}).get("after")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Refusal(400, 'POST {"query": ..., "variables": {"after": ...}}') from None
    rows, following = _page(asked, _start(after))
    info = {"hasNextPage": following is not None, "endCursor": _cursor(following or 0)}
    return Reply(encode({"data": {"people": {"nodes": rows, "pageInfo": info}}}))
