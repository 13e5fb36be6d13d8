"""Matches that were decided in a whole subtree, in the order of handing them over."""

from typing import Any

from ..engine.contract import Settings
from ..engine.lexer import Lexer, Token
from ..patterns.compiler import Use
from ..patterns.program import ENDLESS, Path, Place
from .dispatch import Delivery
from .edits import Editor, Slot
from .listeners import PatternListener


class Subtree:
    """A whole node, and the matches that have been decided at or inside it."""

    def __init__(self, place: Place, path: Path, ancestors: Any, raw: bytes | None) -> None:
        self.place = place
        self.path = path
        self._ancestors = ancestors
        self._raw = raw
        self._found: dict[Path, tuple[Place, tuple[Any, ...], list[PatternListener]]] = {}

    def add(
        self,
        keys: Path,
        place: Place,
        containers: tuple[Any, ...],
        listener: PatternListener,
        ways: int,
    ) -> None:
        listeners = self._found.setdefault(keys, (place, containers, []))[2]
        if listener.use not in (Use.PARTIAL, Use.TEXT):
            listeners += [listener] * ways
        elif listener not in listeners:
            listeners.append(listener)

    def deliveries(self, own: Delivery, editor: Editor, settings: Settings) -> list[Delivery]:
        """Add the node's own jobs to `own`, and return the deliveries for those inside it."""
        wanted = [k for k, found in self._found.items() if any(x.use is Use.RAW for x in found[2])]
        sources = _sources_in(self._raw, wanted, settings) if wanted and self._raw else {}
        inner = []
        for keys in _inner_first(list(self._found)):
            place, containers, listeners = self._found[keys]
            path = self.path + keys
            ancestors = None if self._ancestors is None else self._ancestors + containers
            jobs = [] if keys else list(own.jobs)
            for listener in listeners:
                arguments = _arguments(
                    listener.use, place.value, sources.get(keys), path, ancestors
                )
                if arguments is not None:
                    jobs.append((listener, arguments))
            jobs.sort(key=lambda job: job[0].order)
            if keys:
                slot = editor.reserve(Slot(containers[-1], place.key, place.value))
                inner.append(Delivery(jobs, path, slot))
            else:
                own.jobs.clear()
                own.jobs += jobs
        return inner


def _arguments(
    use: Use, node: object, source: bytes | None, path: Path, ancestors: object
) -> tuple[Any, ...] | None:
    if use is Use.PATH:
        return path, ancestors
    if use is Use.TEXT:
        return (node, path, True) if isinstance(node, str) else None
    if use is Use.RAW:
        return None if source is None else (source, path, ancestors)
    return node, path, ancestors


def _inner_first(paths: list[Path]) -> list[Path]:
    """The paths in their own order, except that each follows those inside it."""
    if len(set(map(len, paths))) <= 1:
        return paths
    ranks: dict[Path, int] = {}

    def rank(path: Path) -> list[int]:
        prefixes = (path[: length + 1] for length in range(len(path)))
        return [*(ranks.setdefault(prefix, len(ranks)) for prefix in prefixes), ENDLESS]

    return sorted(paths, key=rank)


def _sources_in(source: bytes, paths: list[Path], settings: Settings) -> dict[Path, bytes]:
    """The source text of the nodes at `paths` inside one value's source."""
    if paths == [()]:
        return {(): source}
    wanted, found = set(paths), {}
    lexer = Lexer(settings)
    lexer.feed(source, True)
    keys: list[Any] = []
    starts = []
    while (token := lexer.next()) is not Token.END:
        if token is Token.BEGIN:
            starts.append(lexer.start)
            if keys and not lexer.open[-1]:
                keys[-1] += 1
        elif token in (Token.OPEN_OBJECT, Token.OPEN_ARRAY):
            keys.append(-1)
        elif token is Token.KEY:
            keys[-1] = lexer.decode(lexer.start + 1, lexer.offset - 1)
        elif token not in (Token.OPEN_KEY, Token.OPEN_STRING):
            del keys[len(lexer.open) :]
            start = starts.pop()
            if tuple(keys) in wanted:
                found[tuple(keys)] = source[start : lexer.offset]
    return found
