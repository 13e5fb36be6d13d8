"""Numbers, then aggregated items, each shown when it arrives."""

from twisted.internet import task
from twisted.web.server import Site

from twisted_oboe import oboe
from twisted_oboe.testing import root_resource


async def main(reactor):
    port = reactor.listenTCP(0, Site(root_resource()), interface="127.0.0.1")
    base = f"http://127.0.0.1:{port.getHost().port}"

    def show(value):
        print(f"{reactor.seconds() - start:6.2f} s  {value}", flush=True)

    async def fetch(record):
        item = await oboe(record["url"])
        show(item["name"])
        return item  # It takes the record's place in the document.

    print(f"Each number of {base}/tenSlowNumbers")
    start = reactor.seconds()
    await oboe(f"{base}/tenSlowNumbers").node("!.*", show)

    print(f"\nEach item that {base}/db links to, fetched while that still downloads")
    start = reactor.seconds()
    document = await oboe(f"{base}/db").node("{id url}", fetch, concurrency=8)
    show(f"done: {len(document['data'])} records")


task.react(main)
