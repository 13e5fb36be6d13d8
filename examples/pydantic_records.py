"""Records validated by pydantic straight from their source text, with no dict between.

It needs `pip install pydantic`.
"""

from pydantic import BaseModel
from twisted.internet import task
from twisted.web.server import Site

from twisted_oboe import items
from twisted_oboe.testing import root_resource


class Person(BaseModel):
    id: int
    name: str


async def main(reactor):
    port = reactor.listenTCP(0, Site(root_resource()), interface="127.0.0.1")
    url = f"http://127.0.0.1:{port.getHost().port}/largeResponse?limit=3"
    async with items(url, "!.data.*", raw=True) as records:
        async for source in records:
            print(repr(Person.model_validate_json(source)))


task.react(main)
