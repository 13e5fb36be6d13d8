"""The fixture's process. For each line of input, a static folder, it prints a new server's port."""

import json
import os
import sys
import threading
from typing import Any

from twisted.web.server import Site

from .server import root_resource


def _serve(reactor: Any) -> None:
    ports: list[Any] = []

    def replace(static: str) -> None:
        site = Site(root_resource(reactor=reactor, static=static))
        ports.append(reactor.listenTCP(0, site, backlog=1024, interface="127.0.0.1"))
        if len(ports) > 1:
            ports.pop(0).stopListening()
        print(ports[0].getHost().port, flush=True)

    def read() -> None:
        for line in sys.stdin:
            reactor.callFromThread(replace, json.loads(line))
        os._exit(0)  # The tests have gone.

    threading.Thread(target=read, daemon=True).start()
    reactor.run(installSignalHandlers=False)


if __name__ == "__main__":
    from twisted.internet import reactor

    _serve(reactor)
