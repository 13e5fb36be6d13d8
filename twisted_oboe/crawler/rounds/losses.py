"""Noticing that an output has lost rows which the state counts as stored."""

import os
from typing import Any

from ..config.options import digest
from ..config.rules import Rules
from ..context import Context
from ..sinks.table import Stock
from ..waiting import log, settled


async def check_output(context: Context, rules: Rules) -> bool:
    """Whether it has lost any in this round's epoch. The next round then has another."""
    table, texts = context.outputs[rules.name].table, context.texts
    if table is None:
        return False
    name = f"output {rules.name} {digest(table.database.location)}"
    known = await texts.get(name)  # first, as another crawler may be writing meanwhile
    stock = await table.database.run(table.stock)
    if why := await _loss(context, rules, known, stock):
        await texts.store(f"lost {rules.name}", os.urandom(4).hex())
        await table.database.run(table.forget_lost)
        message = "{name}: {why}, so a full round fetches all rows again"
        log.warn(message, name=rules.shown, why=why)
    await texts.store(name, {"identity": stock.identity, "serial": stock.serial})
    return bool(await texts.get(f"lost {rules.name}") != context.rounds.epoch(rules))


async def _loss(context: Context, rules: Rules, known: Any, stock: Stock) -> str | None:
    is_new = "the output's table is new, but the state is not"
    if stock.lost:
        return f"the output has lost {stock.lost:,} rows"
    if known is None:
        return is_new if not stock.rows and await _has_stored_elsewhere(context, rules) else None
    if known["identity"] != stock.identity:
        return is_new
    return "the output is an older copy" if stock.serial < known["serial"] else None


async def _has_stored_elsewhere(context: Context, rules: Rules) -> bool:
    """Crawlers that share a round may each have an output of their own."""
    assert context.extras is not None
    counts = await settled(context.frontier.counts())
    if context.extras.is_shared and counts.queued:
        return False
    is_from_before = not (context.rounds.is_whole or rules.name)
    return bool(
        counts.done and (is_from_before or await context.texts.get(f"matched {rules.name}"))
    )
