"""The flags of `twistd oboe-crawl`."""

import getopt
import re
from collections.abc import Sequence
from typing import Any, ClassVar

from twisted.python import usage

from .file import read_config
from .options import CrawlOptions
from .settings import OF_CRAWL, OF_RESOURCE, Config, Key, Settings

_ACTIONS = {
    "config": Key("A TOML file that has these flags as keys, and the resources."),
    "status": Key("Print a line of JSON for each resource, and exit.", bool),
    "preview": Key("Show a few rows of each resource's first page, store nothing, and exit.", bool),
    "list-failed": Key("Print the failed URLs and their reasons, and exit.", bool),
    "requeue-failed": Key("Queue the failed URLs again, lift all holds, and exit.", bool),
}
_KEYS = _ACTIONS | OF_RESOURCE | OF_CRAWL
# A prefix that stood for one flag alone in a release keeps its meaning, whatever flags are added.
_FIRST = """allow auth-env auth-file backoff concurrency emit encoding follow framing grace
    header header-env header-file help idle-timeout lease lenient list-failed max-bytes max-depth
    max-pages metrics output per-host progress rate requeue-failed retries revisit start state
    timeout version"""
_SECOND = """again cacert cert cookies cursor cursor-header encoding-errors error every
    header-command json key more next-header offset page paginate-on patience primary-key proxy
    since skip-invalid strict unix-socket"""
_LIKE_A_HEADER = re.compile(r"[\w-]+")


def _prefixes(names: list[str]) -> dict[str, str]:
    return {
        name[:length]: name
        for name in names
        for length in range(1, len(name))
        if sum(other.startswith(name[:length]) for other in names) == 1
    }


class Flags(usage.Options):
    """`given` has those that were given."""

    longdesc = "Follows links and pages of JSON responses, and writes their records to a file."
    optFlags: ClassVar[list[list[Any]]] = [
        [name, None, key.help] for name, key in _KEYS.items() if key.kind is bool
    ]
    optParameters: ClassVar[list[list[Any]]] = [
        [name, None, getattr(CrawlOptions(), name.replace("-", "_"), None), key.help]
        + [key.kind] * (key.kind is not str)
        for name, key in _KEYS.items()
        if key.kind is not bool
    ]

    def __init__(self) -> None:
        usage.Options.__init__(self)
        self.given: Settings = {}
        self._is_refused = False

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        try:
            usage.Options.parseOptions(self, options and self._spelled_out(options))
        except (TypeError, ValueError, usage.UsageError) as error:
            self._is_refused = True
            raise usage.UsageError(str(error)) from None

    def getUsage(self, width: int | None = None) -> str:
        """twistd prints this before an error, which a hundred lines would bury."""
        return "--help lists the options." if self._is_refused else super().getUsage(width)

    def config(self) -> Config:
        flags = {
            name: values if _KEYS[name].repeats else _KEYS[name].kind(self[name])
            for name, values in self.given.items()
            if name not in _ACTIONS
        }
        return (read_config(self["config"]) if self["config"] else Config({}, {})).beside(flags)

    def _spelled_out(self, words: Sequence[str]) -> Sequence[str]:
        short = _prefixes(f"{_FIRST} {_SECOND}".split()) | _prefixes(_FIRST.split())
        known = {
            *self.longOpt,
            *(s + "=" * (f"{name}=" in self.longOpt) for s, name in short.items()),
        }
        try:
            pairs, rest = getopt.getopt(list(words), self.shortOpt, list(known))
        except getopt.GetoptError:
            return words  # Twisted says what is wrong.
        named = []
        for flag, value in pairs:
            is_pattern = flag == "--next" and not _LIKE_A_HEADER.fullmatch(value)
            named.append(("next" if is_pattern else short.get(flag[2:], flag[2:]), value))
            if named[-1][0] in _KEYS:
                self.given.setdefault(named[-1][0], []).append(value)
        return [*(f"--{n}={v}" if f"{n}=" in self.longOpt else f"--{n}" for n, v in named), *rest]
