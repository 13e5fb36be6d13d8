"""`twistd oboe-testserver`."""

import os
from typing import Any, ClassVar

from twisted.application import strports
from twisted.application.service import IService
from twisted.python import usage
from twisted.web.server import Site

from .server import root_resource


class Options(usage.Options):
    longdesc = "Serves slow, large and faulty JSON for tests. / lists the endpoints."
    optParameters: ClassVar[list[list[Any]]] = [
        ["listen", "l", "tcp:4567:interface=127.0.0.1", "A server endpoint, or a loopback port."],
        ["static", None, None, "A folder of .json files to serve under /static/json/."],
    ]

    def postOptions(self) -> None:
        if self["listen"].isdigit():
            self["listen"] = f"tcp:{self['listen']}:interface=127.0.0.1"
        if self["static"] is not None and not os.path.isdir(self["static"]):
            raise usage.UsageError(f"--static {self['static']} is not a folder")


def makeService(options: Options) -> IService:
    site = Site(root_resource(static=options["static"]))
    try:
        return strports.service(options["listen"], site)
    except (ValueError, TypeError) as error:
        raise SystemExit(f"oboe-testserver: --listen is not a server endpoint: {error}") from None
