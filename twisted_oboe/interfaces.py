"""The contracts of streams and parsers, of their listeners, and of a crawler's parts."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, Any

from zope.interface import Attribute, Interface

if TYPE_CHECKING:
    from twisted.internet.defer import Deferred
    from twisted.python.failure import Failure
    from twisted.web.http_headers import Headers

__all__ = [
    "IDoneListener",
    "IFailListener",
    "IFrontier",
    "IListenable",
    "INodeListener",
    "IOboe",
    "IParser",
    "IPathListener",
    "ISink",
    "IStartListener",
    "ITokenListener",
]

_Callback = Callable[..., Any]
_Path = tuple[str | int, ...]
_Ancestors = tuple[Any, ...] | None


class IStartListener(Interface):
    """Is told of a response's status and headers."""

    def response_started(status: int, headers: Headers) -> Any:
        """The headers have arrived, whatever the status."""


class INodeListener(Interface):
    """Is given the nodes that match the patterns passed to `listen`."""

    def node_found(node: Any, path: _Path, ancestors: _Ancestors) -> Any:
        """A matching node is whole. The result counts as that of a `node` callback."""


class IPathListener(Interface):
    """Is told where nodes begin that match the patterns passed to `listen`."""

    def path_found(path: _Path, ancestors: _Ancestors) -> Any:
        """A matching node's key has been read, or it begins as an element or a root."""


class IDoneListener(Interface):
    """Is told of a good ending."""

    def stream_done(root: Any) -> Any:
        """The input ended well, and every other callback has finished."""


class IFailListener(Interface):
    """Is told of a bad ending."""

    def stream_failed(failure: Failure) -> Any:
        """The input, the transport or a callback failed."""


class ITokenListener(Interface):
    """What a `Tokenizer` calls. It is never verified: define only the methods that you want."""

    def open_object() -> None:
        """`{` was read."""

    def close_object() -> None:
        """`}` was read."""

    def open_array() -> None:
        """`[` was read."""

    def close_array() -> None:
        """`]` was read."""

    def key(name: str) -> None:
        """A key was read, unless strings are buffered."""

    def value(value: Any) -> None:
        """A scalar was read that does not come through a `buffer_` method."""

    def open_key() -> None:
        """A key's first byte was read."""

    def open_string() -> None:
        """A string value's first byte was read."""

    def open_number() -> None:
        """A number's first byte was read."""

    def buffer_key(text: str) -> None:
        """More of a key, with `max_string_buffer` or `buffer_on_chunk`. Never empty."""

    def buffer_string(text: str) -> None:
        """More of a string value, likewise."""

    def close_key() -> None:
        """A buffered key has ended."""

    def close_string() -> None:
        """A buffered string value has ended."""

    def buffer_number(text: str) -> None:
        """A whole number's text, with `parse_numbers=False`."""

    def end() -> Any:
        """The input ended well. `Tokenizer.close` returns the result."""


class IListenable(Interface):
    """What a parser and a stream share. Registering returns the object, for chaining.

    A callback is given as many of its event's arguments as it requires, or the first if it
    requires none but takes one. Wherever a pattern and a callback are taken, so is a mapping
    of patterns to callbacks. There is exactly one ending: done, fail or abort.
    """

    def node(
        pattern: Any,
        callback: Any = None,
        *,
        concurrency: int = 1,
        raw: bool = False,
        fields: Any = None,
        where: str | None = None,
    ) -> Any:
        """Call `callback(node, path, ancestors)` for each match, once it is whole.

        A result other than `None` replaces the node; `NULL` replaces it with `None`, and `DROP`
        removes it. Up to `concurrency` calls may be in flight.

        With `raw`, `node` is the source text as UTF-8. With `fields`, a list of paths or a dict
        of names and paths, it is a flat dict of just those. With either, only `DROP` counts.
        `where` is an RFC 9535 filter in which `@` is the match; one that fails it is not built.
        """

    def path(pattern: Any, callback: _Callback | None = None) -> Any:
        """Call `callback(path, ancestors)` for each match, just before its value is read."""

    def partial(pattern: Any, callback: _Callback | None = None) -> Any:
        """Call `callback(node, path)` whenever a chunk has extended a match."""

    def text(pattern: Any, callback: _Callback | None = None) -> Any:
        """Call `callback(piece, path, last)` with the new characters of each matching string."""

    def done(callback: _Callback) -> Any:
        """Call `callback(root)` after a good ending; at once, if that has been."""

    def fail(callback: _Callback) -> Any:
        """Call `callback(failure)` after a bad ending; at once, if that has been."""

    def on(event: str, *arguments: Any, **options: Any) -> Any:
        """Register by name: `on("node", pattern, f)`, `on("node:pattern", f)`, `on("done", f)`."""

    def remove_listener(event: str, *arguments: Any, **options: Any) -> Any:
        """Remove the listener that `on` would add with these arguments, if there is one."""

    def listen(listener: object, *patterns: Any) -> Any:
        """Verify and register `listener` for each listener interface that it provides."""

    def forget() -> None:
        """Remove the callback that calls this, in its own call or coroutine."""

    def root() -> Any:
        """The document so far, or `None` with `keep=False`."""

    def abort() -> None:
        """End now. No callback follows, even for bytes that have been received."""


