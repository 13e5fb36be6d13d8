"""The warnings of one parse: once for each cause, whatever earlier parses have shown."""

import sys
import warnings
from collections.abc import Callable
from types import FrameType

from ..delivery.on_demand import log
from ..errors import OboeWarning
from ..input.framing import Notice

Place = tuple[str, int, str]  # a file, a line and a module

_PACKAGE = __name__.partition(".")[0] + "."


def callers_place() -> Place:
    """The nearest code that is not ours."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame = frame.f_back
    if frame is None:
        return "<twisted_oboe>", 0, "twisted_oboe"
    return frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "")


class Warner:
    place: Place | None = None  # of the code to blame, if that is not what is calling
    show: Callable[[Notice], None] | None = None  # in place of `warnings` and the log
    _told: frozenset[str] = frozenset()

    def is_new(self, cause: str) -> bool:
        return cause not in self._told

    def tell(self, notice: Notice) -> None:
        """This raises the warning if the user has made it an error."""
        if notice.cause in self._told:
            return
        self._told |= {notice.cause}
        if self.show is not None:
            self.show(notice)
        elif notice.is_warning:
            # Without a registry, Python does not hold back what it has shown before.
            file, line, module = self.place or callers_place()
            warnings.warn_explicit(notice.text, OboeWarning, file, line, module)
        else:
            log.info("{text}", text=notice.text)
