"""The resources of a crawl, checked once: what is asked of each page, and looked for in it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from ...json_lines import json_text
from ...patterns.compiler import Pattern, Use, compile_pattern
from ...patterns.fields import FieldPath, field_path
from ...patterns.program import ANY_CHILD, Child, Program
from ...patterns.rows import refuse_containing
from ...streaming.http.urls import normalized, origin_of
from ..fetching.envelope import envelope_patterns
from ..fetching.links import Follow, names_in
from ..fetching.requests import PageRequest
from ..since import Calendar
from .options import CrawlOptions, digest, each
from .paginators import Offset, PageNumber, Paginator
from .records import RecordRules, paths_of_parent
from .resource import Resource


class Rules:
    """Those of one resource. `shown` is its name for people."""

    def __init__(self, resource: Resource, children: Sequence[Resource]) -> None:
        self.resource = resource
        self.name, self.shown = resource.name, resource.name or "records"
        self.start: list[str] = each(resource.start)
        self.follow = [r if isinstance(r, Follow) else Follow(r) for r in each(resource.follow)]
        self.emit: list[Pattern] = each(resource.emit)
        self.paginators: list[Paginator] = each(resource.paginate)
        self.body, self.since = resource.json, resource.since
        self.needs = _needs_of(resource)  # of its parent
        self.handed = sorted({path for child in children for path in _needs_of(child)})
        self.has_children = bool(children)
        self.records = RecordRules(resource, self.handed)
        self.calendar = Calendar(self.since.field) if self.since else None
        self._check_patterns()
        self._check_starts()
        self.captures = any(compile_pattern(p, self.records.use).captures for p in self.emit)
        self.envelope = envelope_patterns(tuple(self.emit), tuple(r.pattern for r in self.follow))
        self.token = None if self.records.token is None else _program_of(self.records.token)

    @property
    def rows_shift(self) -> bool:
        return any(isinstance(each, PageNumber | Offset) for each in self.paginators)

    def named(self, text: str) -> str:
        return f"{self.name}: {text}" if self.name else text

    def fingerprints(self, options: CrawlOptions, allowed: Iterable[str]) -> dict[str, str]:
        """Hashes, since a rule or a body may hold a secret. Stored crawls have these very names."""
        resource = self.resource
        described = {
            "follow": self.follow,
            "emit": self.emit,
            "paginate": self.paginators,
            "error": resource.error,
            "json": json_text(self.body),
            "since": self.since,
            "max_depth": options.max_depth,
            "allow": sorted(allowed),
        }
        more = {name: getattr(resource, name) for name in ("fields", "where", "deleted", "parent")}
        more |= {"what children need": self.handed or None}
        described |= {name: value for name, value in more.items() if value is not None}
        return {name: digest(repr(value)) for name, value in described.items()}

    def _check_patterns(self) -> None:
        for pattern in self.emit:
            program = compile_pattern(pattern, self.records.use)
            if self.records.row is not None:
                refuse_containing(self.records.row, program)
        for other in (self.resource.error, self.resource.total):
            if other is not None:
                compile_pattern(other, Use.NODE)
        if not all(isinstance(paginator, Paginator) for paginator in self.paginators):
            raise TypeError("paginate takes Cursor, NextURL, PageNumber or Offset")
        counts_emitted = any(
            isinstance(each, PageNumber | Offset) and each.pattern is None
            for each in self.paginators
        )
        if counts_emitted and self.emit and compile_pattern(self.emit[0], Use.NODE).decides:
            raise ValueError(
                "the first emit pattern leaves some rows out, so pages cannot be counted by it; "
                "give the paginator a pattern of all rows, as in --offset 'offset=!.data.*'"
            )
        for param in (getattr(setter, "param", "") for setter in (*self.paginators, self.since)):
            if param.startswith("/"):
                PageRequest("", {}).get(param, self.body)

    def _check_starts(self) -> None:
        if self.resource.parent is not None:
            if not self.start or not all(map(names_in, self.start)):
                raise ValueError("with a parent, start is a template such as /users/{id}/orders")
        elif not self.start or not all(isinstance(u, str) and origin_of(u) for u in self.start):
            raise ValueError("start must be one or more well-formed http(s) URLs")

    @property
    def homes(self) -> list[str]:
        """The start URLs whose origin is known beforehand."""
        if self.resource.parent is None:
            return self.start
        return [
            url for url in self.start if "{" not in "".join(url.split("/")[:3]) and origin_of(url)
        ]

    @cached_property
    def start_urls(self) -> dict[str, None]:
        return {} if self.resource.parent else dict.fromkeys(map(normalized, self.start))


def _program_of(path: FieldPath) -> Program:
    steps = [
        Child(() if key is None else (key,), () if index is None else (range(index, index + 1),))
        for key, index in path
    ]
    return Program([ANY_CHILD, *steps])


def _needs_of(child: Resource) -> list[str]:
    if child.parent is None:
        return []
    paths = {name for template in each(child.start) for name in names_in(template)}
    paths |= set(paths_of_parent(child).values())
    for path in paths:
        field_path(path)
    return sorted(paths)


def levels_of(resources: Sequence[Resource]) -> list[list[Rules]]:
    """Parents come in a level before their children."""
    if not resources or not all(isinstance(each, Resource) for each in resources):
        raise TypeError("resources takes one or more Resource objects")
    names = [resource.name for resource in resources]
    if len({name.lower() for name in names}) < len(names):
        raise ValueError("two resources have the same name")
    levels: list[list[Rules]] = []
    above: list[Any] = [None]
    while level := [resource for resource in resources if resource.parent in above]:
        levels.append([_rules_of(each, resources) for each in level])
        above = [resource.name for resource in level]
    reached = {rules.name for level_rules in levels for rules in level_rules}
    for resource in resources:
        if resource.name not in reached:
            why = "is its own ancestor" if resource.parent in names else "is no resource"
            raise ValueError(f"{resource.name}: the parent {resource.parent!r} {why}")
    return levels


def _rules_of(resource: Resource, resources: Sequence[Resource]) -> Rules:
    try:
        return Rules(resource, [each for each in resources if each.parent == resource.name])
    except (TypeError, ValueError) as error:
        if resource.name:
            error.args = (f"{resource.name}: {error}",)
        raise
