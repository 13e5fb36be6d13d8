"""What a resource's pages have been like: their envelopes, and which of its rules have matched."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..config.rules import Rules
from ..waiting import log

if TYPE_CHECKING:
    from ..context import Context

_MOST_TOKENS = 500
UNCHANGED = "unchanged"  # among the rules that have matched: a page was a 304


class Shapes:
    """Each is stored with its terms, and forgotten when those change."""

    def __init__(self, context: "Context") -> None:
        self._context = context
        self._shapes: dict[tuple[str, str], set[str]] = {}
        self._matched: dict[str, tuple[float, set[str]]] = {}

    async def of(self, rules: Rules, afresh: bool = False) -> set[str]:
        """See `Envelope.shape`."""
        key = (rules.name, self._context.rounds.terms(rules))
        if afresh or key not in self._shapes:
            stored = await self._context.texts.get(f"shape {rules.name}") or {}
            self._shapes[key] = self._shapes.get(key, set()) | set(stored.get(key[1], ()))
        return self._shapes[key]

    async def add(self, rules: Rules, shape: set[str]) -> None:
        known, terms = await self.of(rules), self._context.rounds.terms(rules)
        if not shape <= known and len(known) < _MOST_TOKENS:
            known |= shape
            await self._context.texts.change(
                f"shape {rules.name}",
                lambda stored: {terms: sorted({*(stored or {}).get(terms, ()), *known})},
            )

    async def note_matches(self, rules: Rules, names: set[str]) -> None:
        round, terms = self._context.rounds.began, self._context.rounds.terms(rules)
        latest, noted = self._matched.get(rules.name, (round, set()))
        if new := names - noted if latest == round else names:
            await self._context.texts.change(
                f"matched {rules.name}",
                lambda stored: {terms: (stored or {}).get(terms, {}) | dict.fromkeys(new, round)},
            )
            self._matched[rules.name] = round, new | (noted if latest == round else set())

    async def warn_of_unmatched(self, rules: Rules, has_used_mark: bool) -> None:
        """A round that has read only what is new need not meet every rule."""
        rounds = self._context.rounds
        stored = await self._context.texts.get(f"matched {rules.name}") or {}
        ever = stored.get(rounds.terms(rules), {})
        now = {name for name, round in ever.items() if round == rounds.began}
        matched = ever if has_used_mark or UNCHANGED in now else now
        has_records = any(name.startswith("emit") for name in now)
        for name, described in _expected(rules, has_records) if now - {UNCHANGED} else ():
            if name not in matched:
                problem = rules.named(f"{described} has matched nowhere in this round")
                log.warn("{problem}; check its spelling", problem=problem)


def _expected(rules: Rules, has_records: bool) -> Iterator[tuple[str, str]]:
    yield from ((f"emit {n}", f"emit {each!r}") for n, each in enumerate(rules.emit))
    yield from ((f"follow {n}", f"follow {each.pattern!r}") for n, each in enumerate(rules.follow))
    for name in rules.records.names if has_records else ():
        yield f"field {name}", f"the field {name!r}"
    if rules.since is not None and has_records:
        yield "since", f"the field {rules.since.field!r} of since"
    if rules.resource.total is not None and has_records:
        yield "total", f"total {rules.resource.total!r}"
