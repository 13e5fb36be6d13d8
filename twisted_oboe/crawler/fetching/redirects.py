"""Where a redirect leads, and whether its target has to be fetched for the page's sake.

A permanent redirect's target is queued like a link. A temporary one may lead to a sign-in or an
error page, so the page shares its target's fate, and is itself what is asked for again.
"""

import enum

from ...errors import CrawlError, HTTPStatusError
from ...streaming.http.response import MOST_REDIRECTS, REDIRECTS
from ...streaming.http.urls import resolved
from ..context import Context
from ..frontiers.extras import Standing
from ..pages import Page
from ..waiting import settled

TEMPORARY = (302, 303, 307)

_POLL = 0.05
_POLLS = 20
_MOST_DEFERRALS = 5  # after which the two may well be waiting for each other


class Plan(enum.Enum):
    FETCH = "the target is no page of the crawl, or a failed one"
    DONE = "it is done"
    DEFER = "it will be fetched in its own right"


def target_of(context: Context, page: Page, error: Exception) -> Page | None:
    """`None` if this is no redirect. `CrawlError` if it cannot be followed."""
    if not (isinstance(error, HTTPStatusError) and error.status in REDIRECTS):
        return None
    if not (location := error.headers.getRawHeaders(b"location")):
        return None
    source, mark, values = page.url.partition("#")
    if (url := resolved(source, location[0])) is None:
        raise CrawlError("it redirects to what is no http(s) URL")
    rules = context.resources.get(page.notes.resource)
    has_body = rules is not None and rules.body is not None
    by_get = page.notes.by_get or (error.status == 303 and has_body)
    notes = page.notes._replace(by_get=by_get, deferrals=0)
    target = Page(url + mark + values, page.depth, via=(*page.via, page.url), notes=notes)
    if target.origin not in context.origins:
        raise CrawlError(f"it redirects to {target.origin}, which is not allowed")
    if target.url in target.via or len(target.via) > MOST_REDIRECTS:
        raise CrawlError("its redirects do not end")
    return target


async def plan_for(context: Context, page: Page, target: Page) -> Plan:
    """For FETCH, the target is the caller's until it takes it out of `context.borrowed`."""
    assert context.extras is not None
    for _ in range(_POLLS):
        found = await context.extras.find(target)
        standing = found[0] if found else None
        if standing is Standing.DONE:
            return Plan.DONE
        if standing is not Standing.QUEUED and target.url not in context.borrowed:
            break
        await context.sleep(_POLL)
    else:
        if standing is Standing.QUEUED and page.notes.deferrals < _MOST_DEFERRALS:
            return Plan.DEFER
    context.borrowed.add(target.url)
    return Plan.FETCH


async def await_turn(context: Context, target: Page) -> None:
    """Keep to the rate and to any hold, as a page from the frontier would."""
    assert context.extras is not None
    wait = await context.extras.held_for(target.origin)
    if context.options.interval:
        await settled(context.frontier.hold(target.origin, wait + context.options.interval))
    if wait:
        await context.sleep(wait)
