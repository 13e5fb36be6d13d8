"""A page's envelope: all that is around its records. It tells an empty page from a wrong one."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

from twisted.web.http_headers import Headers

from ...delivery.listeners import PatternListener
from ...patterns.compiler import Pattern, Use, compile_pattern
from ...patterns.program import ANY_CHILD, Anywhere, Child, Operation, Path, Program, Test
from ..config.options import digest
from .links import next_links

_MOST_MEMBERS = 100


def _spellings(names: str) -> tuple[str, ...]:
    """Each in snake case, in camel case with either start, and with hyphens."""
    spelled: dict[str, None] = {}
    for name in names.split():
        title = name.title().replace("_", "")
        spelled |= dict.fromkeys(
            (name, title, title[0].lower() + title[1:], name.replace("_", "-"))
        )
    return tuple(spelled)


_MORE = _spellings("has_more has_next has_next_page more")
_WAYS = _spellings(
    "next next_cursor next_page next_page_token next_page_url next_url next_uri next_link "
    "next_token next_offset next_marker next_records_url continuation continuation_token "
    "cursor end_cursor after"
)
_OFFERS = Child((*_WAYS, "@odata.nextLink", *_MORE))
_WRAPPERS = Child(
    (
        *_spellings(
            "meta metadata response_metadata paging pagination page_info info links cursors"
        ),
        "_links",
    )
)
_HEADERS = re.compile(
    rb"(x-)?(next(-(page|cursor|token|url|link|page-token))?|continuation(-token)?)"
)


class _Container(NamedTuple):
    """What a pattern's wildcard looks into."""

    program: Program
    children: Program | None  # None if each child is a match, or is turned down by a filter
    is_root: bool
    of_records: bool


class EnvelopePatterns:
    def __init__(self, emit: Sequence[Pattern], follow: Sequence[Pattern]) -> None:
        emits = [compile_pattern(pattern, Use.NODE).operations for pattern in emit]
        follows = [compile_pattern(pattern, Use.NODE).operations for pattern in follow]
        self.containers = [each for steps in emits for each in _containers(steps, True)]
        self.containers += [each for steps in follows for each in _containers(steps, False)]
        has_root_records = any(
            all(not isinstance(s, Child | Anywhere) for s in e[1:]) for e in emits
        )
        objects = dict.fromkeys(way for steps in (*emits, *follows) for way in _objects(steps))
        is_bare = (ANY_CHILD,) in emits or any(c.is_root and c.of_records for c in self.containers)
        self.members = [] if is_bare else [Program([*way, ANY_CHILD]) for way in objects]
        self.root = None if is_bare else Program([ANY_CHILD])
        self.offers: list[Program] = []
        for way in () if is_bare or has_root_records else objects:
            self.offers += (Program([*way, *[_WRAPPERS] * n, _OFFERS]) for n in range(3))
        if any(Anywhere() in steps for steps in emits):
            self.offers.append(Program([ANY_CHILD, Anywhere(), Child(("pageInfo",)), _OFFERS]))


def envelope_patterns(emit: tuple[Pattern, ...], follow: tuple[Pattern, ...]) -> EnvelopePatterns:
    """Crawls with the same rules share them, and so their automata."""
    is_text = all(isinstance(pattern, str) for pattern in emit + follow)
    return (_shared if is_text else EnvelopePatterns)(emit, follow)


_shared = lru_cache(maxsize=64)(EnvelopePatterns)


def _plain_start(steps: Sequence[Operation]) -> Sequence[Operation]:
    end = next((at for at, s in enumerate(steps) if not isinstance(s, Child | Anywhere)), None)
    return steps[:end]


def _containers(steps: Sequence[Operation], of_records: bool) -> Iterator[_Container]:
    for at, step in enumerate(_plain_start(steps)):
        if at and step == ANY_CHILD and steps[at - 1] != Anywhere():
            is_last = at + 1 == len(steps) or isinstance(steps[at + 1], Test)
            children = None if is_last else Program(steps[: at + 1])
            yield _Container(Program(steps[:at]), children, at == 1, of_records)


def _objects(steps: Sequence[Operation]) -> Iterator[tuple[Operation, ...]]:
    """The root, and the named objects on the way to the records."""
    yield (ANY_CHILD,)
    for at, step in enumerate(steps[1:-1], 1):
        following = steps[at + 1]
        if not (
            isinstance(step, Child)
            and step.names
            and isinstance(following, Child)
            and following.names
        ):
            return
        yield tuple(steps[: at + 1])


