"""Rounds: when one begins, and on which terms.

Every crawl is a first round. All that crawlers share of a round is one stored text, which is
changed only by a swap against what was read. So of several that would begin the next, one does.

A resource's *terms* are a digest of its rules and of its *epoch*, which changes when its output has
lost rows. Marks and validators hold only on the terms on which they were stored.
"""

from typing import TYPE_CHECKING, Any

from ...json_lines import exact_loads, json_text
from ..config.options import digest
from ..config.rules import Rules
from ..frontiers.extras import IFrontierExtras
from ..pages import Counts
from ..sinks.rows import Stamp
from ..waiting import log, settled

if TYPE_CHECKING:
    from ..context import Context

_ROUND = "round"
_FORMAT = 3  # of the round's text
_INSTANT = 0.001


class Rounds:
    def __init__(self, context: "Context") -> None:
        self._context = context
        self._text = ""
        self._round: dict[str, Any] = {}
        self._sent = 0.0
        self._fingerprints = {
            name: rules.fingerprints(context.options, context.origins.guests)
            for name, rules in context.resources.items()
        }
        self._digests = {name: digest(repr(each)) for name, each in self._fingerprints.items()}

    @property
    def number(self) -> int:
        return int(self._round.get("number", 1))

    @property
    def began(self) -> float:
        """No two rounds of a crawl have the same."""
        return float(self._round.get("began", 0))

    @property
    def changed_rules(self) -> list[str]:
        changed = []
        for name, present in self._fingerprints.items():
            stored = self._stored_rules(name)
            for rule in () if stored is None else present | stored:
                if stored is not None and stored.get(rule) != present.get(rule):
                    changed.append(f"{name}.{rule}" if name else rule)
        return changed

    @property
    def is_from_older_format(self) -> bool:
        return self._round.get("format") != _FORMAT

    @property
    def is_whole(self) -> bool:
        """Whether all its pages were fetched in it, and by the same rules."""
        return not (self.is_from_older_format or self._round.get("is_mixed"))

    @property
    def _extras(self) -> IFrontierExtras:
        assert self._context.extras is not None
        return self._context.extras

    def epoch(self, rules: Rules) -> str | None:
        return self._of(rules).get("epoch")

    def terms(self, rules: Rules) -> str:
        return self._digests[rules.name] + (self.epoch(rules) or "")

    def is_full(self, rules: Rules) -> bool:
        return bool(self._of(rules).get("is_full"))

    def parents_after(self, rules: Rules) -> float:
        """The round after which a parent must have been fetched, for its children to be."""
        is_choosy = rules.resource.parents == "changed" and not self.is_full(rules)
        return float(self._of(rules).get("complete", 0)) if is_choosy else 0

    def stamp(self) -> Stamp:
        self._sent = max(self._context.reactor.seconds(), self._sent + _INSTANT / 1000)
        return Stamp(self.began, self._sent)

    def due_in(self, every: float) -> float:
        return float(self.began + every - self._context.reactor.seconds())

    async def open(self) -> None:
        if not await self._extras.read(_ROUND):
            is_mixed = await settled(self._context.frontier.counts()) != Counts()  # from format 1
            await self._extras.swap(_ROUND, "", json_text(self._described(1, is_mixed, {})))
        await self._context.texts.change(_ROUND, self._with_present_rules)
        await self.reload()

    def _with_present_rules(self, round: dict[str, Any]) -> dict[str, Any]:
        self._round = round
        for name, present in self._fingerprints.items():
            if self._stored_rules(name) is None:
                _place_of_rules(round, name)["rules"] = present
        return round | ({"is_mixed": True} if self.changed_rules else {})

    async def reload(self) -> bool:
        """Whether another crawler has begun a round."""
        before, text = self.began, await self._extras.read(_ROUND)
        if text != self._text:
            self._text, self._round = text, exact_loads(text)
        return self.began != before

    async def forget_unlinked(self) -> None:
        while await self._extras.forget_stale(_ROUND, self._text):
            pass

    async def has_pending_loss(self) -> bool:
        for rules in self._context.resources.values():
            if await self._context.texts.get(f"lost {rules.name}") != self.epoch(rules):
                return True
        return False

    async def begin_next(self, is_full: bool = False) -> None:
        context, resources = self._context, {}
        for name, rules in context.resources.items():
            past = await context.texts.get(f"resource {name}") or {}
            epoch = await context.texts.get(f"lost {name}")
            has_same_terms = past.get("terms") == self._digests[name] + (epoch or "")
            every = rules.resource.full_every
            is_due = every is not None and context.reactor.seconds() >= past.get("full", 0) + every
            resources[name] = {
                "epoch": epoch,
                "is_full": is_full or is_due,
                "complete": past.get("complete", 0) if has_same_terms else 0,
            }
        is_mixed = (await settled(context.frontier.counts())).queued > 0
        described = self._described(self.number + 1, is_mixed, resources)
        if await self._extras.swap(_ROUND, self._text, json_text(described), True):
            full = [context.resources[n].shown for n, each in resources.items() if each["is_full"]]
            kind = f", and is full for {', '.join(full)}" * bool(full)
            log.info("round {number} begins{kind}", number=self.number + 1, kind=kind)
        await self.reload()

    def _described(self, number: int, is_mixed: bool, resources: dict[str, Any]) -> dict[str, Any]:
        began = max(self._context.reactor.seconds(), self.began + _INSTANT)
        round = {"format": _FORMAT, "number": number, "began": began, "is_mixed": is_mixed}
        round["resources"] = resources
        for name, present in self._fingerprints.items():
            _place_of_rules(round, name)["rules"] = present
        return round

    def _of(self, rules: Rules) -> dict[str, Any]:
        return dict(self._round.get("resources", {}).get(rules.name, {}))

    def _stored_rules(self, name: str) -> dict[str, str] | None:
        place = self._round.get("resources", {}).get(name, {}) if name else self._round
        stored: dict[str, str] | None = place.get("rules")
        return stored


def _place_of_rules(round: dict[str, Any], name: str) -> dict[str, Any]:
    """Those of the unnamed resource are where format 2 has them."""
    place: dict[str, Any] = (
        round.setdefault("resources", {}).setdefault(name, {}) if name else round
    )
    return place
