"""The test server as a web resource."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from . import paged, static_files  # noqa: F401 (they add their routes)
from .drip import Drip
from .routes import ROUTES, Asked, Refusal, Reply, encode


def root_resource(*, reactor: Any = None, static: str | os.PathLike[str] | None = None) -> Resource:
    """The test server's endpoints, for a `Site` or a `RequestTraversalAgent`."""
    if reactor is None:
        from twisted.internet import reactor
    return _Root(reactor, None if static is None else Path(static).resolve())


class _Root(Resource):
    isLeaf = True

    def __init__(self, reactor: Any, static: Path | None) -> None:
        Resource.__init__(self)
        self._reactor = reactor
        self._static = static
        self._attempts: dict[bytes, int] = {}

    def render(self, request: Any) -> Any:
        try:
            reply = self._reply(request)
        except Refusal as refusal:
            reply = Reply(encode({"error": str(refusal)}), refusal.status)
        request.setResponseCode(reply.status)
        for name, value in {"Content-Type": "application/json", **reply.headers}.items():
            request.setHeader(name, value)
        body = reply.body
        if request.method == b"HEAD":
            request.write(b"")
            request.finish()
            return NOT_DONE_YET
        if isinstance(body, bytes):
            if reply.ending == "finish" and reply.status != 204:
                request.setHeader("Content-Length", str(len(body)))
            body = (each for each in [body])
        endings = {"finish": request.finish, "cut": request.loseConnection, "stall": lambda: None}
        Drip(self._reactor, request, body, reply.interval, endings[reply.ending]).start(reply.delay)
        return NOT_DONE_YET

    def _reply(self, request: Any) -> Reply:
        path = unquote(request.path.decode("latin-1"))
        for pattern, route in ROUTES.values():
            if found := pattern.fullmatch(path):
                name = found[1] if found.groups() else ""
                return route(Asked(request, name, self._static, self._attempts))
        raise Refusal(404, "no such endpoint; / lists them")
