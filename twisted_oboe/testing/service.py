"""`twistd oboe-testserver`."""

import os
from collections.abc import Callable
from typing import Any, ClassVar

from twisted.application import strports
from twisted.application.service import IService, MultiService
from twisted.internet.error import CannotListenError
from twisted.python import usage
from twisted.web.server import Site

from .server import root_resource


class Options(usage.Options):
    longdesc = "Serves slow, large and faulty JSON for tests. / lists the endpoints."
    optParameters: ClassVar[list[list[Any]]] = [
        ["listen", "l", "tcp:4567:interface=127.0.0.1", "A server endpoint, or a loopback port."],
        ["static", None, None, "A folder whose files are served under /static/."],
    ]

    def postOptions(self) -> None:
        if self["listen"].isdigit():
            self["listen"] = f"tcp:{self['listen']}:interface=127.0.0.1"
        if self["static"] is not None and not os.path.isdir(self["static"]):
            raise usage.UsageError(f"--static {self['static']} is not a folder")


class _Server(MultiService):
    """Reports a port that is taken in one line. twistd listens in the first step, twist later."""

    def __init__(self, listener: IService) -> None:
        MultiService.__init__(self)
        listener.setServiceParent(self)

    def privilegedStartService(self) -> None:
        _plainly(MultiService.privilegedStartService, self)

    def startService(self) -> None:
        _plainly(MultiService.startService, self)


def _plainly(step: Callable[[MultiService], object], service: MultiService) -> None:
    try:
        step(service)
    except CannotListenError as error:
        raise SystemExit(f"oboe-testserver: {error} Is it running? Else pass --listen.") from None


def makeService(options: Options) -> IService:
    try:
        listener = strports.service(
            options["listen"], Site(root_resource(static=options["static"]))
        )
    except (ValueError, TypeError) as error:
        raise SystemExit(f"oboe-testserver: --listen is not a server endpoint: {error}") from None
    return _Server(listener)