class IParser(IListenable):
    """Parses chunks as the caller feeds them. Its callbacks cannot return awaitables."""

    def feed(data: bytes | str) -> None:
        """Read a chunk and make the calls. An error is raised after `fail` listeners are told."""

    def close() -> Any:
        """End the input and return the root, or raise as `feed` does."""


class IOboe(IListenable):
    """A stream of JSON that is being read.

    Any callback may return a Deferred, be `async` or return another stream. `node(pattern)`
    without a callback returns a Deferred of the first match, which fails with `NoMatch` if
    there is none.
    """

    source = Attribute("What the stream was made from.")
    status = Attribute("The response's status code, or `None`.")
    bytes_received = Attribute("How many bytes of the body have come, before inflation.")
    last_event_id = Attribute(
        "The ID of the server-sent events, as far as they are read, or `None`."
    )

    def start(callback: _Callback) -> Any:
        """Call `callback(status, headers)` when a response's headers arrive."""

    def header(name: str | bytes | None = None) -> Any:
        """One response header as `str`, or without a name all as `Headers`; else `None`."""

    def when_done() -> Deferred[Any]:
        """A new Deferred of the root, or of the failure. Cancelling it aborts the stream."""

    def __await__() -> Generator[Any, Any, Any]:
        """Wait for `when_done()`."""

    def pause() -> None:
        """Make no calls and read nothing until `resume`."""

    def resume() -> None:
        """Undo `pause`."""


class ISink(Interface):
    """Takes a crawler's records. Any method may return a Deferred or be `async`.

    An error stops the crawl, except that a `ValueError` from `write` fails only its page.
    """

    def open() -> Any:
        """Get ready. Nothing else is called before this has finished."""

    def write(url: str, path: _Path, value: Any) -> Any:
        """Take a record. Its page is read no further until this has finished."""

    def flush() -> Any:
        """Make all that has been written safe. Only then does a page count as done."""

    def close() -> Any:
        """Let go of everything. This is called after an error too."""


class IFrontier(Interface):
    """Keeps a crawl's pages. Any method may return a Deferred or be `async`.

    Changes are stored in the order of their calls, each by the time that its call has finished. An
    error stops the crawl. `Page`, `Order`, `Batch` and `Counts` are in `twisted_oboe.crawler`.
    """

    lease = Attribute("Seconds until a lease that is not renewed lapses, or `None` for never.")

    def open(*, crawling: bool = True) -> Any:
        """Get ready. Without `crawling`, to tend the failures of a crawl that exists."""

    def close() -> Any:
        """Let go of everything. Pages that are still leased are free for the next crawler."""

    def add(pages: Sequence[Any]) -> Any:
        """Queue those pages whose URL has never been added, and give their number."""

    def take(order: Any) -> Any:
        """Lease pages that are due, as far as the `Order` allows, and give a `Batch`."""

    def renew(pages: Sequence[Any]) -> Any:
        """Start these leases afresh."""

    def finish(page: Any) -> Any:
        """End a lease: the page is done. Like the next two, this stores the page as given."""

    def fail(page: Any) -> Any:
        """End a lease: the page has failed."""

    def postpone(page: Any, delay: float) -> Any:
        """End a lease: the page is due again in `delay` seconds."""

    def hold(origin: str, delay: float) -> Any:
        """Give out no page of this origin for `delay` seconds."""

    def failures() -> Any:
        """Give the list of failed pages."""

    def requeue_failures() -> Any:
        """Make all failed pages due, and give their number."""

    def counts() -> Any:
        """Give the `Counts` of the whole crawl."""
