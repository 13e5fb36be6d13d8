"""A user's program, which `test_package.py` gives to `mypy --strict`. It is never run."""

from pathlib import Path
from typing import Any, assert_type

from twisted.internet.defer import Deferred
from twisted.web.server import Request

from twisted_oboe import Parser, Reconnect, Stream, items, oboe, partials, relay, scan


def follow(url: str) -> Stream:
    stream = oboe(url, reconnect=Reconnect(attempts=3), events=["update"], proxy="env")
    assert_type(stream.last_event_id, str | None)
    assert_type(stream.node("!", fields=["id"]), Deferred[Any])
    return stream.node("!", print, fields={"n": "user.name"}).fail(print)


async def read(url: str, request: Request) -> None:
    async for text in items(url, "!.*", raw=True):
        assert_type(text, bytes)
    async with items(Path("rows.json"), "!.*", fields=["id"], paths=True) as rows:
        async for path, row in rows:
            assert_type(path, tuple[str | int, ...])
            assert_type(row, dict[str, Any])
    assert_type(await relay(partials(items(url, "content")), request, framing="sse"), int)
    await follow(url)


def parse() -> None:
    assert_type(next(scan(b"[]", "!", raw=True)), bytes)
    assert_type(Parser(keep=False).node("!", print).done(print), Parser)
    # Each of these must be refused, or else its comment is an error.
    oboe(b"", framing="lines")  # type: ignore[arg-type]
    oboe(b"", timeuot=1)  # type: ignore[call-arg]
