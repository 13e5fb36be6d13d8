"""The ways to make a stream: `oboe`, its shortcuts, and `OboeProtocol`."""

import inspect
from collections.abc import AsyncIterable, Callable, Coroutine, Mapping, Sequence
from typing import Any, Unpack

from twisted.internet.defer import Deferred, succeed
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.http import Request
from twisted.web.iweb import IRequest, IResponse

from ..delivery.listeners import Listener
from ..delivery.on_demand import log
from ..input.files import LocalSource
from ..input.framing import Notice
from ..input.intake import Chunk, Description
from ..options import lists_options
from ..parsing.account import UNHEARD
from ..parsing.session import Session
from .awaiting import as_deferred
from .flow import Source
from .http.feed import Feed
from .http.request import request
from .http.response import ResponseSource
from .http.urls import origin_of, redacted
from .local import local_source
from .options import (
    ProtocolKeywords,
    ShortcutKeywords,
    StreamKeywords,
    StreamOptions,
    require_reactor,
    stream_options,
)
from .receiver import Receiver
from .server.body import is_request, request_source
from .stream import Stream

AnySource = (
    str
    | IResponse
    | IRequest
    | Request
    | Deferred[Any]
    | Coroutine[Any, Any, Any]
    | LocalSource
    | AsyncIterable[Chunk | None]
)


@lists_options(StreamKeywords)
def oboe(source: AnySource, **options: Unpack[StreamKeywords]) -> Stream:
    """Start to read JSON, and return the stream, an `IOboe`.

    `source` is an http(s) URL; a response or a Deferred of one; a twisted.web request; a path
    object or an open file; `bytes`; or an iterable of chunks, sync or async. Nothing is delivered
    before the next reactor turn or the first await, so listeners added at once miss nothing.
    """
    return open_stream(source, options)


@lists_options(ShortcutKeywords)
def get(url: str, **options: Unpack[ShortcutKeywords]) -> Stream:
    """`oboe` with the method GET."""
    return open_stream(url, dict(**options, method="GET"))


@lists_options(ShortcutKeywords)
def post(url: str, **options: Unpack[ShortcutKeywords]) -> Stream:
    """`oboe` with the method POST."""
    return open_stream(url, dict(**options, method="POST"))


@lists_options(ShortcutKeywords)
def put(url: str, **options: Unpack[ShortcutKeywords]) -> Stream:
    """`oboe` with the method PUT."""
    return open_stream(url, dict(**options, method="PUT"))


@lists_options(ShortcutKeywords)
def patch(url: str, **options: Unpack[ShortcutKeywords]) -> Stream:
    """`oboe` with the method PATCH."""
    return open_stream(url, dict(**options, method="PATCH"))


@lists_options(ShortcutKeywords)
def delete(url: str, **options: Unpack[ShortcutKeywords]) -> Stream:
    """`oboe` with the method DELETE."""
    return open_stream(url, dict(**options, method="DELETE"))


def open_stream(source: Any, keywords: Mapping[str, Any]) -> Stream:
    is_url = isinstance(source, str)
    if is_url and origin_of(source) is None:
        raise ValueError(
            "a str source must be a well-formed http(s) URL; "
            "give a file as a pathlib.Path, and JSON text as bytes"
        )
    options = stream_options(keywords, for_url=is_url)
    label = redacted(source) if is_url else f"a stream from {type(source).__name__}"
    is_pending = isinstance(source, Deferred) or inspect.iscoroutine(source)
    if is_url or is_pending or IResponse.providedBy(source):
        require_reactor(options)
    stream = Stream(source, options, label)
    flow = stream._flow
    reader: Source
    if options.reconnect is not None:
        reader = Feed(flow, source, options.request, options.reconnect)
    elif is_url:
        reader = ResponseSource(flow, request(flow, source, options.request), label)
    elif IResponse.providedBy(source):
        reader = ResponseSource(flow, succeed(source))
    elif is_pending:
        reader = ResponseSource(flow, as_deferred(source))
    elif is_request(source):
        reader = request_source(flow, source)
    else:
        reader = local_source(flow, source)
    flow.attach(reader)
    return stream


def open_response(
    urls: Sequence[str], response: Deferred[Any], options: StreamOptions, listeners: list[Listener]
) -> Stream:
    """A stream of a request that the caller has sent, with options that it has checked once.

    `urls` are its own, and then any that redirected to it.
    """
    label = redacted(urls[0])
    stream = Stream(urls[0], options, label)._add(listeners)
    stream._session.warner.show = _log_unless_error_value
    for url in reversed(urls[1:]):
        stream._session.rename(redacted(url))
    stream._flow.attach(ResponseSource(stream._flow, response, label))
    return stream


def _log_unless_error_value(notice: Notice) -> None:
    """A crawl has a log, and its own rules for a page without a match."""
    if notice.cause != UNHEARD:
        log.warn("{text}", text=notice.text)


def watch(stream: Stream, on_rest: Callable[[], None]) -> Session:
    """For the command: `on_rest` is called whenever the stream stops working, and at its end."""
    stream._flow.on_rest.insert(0, on_rest)
    return stream._session


class OboeProtocol(Protocol):
    """An `IProtocol` that reads JSON, for `response.deliverBody` or any endpoint.

    `stream` is its `IOboe`. It sees only the body; for a status and headers use `oboe(response)`.
    """

    @lists_options(ProtocolKeywords)
    def __init__(self, **options: Unpack[ProtocolKeywords]) -> None:
        self.stream = Stream(self, stream_options(options, for_url=False), "an OboeProtocol")
        self.stream._session.description = Description(is_response=True)
        self._receiver = Receiver(self.stream._flow)
        self._attached = False

    def connectionMade(self) -> None:
        self._receiver.transport = self.transport
        self._receiver.connectionMade()
        self._attach()

    # A response that treq has buffered calls these two without a connection.

    def dataReceived(self, data: bytes) -> None:
        self._attach()
        self._receiver.dataReceived(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._attach()
        self._receiver.connectionLost(reason)

    def _attach(self) -> None:
        if not self._attached:
            self._attached, flow = True, self.stream._flow
            flow.attach(self._receiver)
            if flow.session.listeners or self.stream._waiters:
                flow.start()
