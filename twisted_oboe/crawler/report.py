"""The lines that say how far a crawl is."""

from .context import Context
from .pages import Counts
from .waiting import log


def is_complete(counts: Counts) -> bool:
    return not (counts.queued or counts.failed)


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


def verdict_on(context: Context, counts: Counts, rules_changed: bool) -> str:
    steps = []
    if counts.queued:
        limited = context.options.max_pages is not None
        steps.append("run it again" + " with a higher --max-pages" * limited)
    if counts.failed:
        steps.append("see --list-failed; once the cause is mended, run --requeue-failed, then this")
    if rules_changed:
        steps.append("use --again to apply the changed rules")
    return f"the crawl is incomplete: {'; '.join(steps)}" if steps else "the crawl is complete"
