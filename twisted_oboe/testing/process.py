"""The fixture's process. It answers each line of input with a line of JSON.

For a static folder, that is the port of a new server. For `null`, it is what that has received.
"""

import json
import os
import sys
import threading
from typing import Any

from twisted.web.server import Site

from .server import root_resource


class _RecordingSite(Site):
    def __init__(self, resource: Any) -> None:
        super().__init__(resource)
        self.received: list[object] = []

    def getResourceFor(self, request: Any) -> Any:
        headers = request.requestHeaders.getAllRawHeaders()
        pairs = [(name.lower(), b", ".join(values)) for name, values in headers]
        self.received.append(_as_text([request.method, request.uri, pairs, request.content.read()]))
        request.content.seek(0)
        return super().getResourceFor(request)


def _as_text(value: Any) -> object:
    return value.decode("latin-1") if isinstance(value, bytes) else list(map(_as_text, value))


def _serve(reactor: Any) -> None:
    ports: list[Any] = []

    def answer(static: str | None) -> None:
        if static is None:
            print(json.dumps(ports[0].factory.received), flush=True)
            return
        site = _RecordingSite(root_resource(reactor=reactor, static=static))
        ports.append(reactor.listenTCP(0, site, backlog=1024, interface="127.0.0.1"))
        if len(ports) > 1:
            ports.pop(0).stopListening()
        print(ports[0].getHost().port, flush=True)

    def read() -> None:
        for line in sys.stdin:
            reactor.callFromThread(answer, json.loads(line))
        os._exit(0)  # The tests have gone.

    threading.Thread(target=read, daemon=True).start()
    reactor.run(installSignalHandlers=False)


if __name__ == "__main__":
    from twisted.internet import reactor

    _serve(reactor)
