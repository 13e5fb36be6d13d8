"""The course of a run: which rounds it has, and the steps of each.

A round goes level by level: its start requests are added, all pages are fetched, and its resources
are settled. Then come their children. A run that finds a round half done just goes through the
same steps, each of which does only what is left.
"""

from collections.abc import Callable
from typing import Protocol

from ..context import Context
from ..fetching.faults import failed_in_passing
from ..frontiers.extras import failed_slices
from ..pages import Counts, Page
from ..waiting import log, settled
from .losses import check_output
from .settling import Settlement, delete_orphans, failures_of
from .starts import Starts

_ENDED = "ended"  # the text that has the latest round to have been settled


class Fetcher(Protocol):
    async def take_pages(self) -> bool: ...
    async def is_idle(self) -> bool: ...
    async def rest(self, seconds: float) -> None: ...
    async def report(self, final: bool = False) -> object: ...


class Schedule:
    """Of the present round: whether it `is_settled`, and its `troubles` besides failed pages."""

    def __init__(self, context: Context, fetcher: Fetcher) -> None:
        self.is_settled = False
        self.troubles: list[str] = []
        self._context = context
        self._fetcher = fetcher
        self._rounds = context.rounds
        only = context.options.only
        levels = [[each for each in level if only in (None, each.name)] for level in context.levels]
        self._levels = [level for level in levels if level]
        self._is_first_step = True

    async def run(self) -> None:
        context, options = self._context, self._context.options
        if context.extras is None:
            self._tell_if_stored(await Starts(context, self._levels[0][0]).add())
            self.is_settled = await self._fetcher.take_pages()
            return
        owes_round = await self._open()
        while await self._run_round():
            is_idle_run = options.again and not context.stats["done"] + context.stats["failed"]
            if owes_round and (options.full or self._rounds.changed_rules or is_idle_run):
                await self._begin_next()
            elif await self._rounds.has_pending_loss() and self._may_mend_loss():
                await self._rounds.begin_next()
            elif options.every is None or not await self._await_next_round(options.every):
                return
            owes_round = False

    async def _open(self) -> bool:
        """Whether a new round is owed once the stored one is finished."""
        context, options, rounds = self._context, self._context.options, self._rounds
        await rounds.open()
        is_fresh = await settled(context.frontier.counts()) == Counts()
        if changed := ", ".join(rounds.changed_rules):
            then = "a new round applies them to all"
            if not options.in_rounds:
                then = "--again applies them to the pages that are done"
            message = (
                "the rules have changed ({changed}); from here on the new ones hold, and {then}"
            )
            log.warn(message, changed=changed, then=then)
        for rules in context.resources.values():
            await check_output(context, rules)
        has_loss = await rounds.has_pending_loss()
        is_owed = options.again or options.full or bool(changed and options.in_rounds)
        is_owed &= rounds.number > 1 or not is_fresh
        has_ended = not rounds.is_whole or await context.texts.get(_ENDED) == rounds.began
        if has_loss and options.revisit is not None:
            await rounds.begin_next()
        elif (is_owed or has_loss) and (has_ended or has_loss) and await self._fetcher.is_idle():
            await self._begin_next()
            return False
        await self._requeue(failed_in_passing)
        return is_owed

    async def _begin_next(self) -> None:
        self._is_first_step = False
        await self._rounds.begin_next(self._context.options.full)

    def _may_mend_loss(self) -> bool:
        """Not over and over, if something keeps emptying the output."""
        self._context.stats["losses"] += 1
        return self._context.options.every is None and self._context.stats["losses"] < 3

    async def _run_round(self) -> bool:
        """False if the crawl was stopped."""
        while (outcome := await self._run_levels()) is None:
            pass
        return outcome

    async def _run_levels(self) -> bool | None:
        """`None` if another crawler has begun a round meanwhile."""
        context, rounds = self._context, self._rounds
        round = rounds.began
        complete: dict[str, bool] = {}
        self.is_settled, self.troubles = False, []
        for level in self._levels:
            starts = [Starts(context, rules) for rules in level]
            for rules in level:
                await delete_orphans(context, rules)
            self._tell_if_stored(sum([await each.add() for each in starts]))
            if not (is_drained := await self._drain()) and context.is_stopping:
                return False
            failures = await failures_of(context)
            await rounds.reload()
            for rules, each in zip(level, starts, strict=True):
                if rounds.began != round:
                    return None
                if not is_drained:
                    return True
                settlement = Settlement(context, rules, failures[rules.name], each.unfit)
                await settlement.run(complete.get(rules.resource.parent or "", True))
                complete[rules.name] = settlement.is_complete
                self.troubles += settlement.troubles
        for rules in context.resources.values() if context.options.only else ():
            await delete_orphans(context, rules)
        if context.options.only is None:
            await rounds.forget_unlinked()
        await context.texts.change(_ENDED, lambda ended: max(ended or 0, round))
        self.is_settled = True
        return True

    async def _drain(self) -> bool:
        """False if pages are left that `max_pages` or `allow` keep out, or if it was stopped."""
        context, may_retry = self._context, True
        while await self._fetcher.take_pages():
            if (await settled(context.frontier.counts())).queued:
                if await self._fetcher.is_idle():
                    return False
            elif not (may_retry and await self._requeue_premature()):
                return True
            else:
                may_retry = False
        return False

    async def _requeue_premature(self) -> int:
        """An empty page may have come before any that shows what pages are like."""
        context = self._context
        if not context.stats["premature"]:
            return 0
        shown = {
            name
            for name, rules in context.resources.items()
            if await context.shapes.of(rules, True)
        }
        return await self._requeue(
            lambda p: p.notes.cause == "premature" and p.notes.resource in shown
        )

    async def _requeue(self, is_due: Callable[[Page], bool]) -> int:
        extras, count = self._context.extras, 0
        assert extras is not None
        async for pages in failed_slices(extras):
            if due := list(filter(is_due, pages)):
                count += await extras.requeue(due)
        return count

    def _tell_if_stored(self, added: int) -> None:
        if self._is_first_step and not added:
            log.info("going on with a stored crawl; to start afresh, use another state")
        self._is_first_step = False

    async def _await_next_round(self, every: float) -> bool:
        context, rounds = self._context, self._rounds
        await self._fetcher.report(final=True)
        while not context.is_stopping:
            if await rounds.reload():
                return True
            if (wait := rounds.due_in(every)) <= 0:
                for rules in context.resources.values():
                    await check_output(context, rules)
                await rounds.begin_next()
                return True
            await self._fetcher.rest(min(wait, 1))
        return False
