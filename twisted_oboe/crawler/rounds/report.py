"""The lines that say how far a crawl is."""

from ..context import Context
from ..pages import Counts
from ..waiting import log


def report(context: Context, counts: Counts, in_flight: int, verdict: str = "") -> None:
    stats = context.stats
    log.info(
        "pages: {done} done, {queued} queued, {failed} failed, {active} in flight; this run: "
        "{fetched} pages, {records} records, {retried} retries, {skipped} links skipped, "
        "{unmatched} pages with no match{verdict}",
        done=counts.done,
        queued=counts.queued,
        failed=counts.failed,
        active=in_flight,
        fetched=stats["done"],
        unmatched=stats["no match"],
        verdict=verdict and f"; {verdict}",
        **{name: stats[name] for name in ("records", "retried", "skipped")},
    )


def steps_left(
    context: Context, counts: Counts, is_settled: bool, troubles: list[str]
) -> list[str]:
    """What it takes to make the crawl complete."""
    steps = list(troubles)
    if counts.queued or not (is_settled or context.options.revisit):
        limited = context.options.max_pages is not None
        steps.append("run it again" + " with a higher --max-pages" * limited)
    if counts.failed:
        steps.append("see --list-failed; once the cause is mended, run --requeue-failed, then this")
        steps[-1] += ", or use --again for a new round" * (context.extras is not None)
    if context.rounds.changed_rules:
        steps.append("use --again to apply the changed rules")
    return steps


def verdict_on(steps: list[str]) -> str:
    return f"the crawl is incomplete: {'; '.join(steps)}" if steps else "the crawl is complete"
