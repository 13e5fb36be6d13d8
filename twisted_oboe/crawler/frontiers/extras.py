"""What rounds, chains of pages and hosts in trouble need of a frontier, beyond `IFrontier`.

Our own frontiers have it as `_extras`. A page is *stale* if it ended in an earlier round: it is in
no count, and adding it queues it again, with its validators and the links that it had.
"""

import enum
from collections.abc import AsyncIterator, Sequence
from typing import Any

from zope.interface import Attribute, Interface

from ..pages import Page

SLICE = 1000


class Standing(enum.Enum):
    QUEUED = "queued"  # or leased
    DONE = "done"
    FAILED = "failed"


class IFrontierExtras(Interface):
    """Each method returns something to await."""

    patience = Attribute("For how many seconds a lost connection is waited out, or `None`.")

    def read(name: str) -> Any:
        """Give the text that is stored under `name`, or an empty one."""

    def swap(name: str, old: str, new: str, starts: Sequence[Page] = ()) -> Any:
        """Store `new` if `old` is there, and say whether it was.

        With `starts`, the same step makes all ended pages stale, and adds these.
        """

    def forget_stale(name: str, expected: str) -> Any:
        """Delete a slice of the stale pages while `name` is as expected. True if more are left."""

    def find(page: Page) -> Any:
        """Give the `Standing` and the stored form of the page at this URL, unless it is stale."""

    def remember(page: Page) -> Any:
        """Store as done a page that was fetched for another's sake, unless it is queued."""

    def sample(origin: str) -> Any:
        """Give one page of this origin, by chance, or `None`."""

    def held_for(origin: str) -> Any:
        """Give the seconds that are left of this origin's hold."""

    def failed_slice(cursor: Any) -> Any:
        """Give some failed pages, and the cursor for more. It is `None` at both ends."""

    def requeue(pages: Sequence[Page]) -> Any:
        """Make those of these due that are failed, and give their number."""

    def lift_holds() -> Any:
        """End every origin's hold."""


async def failed_slices(extras: IFrontierExtras) -> AsyncIterator[list[Page]]:
    """No slice holds anybody up for long. In Redis a page may come twice."""
    pages, cursor = await extras.failed_slice(None)
    yield pages
    while cursor is not None:
        pages, cursor = await extras.failed_slice(cursor)
        yield pages


async def all_failures(extras: IFrontierExtras) -> list[Page]:
    return list(
        {page.url: page async for pages in failed_slices(extras) for page in pages}.values()
    )


async def requeue_all(extras: IFrontierExtras) -> int:
    await extras.lift_holds()
    return sum([await extras.requeue(pages) async for pages in failed_slices(extras)])