class Offer(NamedTuple):
    """A way on that a page shows."""

    name: str
    value: Any
    cure: str


class Envelope:
    """A *shape* is a set of tokens: for the members, and for each container that was an array."""

    def __init__(self, patterns: EnvelopePatterns) -> None:
        self._patterns = patterns
        self._members: dict[str, Path] = {}
        self._kinds: list[set[type]] = [set() for _ in patterns.containers]
        self._filled: set[int] = set()
        self._offers: dict[Path, Any] = {}
        self._is_scalar = False

    def listeners(self) -> Iterator[PatternListener]:
        patterns, watch = self._patterns, partial(PatternListener, collects=True)
        for number, container in enumerate(patterns.containers):
            yield watch(Use.GLIMPSE, container.program, partial(self._see_kind, number), arity=1)
            if container.children is not None:
                yield watch(
                    Use.PATH, container.children, partial(self._filled.add, number), arity=0
                )
        if patterns.root is not None:
            yield watch(Use.GLIMPSE, patterns.root, self._see_root, arity=1)
        yield from (watch(Use.PATH, each, self._see_member, arity=1) for each in patterns.members)
        yield from (watch(Use.NODE, each, self._see_offer, arity=2) for each in patterns.offers)

    @property
    def shape(self) -> set[str]:
        arrays = {f"array {number}" for number, kinds in enumerate(self._kinds) if list in kinds}
        return arrays | self._members.keys()

    def has_object_for_array(self, known: set[str], has_matches: bool) -> bool:
        """A whole body of `{}` is just empty."""
        return any(
            dict in kinds and list not in kinds and f"array {number}" in known
            for number, kinds in enumerate(self._kinds)
            if has_matches or not self._patterns.containers[number].is_root
        )

    def doubt_about_emptiness(self, known: set[str]) -> str | None:
        """For a page with no match: what it has that no empty page would."""
        for number, kinds in enumerate(self._kinds):
            if kinds - {list, dict, type(None)}:
                return "a single value where the records should be"
            if kinds and number not in self._filled:
                return None
        if self._filled:
            return "elements in which nothing matches"
        for token, path in self._members.items():
            if token not in known:
                return f"the member {path[-1]!r}, which no page with records has had"
        return "a single value for a body" if self._is_scalar else None

    def offers(self, headers: Headers) -> Iterator[Offer]:
        """None if it says that there is no more."""
        if any(path[-1] in _MORE and value is False for path, value in self._offers.items()):
            return
        for path, value in sorted(self._offers.items(), key=lambda pair: pair[1] is True):
            if isinstance(value, dict) and "href" in value:
                path, value = (*path, "href"), value["href"]
            if value and not isinstance(value, list) and (value is True or path[-1] not in _MORE):
                name = "!" + "".join(map(_step, (key for key in path if isinstance(key, str))))
                yield Offer(
                    f"the member {name}",
                    value,
                    _cure(value, f"--next '{name}'", f"--cursor 'PARAM={name}'"),
                )
        for raw_name, values in headers.getAllRawHeaders():
            if _HEADERS.fullmatch(raw_name.lower()) and (
                value := values[-1].decode("latin-1").strip()
            ):
                name = raw_name.decode("latin-1")
                yield Offer(
                    f"the header {name}",
                    value,
                    _cure(value, f"--next-header {name}", f"--cursor-header PARAM={name}"),
                )
        for link in next_links(headers):
            yield Offer('the header Link with rel="next"', link.decode("latin-1"), "no paginator")

    def _see_kind(self, number: int, node: object) -> None:
        self._kinds[number].add(node if isinstance(node, type) else type(node))

    def _see_root(self, node: object) -> None:
        self._is_scalar |= not (node is None or isinstance(node, type))

    def _see_member(self, path: Path) -> None:
        if len(self._members) < _MOST_MEMBERS:
            self._members[digest(repr([key for key in path if isinstance(key, str)]))] = path

    def _see_offer(self, node: object, path: Path) -> None:
        if len(self._offers) < _MOST_MEMBERS:
            self._offers[path] = node


def _step(key: str) -> str:
    return f".{key}" if re.fullmatch(r"[\w-]+", key) else f'["{key}"]'


def _cure(value: object, for_url: str, for_cursor: str) -> str:
    if value is True or isinstance(value, dict):
        return "--cursor, --page or --offset"
    is_url = isinstance(value, str) and value.startswith(("http://", "https://", "/", "?"))
    return for_url if is_url else for_cursor
