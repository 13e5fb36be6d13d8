"""A resource: one kind of record, with where it starts and how its pages follow."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from zope.interface.verify import verifyObject

from ...interfaces import ISink
from ...patterns.compiler import Pattern
from ...patterns.fields import GivenFields
from ...streaming.options import seconds
from ..fetching.links import Follow
from ..since import Since
from .paginators import Paginator

Output = str | os.PathLike[str]

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")


@dataclass(frozen=True, eq=False)
class Resource:
    """Its rows go to the table `name` of the crawl's `output`, or else to its own `sink`.

    With a `parent`, `start` is a template, which is filled from each live record of that resource.
    """

    name: str
    _: KW_ONLY
    start: Iterable[str] | str
    emit: Iterable[Pattern] | Pattern
    follow: Iterable[Follow | Pattern] | Follow | Pattern = ()
    paginate: Iterable[Paginator] | Paginator = ()
    json: Any = None
    error: Pattern | None = None
    fields: GivenFields | None = None
    where: str | None = None
    primary_key: Sequence[str] | str | None = None
    since: Since | None = None
    lookback: float | None = None
    total: Pattern | None = None
    deleted: str | None = None
    full_every: float | None = None
    prune: bool = False
    parent: str | None = None
    parents: Literal["all", "changed"] = "all"
    sink: ISink | None = None

    def __post_init__(self) -> None:
        self._check_name()
        for name in ("start", "emit", "follow", "paginate"):
            given = getattr(self, name)
            is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
            object.__setattr__(self, name, (given,) if is_one else tuple(given))
        if not isinstance(self.since, Since | None):
            raise TypeError("since takes a Since(param, field)")
        for name in ("lookback", "full_every"):
            if getattr(self, name) != 0 or name == "full_every":
                seconds(name, getattr(self, name))
        if self.lookback and self.since is None:
            raise ValueError("lookback needs since")
        if self.parents not in ("all", "changed"):
            raise ValueError(f'parents is "all" or "changed", not {self.parents!r}')
        if self.parents == "changed" and self.parent is None:
            raise ValueError("parents needs parent")
        if self.sink is not None:
            verifyObject(ISink, self.sink)

    def _check_name(self) -> None:
        if not (isinstance(self.name, str) and _NAME.fullmatch(self.name)):
            raise ValueError(
                f"{self.name!r} is no name for a resource: that is a letter, and then up to 39 "
                "letters, digits, '_' or '-'"
            )
        if self.name.lower().endswith("_raw") or self.name.lower().startswith("sqlite_"):
            raise ValueError(f"the name {self.name!r} is kept for another table")


class UnnamedResource(Resource):
    """That of a crawl which names none. Its name is empty, and its table is `records`."""

    def _check_name(self) -> None:
        pass
