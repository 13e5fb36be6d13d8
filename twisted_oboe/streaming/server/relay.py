"""`relay`: values on their way out, to a client of twisted.web."""

import re
from collections.abc import AsyncIterable, Generator, Iterable, Mapping
from typing import Any, Literal, NamedTuple

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer

from ...delivery.on_demand import log
from ...input.checker import Checker
from ...input.framing import SEPARATOR
from ...input.intake import settings_of
from ...json_lines import exact_loads, json_line
from ...options import Limits, ParseOptions


class _Layout(NamedTuple):
    content_type: bytes
    first: bytes
    later: bytes
    end: bytes = b""
    if_empty: bytes = b""


_LAYOUTS = {
    "single": _Layout(b"application/json", b"[%s", b",\n%s", b"]\n", b"[]\n"),
    "multiple": _Layout(b"application/x-ndjson", b"%s\n", b"%s\n"),
    "sse": _Layout(b"text/event-stream", b"data: %s\n\n", b"data: %s\n\n"),
    "events": _Layout(b"text/event-stream", b"%s\n\n", b"%s\n\n"),
}
_BREAKS = re.compile("[\r\n\0]")
_PAYLOADS = ({"data"}, {"text"})
_ANY_JSON = settings_of(ParseOptions(limits=Limits(None, None, None)), "sse")


def relay(
    values: Iterable[Any] | AsyncIterable[Any],
    request: Any,
    *,
    framing: Literal["single", "multiple", "sse", "events"] = "single",
) -> Deferred[int]:
    """Write `values` to a twisted.web request at the client's pace, finish it, and give the count.

    `framing` makes them a JSON array, JSON Lines ("multiple") or events ("sse"). With "events",
    each is a dict with `data` or `text`, and perhaps `event` and `id`. `bytes` are JSON.

    If the client leaves, `values` is closed and the result is `CancelledError`. If `values` fails,
    the connection is aborted, or before the first byte the request is left untouched.
    """
    if framing not in _LAYOUTS:
        raise ValueError(f"framing must be one of {tuple(_LAYOUTS)}, not {framing!r}")
    if isinstance(values, str | bytes | Mapping) or not isinstance(
        values, Iterable | AsyncIterable
    ):
        raise TypeError(f"relay() takes an iterable of values, not {type(values).__name__}")
    return _Relay(request, _LAYOUTS[framing]).start(values)


@implementer(IPushProducer)
class _Relay:
    def __init__(self, request: Any, layout: _Layout) -> None:
        self._request = request
        self._layout = layout
        self._checker = Checker(_ANY_JSON)
        self._count = 0
        self._last_id: str | None = None
        self._has_begun = False
        self._is_gone = getattr(request, "channel", True) is None
        self._room: Deferred[None] | None = None  # while the client is behind
        self._running: Deferred[int] | None = None

    def start(self, values: Iterable[Any] | AsyncIterable[Any]) -> Deferred[int]:
        if not self._is_gone:
            self._request.notifyFinish().addErrback(lambda _: self.stopProducing())
        source = aiter(values) if isinstance(values, AsyncIterable) else iter(values)
        self._running = Deferred.fromCoroutine(self._run(source))
        return self._running

    def pauseProducing(self) -> None:
        self._room = self._room or Deferred()

    def resumeProducing(self) -> None:
        room, self._room = self._room, None
        if room is not None:
            room.callback(None)

    def stopProducing(self) -> None:
        was_gone, self._is_gone = self._is_gone, True
        if self._running is not None and not was_gone:
            self._running.cancel()

    async def _run(self, source: Any) -> int:
        try:
            self._require_client()
            if self._request.method != b"HEAD":
                await self._write_all(source)
            self._write(self._layout.end if self._count else self._layout.if_empty)
        except BaseException:
            self._running = None
            if self._has_begun and not self._is_gone:
                self._request.transport.abortConnection()
            await _close(source)
            raise
        self._running = None
        self._request.unregisterProducer()
        self._request.finish()
        await _close(source)
        return self._count

    async def _write_all(self, source: Any) -> None:
        if isinstance(source, AsyncIterable):
            async for value in source:
                if room := self._put(value):
                    await room
        else:
            for value in source:
                if room := self._put(value):
                    await room

    def _put(self, value: object) -> Deferred[None] | None:
        text = self._event(value) if self._layout is _LAYOUTS["events"] else self._text(value)
        self._write((self._layout.later if self._count else self._layout.first) % text)
        self._count += 1
        return self._room

    def _event(self, value: object) -> bytes:
        """An ID lasts until the next, so it is written only where it changes."""
        event = exact_loads(self._text(value).decode()) if isinstance(value, bytes) else value
        if not isinstance(event, Mapping) or event.keys() - {"event", "id"} not in _PAYLOADS:
            raise self._unfit(
                'an event is a dict of "data" or "text", and perhaps "event" and "id"'
            )
        if not isinstance(event.get("text", ""), str):
            raise self._unfit("an event's text must be a string")
        name, id = event.get("event"), event.get("id", self._last_id)
        id = str(id) if type(id) is int else id
        if not all(
            each is None or (isinstance(each, str) and not _BREAKS.search(each))
            for each in (name, id)
        ):
            raise self._unfit("an event's name and ID must be strings of one line")
        lines = [f"event: {name}\n"] * (name not in (None, "", "message"))
        lines += [f"id: {id or ''}\n"] * (id != self._last_id)
        self._last_id = id
        if "text" in event:
            lines.append("\n".join(f"data: {line}" for line in re.split("\r\n?|\n", event["text"])))
        data = b"data: " + self._text(event["data"]) if "data" in event else b""
        return "".join(lines).encode() + data

    def _unfit(self, why: str) -> ValueError:
        return ValueError(f"cannot relay value {self._count}: {why}")

    def _text(self, value: object) -> bytes:
        text = value if isinstance(value, bytes) else json_line(value)
        if (text is value or b"NaN" in text) and (
            SEPARATOR in text or self._checker.count(text) != 1
        ):
            why = "bytes must be the text of one JSON value" if text is value else "NaN is not JSON"
            raise self._unfit(why)
        # JSON has line breaks only between its tokens.
        return text.translate(None, b"\r\n")

    def _write(self, data: bytes) -> None:
        self._require_client()
        if not self._has_begun:
            self._has_begun = True
            self._request.setHeader(b"content-type", self._layout.content_type)
            # Or else nginx would collect the response first.
            if not self._request.responseHeaders.hasHeader(b"x-accel-buffering"):
                self._request.setHeader(b"x-accel-buffering", b"no")
            self._request.registerProducer(self, True)
        self._request.write(data)

    def _require_client(self) -> None:
        if self._is_gone:
            raise CancelledError("the client has left")


async def _close(source: Any) -> None:
    with log.failuresHandled("while closing the values of relay()"):
        if hasattr(source, "aclose"):
            await source.aclose()
        elif isinstance(source, Generator):
            source.close()
