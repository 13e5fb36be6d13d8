"""A feed of sse-starlette, for uvicorn."""

import asyncio

from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.applications import Starlette
from starlette.routing import Route


async def numbers(request):
    async def events():
        count = int(request.query_params.get("count", 60))
        for n in range(int(request.headers.get("last-event-id", -1)) + 1, count):
            if request.query_params.get("fail") == str(n):
                yield {"event": "update", "data": '{"error": {"message": "overloaded"}}'}
            yield {"event": "update", "id": str(n), "data": f'{{"n":\n{n}}}'}
            await asyncio.sleep(0.02)
        yield {"data": "[DONE]"}

    def ping():
        return ServerSentEvent("12:00 sharp", event="ping")

    return EventSourceResponse(events(), ping=0.05, ping_message_factory=ping)


app = Starlette(routes=[Route("/", numbers)])
