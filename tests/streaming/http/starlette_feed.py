"""A feed of sse-starlette, for uvicorn."""

import asyncio

from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.applications import Starlette
from starlette.routing import Route


async def numbers(request):
    async def events():
        for n in range(int(request.headers.get("last-event-id", -1)) + 1, 60):
            yield {"event": "update", "id": str(n), "data": f'{{"n":\n{n}}}'}
            await asyncio.sleep(0.02)
        yield {"data": "[DONE]"}

    def ping():
        return ServerSentEvent("12:00 sharp", event="ping")

    return EventSourceResponse(events(), ping=0.05, ping_message_factory=ping)


app = Starlette(routes=[Route("/", numbers)])
