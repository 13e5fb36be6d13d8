"""`--status`: how each resource stands. It only reads, so a crawl may be running."""

from collections import Counter
from collections.abc import AsyncIterator, Mapping
from datetime import UTC, datetime
from typing import Any

from ...json_lines import exact_loads
from ..frontiers.extras import failed_slices, slices
from ..sinks.outputs import Output
from .chains import ChainRecord, prefix_of
from .texts import Texts

_MOST_MARKS = 1000


async def status_lines(frontier: Any, outputs: Mapping[str, Output]) -> AsyncIterator[object]:
    extras, texts = frontier._extras, Texts(frontier._extras)
    counts = await frontier.counts()
    queued: Counter[str] = Counter()
    failed: Counter[str] = Counter()
    if list(outputs) == [""]:
        queued[""], failed[""] = counts.queued, counts.failed
    else:
        for counter, all_slices in (
            (queued, slices(extras.queued_slice)),
            (failed, failed_slices(extras)),
        ):
            async for pages in all_slices:
                counter.update(page.notes.resource for page in pages)
    for name, output in outputs.items():
        table, past = output.table, await texts.get(f"resource {name}") or {}
        figures: tuple[Any, Any] = (None, None)
        if table is not None and table.is_shown:
            table.database.is_read_only = True
            figures = await table.database.run(table.figures)
            table.database.close()
        moment = past.get("last_complete")
        yield {
            "resource": name or "records",
            "rows": figures[0],
            "deleted": figures[1],
            "marks": await _marks(texts, name),
            "last_complete": moment
            and datetime.fromtimestamp(moment, UTC).isoformat("T", "seconds"),
            "queued": queued[name],
            "failed": failed[name] + past.get("troubles", 0),
        }


async def _marks(texts: Texts, name: str) -> dict[str, Any]:
    """By start URL. Its query may be a secret, so a number tells apart those that differ in it."""
    marks: dict[str, Any] = {}
    seen: Counter[str] = Counter()
    async for stored in texts.slices(prefix_of(name)):
        for record in (ChainRecord.of(exact_loads(text)) for _, text in stored):
            if record.mark is not None:
                seen[record.start] += 1
                marks[record.start + f" ({seen[record.start]})" * (seen[record.start] > 1)] = (
                    record.mark
                )
            if len(marks) == _MOST_MARKS:
                return marks
    return marks
