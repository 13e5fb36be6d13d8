"""Twisted's failures of the network, put into plain words."""

from twisted.internet import error
from twisted.internet.base import ReactorBase
from twisted.python.failure import Failure
from twisted.web.client import RequestGenerationFailed

from ..errors import OboeError, StreamTimeout, TransportError


def transport_failure(
    failure: Failure, peer: str, reactor: object, *, in_body: bool = False
) -> Failure:
    cause = failure.value
    assert cause is not None
    if isinstance(cause, OboeError):
        return failure
    inner = _innermost(cause)
    kind = StreamTimeout if isinstance(inner, error.TimeoutError) else TransportError
    stopped = isinstance(reactor, ReactorBase) and not reactor.running
    if stopped and isinstance(inner, error.ConnectionClosed):
        explained = kind(f"the reactor was stopped while {peer} was being read")
    else:
        explained = kind(_words(cause, inner, peer, in_body))
    explained.__cause__ = cause
    return Failure(explained)


def _innermost(cause: BaseException) -> BaseException:
    """The HTTP client wraps what happened in lists of failures."""
    while reasons := getattr(cause, "reasons", None):
        cause = getattr(reasons[0], "value", reasons[0])
    return cause


def _words(cause: BaseException, inner: BaseException, peer: str, in_body: bool) -> str:
    module = type(inner).__module__
    if module.startswith("service_identity") or "certificate verify failed" in str(inner):
        why = "is not for that name" if module.startswith("service_identity") else "is not trusted"
        return f"the TLS certificate of {peer} {why}; to trust another authority, pass an agent="
    if in_body:
        if isinstance(inner, error.ConnectionClosed):
            return f"the connection to {peer} was cut before the body ended"
        return f"the body from {peer} broke off: {_name(inner)}"
    if module.startswith("OpenSSL"):
        return f"TLS with {peer} failed: {inner}"
    if isinstance(inner, error.DNSLookupError):
        return f"the address of {peer} could not be found"
    if isinstance(inner, error.ConnectionRefusedError):
        return f"{peer} refused the connection"
    if isinstance(inner, error.ConnectError):
        return f"could not connect to {peer}: {inner}"
    if isinstance(cause, RequestGenerationFailed):
        return f"the request to {peer} could not be written: {_name(inner)}"
    if isinstance(inner, error.ConnectionClosed):
        return f"{peer} closed the connection without a whole answer"
    return f"no HTTP response came from {peer}: {_name(inner)}"


def _name(cause: BaseException) -> str:
    """Only the type, as the text of an unknown error may quote the request."""
    return type(cause).__name__
