"""A site to crawl, and a sink to look into."""

import json
import sqlite3
from collections import Counter
from contextlib import closing
from urllib.parse import parse_qsl

from twisted.internet import reactor
from zope.interface import implementer

from tests.network import response
from twisted_oboe.crawler import CrawlerService, ISink


def page(links=(), rows=(), *lines):
    return response(json.dumps({"links": list(links), "rows": list(rows)}).encode(), *lines)


def tree(size, rows=2):
    """Page N links to its four children and back to the start, and has its own rows."""

    def answer(path):
        number = int(path[1:])
        children = range(4 * number + 1, min(4 * number + 5, size))
        return page([*map(str, children), "/0#top"], [f"{number}.{n}" for n in range(rows)])

    return answer


class Site:
    """`answers` maps a path, or is a function of it. An answer may be a function of the `Peer`."""

    def __init__(self, network, answers, delay=0):
        self.hits = Counter()
        self.times = []
        self.active = self.most_active = 0
        self._answers = answers if callable(answers) else answers.__getitem__
        self.delay = delay
        self.server = network.scripted(self._asked)
        self.url, self.requests = self.server.url, self.server.requests

    def _asked(self, peer):
        self.hits[peer.path] += 1
        self.times.append(reactor.seconds())
        self.active += 1
        self.most_active = max(self.most_active, self.active)
        reactor.callLater(self.delay, self._answer, peer, self._answers(peer.path))

    def _answer(self, peer, answer):
        self.active -= 1
        answer(peer) if callable(answer) else peer.send(answer)


@implementer(ISink)
class ListSink(list):
    def open(self):
        pass

    def write(self, url, path, value):
        self.append(value)

    def flush(self):
        pass

    def close(self):
        pass


def started(start, state, sink=None, **options):
    options = {"follow": "!.links.*", "emit": "!.rows.*", "backoff": 0.001, **options}
    sink = ListSink() if sink is None else sink
    service = CrawlerService(start=start, state=state, sink=sink, **options)
    service.rows = sink
    service.startService()
    return service


def table(path):
    """What an `SQLiteSink` has, by key."""
    with closing(sqlite3.connect(path)) as db:
        return {
            key: json.loads(value) for key, value in db.execute("SELECT key, value FROM records")
        }


def query_of(path):
    return dict(parse_qsl(path.partition("?")[2]))


def as_json(value, *lines, status=200):
    return response(json.dumps(value).encode(), *lines, status=status)


async def crawl(start, state, **options):
    service = started(start, state, **options)
    return await service.when_done(), service.rows


async def mirror(output, state, *resources, **options):
    """One round, or the rest of one."""
    options = {"again": True, "backoff": 0.001, "retries": 1, **options}
    service = CrawlerService(resources=resources, output=output, state=state, **options)
    service.startService()
    return await service.when_done()
