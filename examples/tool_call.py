"""A language model's tool call, shown as its arguments grow.

Each server-sent event carries a fragment of the arguments' JSON text, so one stream feeds another.
"""

import json

from twisted.internet import task
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site

from twisted_oboe import items, partials

FRAGMENTS = ['{"ci', 'ty": "Lis', "bon", '", "days": [1', ", 2", "]}"]


class Model(Resource):
    """Stands in for a model's API."""

    isLeaf = True

    def render_POST(self, request):
        def events():
            for fragment in FRAGMENTS:
                event = {"delta": {"tool_calls": [{"function": {"arguments": fragment}}]}}
                yield request.write(f"data: {json.dumps(event)}\n\n".encode())
            request.write(b"data: [DONE]\n\n")
            request.finish()

        request.setHeader("Content-Type", "text/event-stream")
        task.LoopingCall(next, events(), None).start(0.1)
        return NOT_DONE_YET


async def main(reactor):
    port = reactor.listenTCP(0, Site(Model()), interface="127.0.0.1")
    url = f"http://127.0.0.1:{port.getHost().port}/"
    fragments = items(url, "tool_calls[0].function.arguments", method="POST", json={"q": "Rain?"})
    async for arguments in partials(fragments):
        print(arguments, flush=True)


task.react(main)
