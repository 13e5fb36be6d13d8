"""Loopback servers that say exactly what a test tells them to, and know who is connected."""

import socket
import struct

from twisted.internet import reactor
from twisted.internet.defer import maybeDeferred
from twisted.internet.protocol import Factory, Protocol
from twisted.internet.task import deferLater
from twisted.protocols.policies import WrappingFactory
from twisted.protocols.tls import TLSMemoryBIOFactory
from twisted.web.client import HTTPConnectionPool
from twisted.web.server import Site

from twisted_oboe.testing import root_resource


def sleep(seconds=0):
    return deferLater(reactor, seconds)


async def until(condition, patience=30):
    deadline = reactor.seconds() + patience
    while not condition():
        assert reactor.seconds() < deadline, "the condition never came true"
        await sleep(0.002)


def head(*lines, status=200):
    return "\r\n".join([f"HTTP/1.1 {status} Whatever", *lines, "", ""]).encode()


def response(body, *lines, status=200):
    return head(f"Content-Length: {len(body)}", *lines, status=status) + body


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


CHUNKED = head("Transfer-Encoding: chunked")


class Peer(Protocol):
    """Calls its server's script once for each request."""

    buffer = b""

    def dataReceived(self, data):
        self.buffer += data
        while b"\r\n\r\n" in self.buffer:
            self.request, _, self.buffer = self.buffer.partition(b"\r\n\r\n")
            self.path = self.request.split()[1].decode()
            self.factory.requests.append(self.request.decode(errors="replace").lower())
            self.factory.script(self)

    def send(self, data):
        self.transport.write(data)

    def send_and_close(self, data):
        self.transport.write(data)
        self.transport.loseConnection()

    def reset(self):
        linger = struct.pack("ii", 1, 0)
        self.transport.getHandle().setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        self.transport.abortConnection()


class Server(WrappingFactory):
    def __init__(self, factory, tls=None, interface="127.0.0.1"):
        super().__init__(factory)
        self.accepted = 0
        self.scheme = "https" if tls else "http"
        outer = TLSMemoryBIOFactory(tls, False, self) if tls else self
        self.port = reactor.listenTCP(0, outer, backlog=1024, interface=interface)

    def buildProtocol(self, addr):
        self.accepted += 1
        return super().buildProtocol(addr)

    @property
    def requests(self):
        return self.wrappedFactory.requests

    def url(self, path="/"):
        return f"{self.scheme}://127.0.0.1:{self.port.getHost().port}{path}"

    def deserted(self):
        return until(lambda: not self.protocols)


class Network:
    def __init__(self):
        self.pool = HTTPConnectionPool(reactor)
        self._servers = []

    def serve(self, factory, tls=None, **options):
        self._servers.append(Server(factory, tls, **options))
        return self._servers[-1]

    def site(self, resource=None):
        return self.serve(Site(resource or root_resource()))

    def scripted(self, script, tls=None, **options):
        """`script` is a function of a `Peer`, or the bytes to answer with."""
        factory = Factory.forProtocol(Peer)
        factory.requests = []
        factory.script = script if callable(script) else lambda peer: peer.send(script)
        return self.serve(factory, tls, **options)

    async def close(self):
        await self.pool.closeCachedConnections()
        for server in self._servers:
            await maybeDeferred(server.port.stopListening)
            for protocol in list(server.protocols):
                protocol.transport.abortConnection()
            await server.deserted()
        await sleep(0.005)
