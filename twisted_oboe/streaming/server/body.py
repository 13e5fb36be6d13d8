"""The body of a twisted.web request as a source: one that has come whole, or one that is live."""

from collections.abc import Iterator
from typing import Any, Protocol

from twisted.python.failure import Failure

from ...input.intake import STEP, Description
from ..flow import Flow, Source
from ..http.headers import header_text
from ..local import local_source

_UPLOAD = "_twisted_oboe_upload"  # on a live request
_READ_AHEAD = 64 * 1024  # before there is a reader


def is_request(source: object) -> bool:
    return hasattr(source, "requestHeaders")


def request_source(flow: Flow, request: Any) -> Source:
    headers = flow.headers = request.requestHeaders
    flow.session.description = Description(
        header_text(headers, b"content-type"), header_text(headers, b"content-encoding")
    )
    upload: Upload | None = getattr(request, _UPLOAD, None)
    if upload is not None:
        return upload.read_by(flow)
    if getattr(request, "content", None) is None or request.content.closed:
        raise ValueError("the request is over, and its body is gone; read it before you finish")
    if not isinstance(request.content, _KeptOpen):
        request.content = _KeptOpen(request.content)
    return local_source(flow, request.content.chunks())


class _KeptOpen:
    """Twisted closes a body when its request is answered. This leaves that to its last reader."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._file)

    def __del__(self) -> None:
        self._file.close()

    def close(self) -> None:
        pass

    def chunks(self) -> Iterator[bytes]:
        """All of it, whatever else reads the file meanwhile."""
        file, at = self._file, 0
        while True:
            theirs = file.tell()
            file.seek(at)
            chunk = file.read(STEP)
            file.seek(theirs)
            if not chunk:
                return
            at += len(chunk)
            yield chunk


class Sender(Protocol):
    """The connection of a live upload."""

    def want_body(self) -> None: ...
    def hold_body(self) -> None: ...
    def drop_body(self) -> None: ...


class Upload(Source):
    """A live body. Until it has a reader, a little of it waits here."""

    def __init__(self, request: Any, sender: Sender) -> None:
        setattr(request, _UPLOAD, self)
        self.has_reader = self.is_closed = False
        self._sender: Sender | None = sender  # None once no more can come
        self._flow: Flow | None = None
        self._early: list[bytes] = []
        self._size = 0
        self._ending: Failure | bool = False

    def read_by(self, flow: Flow) -> "Upload":
        if self.has_reader:
            raise ValueError("the request's body is live, and can be read only once")
        self.has_reader, self._flow = True, flow
        return self

    # From the connection

    def data_received(self, data: bytes) -> None:
        if self.is_closed:
            return
        if self._flow is not None and not self._early:
            self._flow.receive(data)
            return
        self._early.append(data)
        self._size += len(data)
        if self._size >= _READ_AHEAD:
            self.hold()

    def end(self, failure: Failure | None) -> None:
        """Only the first ending counts."""
        if self._sender is not None:
            self._sender, self._ending = None, failure or True
            if self._flow is not None and not self._early:
                self.more()

    # From the stream

    def more(self) -> None:
        flow = self._flow
        if flow is None:
            return
        if self._early:
            data, self._early = b"".join(self._early), []
            flow.receive(data)
        elif isinstance(self._ending, Failure):
            flow.fail_input(self._ending)
        elif self._ending:
            flow.end_input()
        elif self._sender is not None:
            self._sender.want_body()

    def hold(self) -> None:
        if self._sender is not None and not self.is_closed:
            self._sender.hold_body()

    def close(self) -> None:
        self.is_closed, self._flow, self._early = True, None, []
        if self._sender is not None:
            self._sender.drop_body()
