"""Twisted's failures of the network, put into plain words."""

import re

from twisted.internet import error
from twisted.internet.base import ReactorBase
from twisted.python.failure import Failure
from twisted.web.client import RequestGenerationFailed, ResponseFailed

from ..errors import OboeError, StreamTimeout, TransportError

_LASTING_TLS = re.compile(
    "wrong version number|unknown protocol|unsupported protocol|packet length too long"
    "|record layer failure|certificate required|unknown ca|bad certificate|handshake failure"
)


def lasting(problem: str) -> TransportError:
    """An error that waiting cannot mend."""
    made = TransportError(problem)
    made.__dict__["_is_lasting"] = True
    return made


def is_lasting(fault: BaseException) -> bool:
    inner = _innermost(fault.__cause__ or fault)
    if type(inner).__module__.startswith("OpenSSL") and _LASTING_TLS.search(str(inner)):
        return True
    return hasattr(fault, "_is_lasting") or is_refused_certificate(inner)


def transport_failure(
    failure: Failure, peer: str, reactor: object, *, in_body: bool = False, hint: str = ""
) -> Failure:
    cause = failure.value
    assert cause is not None
    if isinstance(cause, OboeError):
        return failure
    inner = _innermost(cause)
    if isinstance(inner, OboeError):
        return Failure(inner)
    kind = StreamTimeout if isinstance(inner, error.TimeoutError) else TransportError
    stopped = isinstance(reactor, ReactorBase) and not reactor.running
    if stopped and isinstance(inner, error.ConnectionClosed):
        explained = kind(f"the reactor was stopped while {peer} was being read")
    else:
        explained = kind(_words(cause, inner, peer, in_body) + hint)
    explained.__cause__ = cause
    return Failure(explained)


def is_refused_certificate(cause: BaseException) -> bool:
    inner = _innermost(cause)
    of_name = type(inner).__module__.startswith("service_identity")
    return of_name or "certificate verify failed" in str(inner)


def _innermost(cause: BaseException) -> BaseException:
    """The HTTP client wraps what happened in lists of failures."""
    while reasons := getattr(cause, "reasons", None):
        cause = getattr(reasons[0], "value", reasons[0])
    return cause


def _words(cause: BaseException, inner: BaseException, peer: str, in_body: bool) -> str:
    module = type(inner).__module__
    if is_refused_certificate(inner):
        why = "is not for that name" if module.startswith("service_identity") else "is not trusted"
        problem = f"the TLS certificate of {peer} {why}"
        return f"{problem}; to trust another authority, pass ca_file="
    if in_body:
        if isinstance(inner, error.ConnectionClosed):
            return f"the connection to {peer} was cut before the body ended"
        return f"the body from {peer} broke off: {_name(inner)}"
    if module.startswith("OpenSSL"):
        wants_one = "certificate required" in str(inner)
        is_plain = re.search("wrong version|packet length|record layer", str(inner))
        hint = "; pass client_cert=" * wants_one + "; is it plain http there?" * bool(is_plain)
        return f"TLS with {peer} failed: {inner}{hint}"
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
    # Twisted's parser lets these out of a header line, a length or a coding that it cannot read.
    if isinstance(cause, ResponseFailed) and isinstance(
        inner, ValueError | KeyError | AttributeError
    ):
        name = getattr(inner, "oboe_header", None)
        return f"a header of the response from {peer} is malformed" + f": {name!r}" * bool(name)
    return f"no HTTP response came from {peer}: {_name(inner)}"


def _name(cause: BaseException) -> str:
    """Only the type, as the text of an unknown error may quote the request."""
    return type(cause).__name__
