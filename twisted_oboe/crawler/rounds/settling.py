"""What follows from a resource's pages once none is queued: marks, deletions, and a verdict.

Each step may be done twice, by a crawler that was killed in it or by several at once.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ..config.rules import Rules
from ..context import Context
from ..frontiers.extras import failed_slices
from ..waiting import log
from .chains import ChainRecord, prefix_of
from .losses import check_output
from .texts import together


@dataclass
class Failures:
    """Those of one resource. A linked page may be that of any chain."""

    count: int = 0
    chains: set[str] = field(default_factory=set)
    has_gone_link: bool = False
    has_failed_link: bool = False


async def failures_of(context: Context) -> defaultdict[str, Failures]:
    assert context.extras is not None
    found: defaultdict[str, Failures] = defaultdict(Failures)
    async for pages in failed_slices(context.extras):
        for notes in (page.notes for page in pages):
            failures = found[notes.resource]
            failures.count += 1
            if notes.owner is not None:
                failures.chains.add(notes.owner)
            elif notes.cause == "gone" and not notes.is_of_chain:
                failures.has_gone_link = True
            else:
                failures.has_failed_link = True
    return found


class Settlement:
    """`troubles` are the reasons, besides failed pages, for which the resource is incomplete."""

    def __init__(self, context: Context, rules: Rules, failures: Failures, unfit: int) -> None:
        self.troubles: list[str] = []
        self.is_complete = False
        self._context = context
        self._rules = rules
        self._failures = failures
        self._round = context.rounds.began
        self._tally: Counter[str] = Counter()
        if unfit:
            self._trouble(f"{unfit:,} parents lack what start needs, or lead to no allowed URL")

    async def run(self, has_all_parents: bool) -> None:
        context, rules, rounds = self._context, self._rules, self._context.rounds
        # All that depends on the round is read now, as another crawler may begin the next.
        self._terms, self._after = rounds.terms(rules), rounds.parents_after(rules)
        is_sound = rounds.is_whole
        if await check_output(context, rules):
            self._trouble("the output has lost rows; run it again")
            is_sound = False
        self._has_all_starts = has_all_parents and not self._after
        await self._settle_chains(is_sound)
        await context.shapes.warn_of_unmatched(rules, bool(self._tally["marked"] or self._after))
        await delete_orphans(context, rules)
        is_whole = is_sound and has_all_parents and not (self._failures.count or self.troubles)
        is_full = is_whole and not (self._tally["marked"] or self._tally["cut"])
        if is_full and rules.resource.prune:
            await self._prune()
        self.is_complete = is_whole and not self.troubles
        await context.texts.change(f"resource {rules.name}", partial(self._noted, is_full))

    async def _settle_chains(self, is_sound: bool) -> None:
        texts, prefix = self._context.texts, prefix_of(self._rules.name)
        async for stored in texts.slices(prefix):
            await together(
                texts.change(name, partial(self._settled, name[len(prefix) :], is_sound), text)
                for name, text in stored
            )

    def _settled(self, chain: str, is_sound: bool, stored: dict[str, Any] | None) -> Any:
        record, failures = ChainRecord.of(stored), self._failures
        is_broken = not is_sound or failures.has_failed_link or chain in failures.chains
        if record.round != self._round:
            is_gone = record.round < self._round and self._has_all_starts and not is_broken
            return None if is_gone else stored
        record.settle(is_broken, failures.has_gone_link, self._rules.records.has_token)
        self._tally.update(marked=record.asked is not None, cut=record.is_cut)
        if record.is_short and chain not in failures.chains and not self._tally["short"]:
            self._tally["short"] = 1
            what = f"has given {record.count:,} of its total of {record.total or 0:,} records"
            if record.count >= (record.total or 0):
                what = "has lowered its total between two pages"
            self._trouble(f"{record.start} {what}, so rows may have been missed; use --again")
        return record.stored()

    async def _prune(self) -> None:
        context, rules = self._context, self._rules
        table = context.outputs[rules.name].table
        parents = context.outputs[rules.resource.parent or rules.name].table
        assert table is not None and parents is not None
        among = (parents, self._after) if self._after else None
        prune = partial(
            table.prune, self._round, rules.rows_shift, context.options.prune_anyway, among
        )
        count, live, has_pruned = await table.database.run(prune)
        if not has_pruned:
            self._trouble(
                f"{count:,} of {live:,} rows were not seen, which is too many to believe, so none "
                "is deleted; if they are really gone, use --prune-anyway"
            )
        elif count:
            log.info(
                "{name}: {count} rows are gone, and are deleted", name=rules.shown, count=count
            )
            for child in context.resources.values():
                await delete_orphans(context, child)

    def _noted(self, is_full: bool, past: dict[str, Any] | None) -> dict[str, Any]:
        past = past or {}
        if past.get("round", 0) > self._round:
            return past
        past |= {"round": self._round, "troubles": len(self.troubles)}
        if self.is_complete and past.get("complete") != self._round:
            now = self._context.reactor.seconds()
            past |= {"complete": self._round, "last_complete": now, "terms": self._terms}
        if is_full and not self._after:
            past["full"] = self._round
        return past

    def _trouble(self, text: str) -> None:
        self.troubles.append(self._rules.named(text))
        log.warn("{trouble}", trouble=self.troubles[-1])


async def delete_orphans(context: Context, rules: Rules) -> None:
    table = context.outputs[rules.name].table
    parents = rules.resource.parent and context.outputs[rules.resource.parent].table
    if table is not None and parents and table.name:
        await table.database.run(partial(table.delete_orphans, parents))
