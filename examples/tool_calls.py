"""A language model's tool calls, shown as their arguments grow.

Each event carries a fragment of one call's JSON text. The calls take turns, so each has a parser.
"""

import json

from twisted.internet import task
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site

from twisted_oboe import Parser, items, relay

FRAGMENTS = [
    (0, {"name": "weather", "arguments": '{"ci'}),
    (1, {"name": "fare"}),
    (0, {"arguments": 'ty": "Lis'}),
    (1, {"arguments": '{"to": "Por'}),
    (2, {"name": "now", "arguments": ""}),
    (0, {"arguments": 'bon", "days": [1, '}),
    (1, {"arguments": 'to"}'}),
    (0, {"arguments": "2]}"}),
]


class Model(Resource):
    """Stands in for a model's API."""

    isLeaf = True

    def render_POST(self, request):
        calls = ({"index": index, "function": function} for index, function in FRAGMENTS)
        relay(({"delta": {"tool_calls": [call]}} for call in calls), request, framing="sse")
        return NOT_DONE_YET


def parser_for(name):
    return Parser().partial("!", lambda arguments: print(name, json.dumps(arguments)))


async def main(reactor):
    port = reactor.listenTCP(0, Site(Model()), interface="127.0.0.1")
    url = f"http://127.0.0.1:{port.getHost().port}/"
    names, parsers = {}, {}
    async for call in items(url, "tool_calls.*", method="POST", json={"q": "Rain?"}):
        index, function = call["index"], call["function"]
        names.setdefault(index, function.get("name"))
        if fragment := function.get("arguments"):
            if index not in parsers:
                parsers[index] = parser_for(names[index])
            parsers[index].feed(fragment)
    # A call without arguments has no text at all, and that would be no JSON.
    print({name: parsers[i].close() if i in parsers else {} for i, name in names.items()})


task.react(main)
