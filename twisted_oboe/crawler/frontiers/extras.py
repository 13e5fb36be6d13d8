"""What rounds, chains of pages and hosts in trouble need of a frontier, beyond `IFrontier`.

Our own frontiers have it as `_extras`. A page is *stale* if it ended in an earlier round: it is in
no count, and adding it queues it again, with its validators and the links that it had.
"""

import enum
from collections.abc import AsyncIterator, Callable, Sequence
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

    is_shared = Attribute("Whether other crawlers may be using it.")
    patience = Attribute("For how many seconds a lost connection is waited out, or `None`.")

    def read(name: str) -> Any:
        """Give the text that is stored under `name`, or an empty one."""

    def swap(name: str, old: str, new: str, begins_round: bool = False) -> Any:
        """Store `new` if `old` is there, and say whether it was. An empty text is deleted.

        If it `begins_round`, the same step makes all ended pages stale, and forgets all keys.
        """

    def text_slice(prefix: str, cursor: Any) -> Any:
        """Give some names that have this prefix with their texts, and a cursor as below."""

    def add_keys(chain: str, keys: Sequence[str]) -> Any:
        """Give how many different keys this chain has had in the round, these included."""

    def queued_slice(cursor: Any) -> Any:
        """Like `failed_slice`, for the pages that are queued or leased."""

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


async def slices(next_slice: Callable[[Any], Any]) -> AsyncIterator[list[Any]]:
    """No slice holds anybody up for long. In Redis an item may come twice."""
    items, cursor = await next_slice(None)
    yield items
    while cursor is not None:
        items, cursor = await next_slice(cursor)
        yield items


def failed_slices(extras: IFrontierExtras) -> AsyncIterator[list[Page]]:
    return slices(extras.failed_slice)


async def all_failures(extras: IFrontierExtras) -> list[Page]:
    return list(
        {page.url: page async for pages in failed_slices(extras) for page in pages}.values()
    )


async def requeue_all(extras: IFrontierExtras) -> int:
    await extras.lift_holds()
    return sum([await extras.requeue(pages) async for pages in failed_slices(extras)])
