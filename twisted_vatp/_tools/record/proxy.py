"""A TCP proxy that passes all on unchanged, and tells what it passed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import count
from random import Random
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.error import ConnectionDone
from twisted.internet.interfaces import IHalfCloseableProtocol, IStreamClientEndpoint
from twisted.internet.protocol import Protocol, ServerFactory, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from ..._client.transports import open_connection
from ..._protocol.errors import Disconnected, TimedOut
from ..._protocol.interfaces import Sender
from ..._support.rough import Roughener
from ..._support.sockets import tune
from ..history.events import Closed, ConnectionEvent, Opened, Packet, Roughened, Unreachable

_CONNECT_TIMEOUT = 10
_TICK = 1e-6


@implementer(IHalfCloseableProtocol)
class _Side(Protocol):
    """Our connection to the client or to the server. What it reads, the other side writes."""

    transport: Any
    other: _Side

    def __init__(self, record: Callable[..., None], sender: Sender) -> None:
        self._record = record
        self._sender = sender
        self.has_ended = False
        self.is_gone = False

    def start(self) -> None:
        """A side is read only as fast as the other takes it, so no buffer grows."""
        tune(self.transport)
        self.other.transport.registerProducer(self.transport, streaming=True)
        self.transport.resumeProducing()

    def dataReceived(self, data: bytes) -> None:
        self._record(Packet, self._sender, data)
        self.other.write(data)

    def write(self, data: bytes) -> None:
        self.transport.write(data)

    def finish_writing(self, *, closes: bool) -> None:
        if self.transport and not self.is_gone:
            # A transport does not finish closing while its producer is paused.
            self.transport.unregisterProducer()
            (self.transport.loseConnection if closes else self.transport.loseWriteConnection)()

    def readConnectionLost(self) -> None:
        self._note_the_end()
        both_have_ended = self.other.has_ended
        self.other.finish_writing(closes=both_have_ended)
        if both_have_ended:
            self.finish_writing(closes=True)

    def writeConnectionLost(self) -> None:
        """We go on reading."""

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.is_gone = True
        if not self.other.is_gone:  # Otherwise it is we who have closed.
            self._note_the_end(is_abrupt=not reason.check(ConnectionDone))
        self.other.finish_writing(closes=True)

    def _note_the_end(self, *, is_abrupt: bool = False) -> None:
        if not self.has_ended:
            self.has_ended = True
            self._record(Closed, self._sender, is_abrupt)


class _ClientSide(_Side):
    def __init__(self, proxy: Proxy, record: Callable[..., None]) -> None:
        super().__init__(record, "client")
        self._proxy = proxy
        self.other = _Side(record, "server")
        self.other.other = self

    def connectionMade(self) -> None:
        self._record(Opened)
        self.transport.pauseProducing()
        Deferred.fromCoroutine(self._connect())

    async def _connect(self) -> None:
        proxy = self._proxy
        try:
            await open_connection(
                proxy.reactor, proxy.endpoint, self.other, _CONNECT_TIMEOUT, proxy.address
            )
        except (Disconnected, TimedOut) as error:
            self._record(Unreachable, str(error))
            self.has_ended = True
            self.transport.loseConnection()
            return
        if self.is_gone:
            self.other.transport.loseConnection()
        else:
            self.start()
            self.other.start()


class _RoughClientSide(_ClientSide):
    """Only what the server sends unasked is held back, so that no client waits for a reply."""

    def __init__(
        self, proxy: Proxy, record: Callable[..., None], random: Random, *, cuts: bool
    ) -> None:
        super().__init__(proxy, record)
        self._awaits_a_reply = True
        self._rough = Roughener(
            proxy.reactor,
            random,
            super().write,
            lambda deed: record(Roughened, deed),
            cuts=cuts,
        )

    def dataReceived(self, data: bytes) -> None:
        self._awaits_a_reply = True
        super().dataReceived(data)

    def write(self, data: bytes) -> None:
        self._rough.send(data, may_wait=not self._awaits_a_reply)
        self._awaits_a_reply = False

    def finish_writing(self, *, closes: bool) -> None:
        self._rough.flush()
        super().finish_writing(closes=closes)


class Proxy(ServerFactory):
    """With a ``seed`` it is rough, and ``cuts`` says whether the server's messages may be cut."""

    noisy = False

    def __init__(
        self,
        reactor: Any,
        endpoint: IStreamClientEndpoint,
        address: str,
        add: Callable[[ConnectionEvent], object],
        seed: int | None = None,
        *,
        cuts: bool = True,
    ) -> None:
        self.reactor = reactor
        self.endpoint = endpoint
        self.address = address
        self._add = add
        self._seed = seed
        self._cuts = cuts
        self._numbers = count(1)
        self._began = reactor.seconds()
        self._last = 0.0

    def now(self) -> float:
        return float(self.reactor.seconds() - self._began)

    def _record(self, number: int, event: Callable[..., ConnectionEvent], *details: Any) -> None:
        # No two events have the same time, even on a coarse clock.
        self._last = round(max(self.now(), self._last + _TICK), 6)
        self._add(event(self._last, number, *details))

    def buildProtocol(self, addr: object) -> Protocol:
        record = partial(self._record, number := next(self._numbers))
        if self._seed is None:
            return _ClientSide(self, record)
        return _RoughClientSide(self, record, Random(f"{self._seed} {number}"), cuts=self._cuts)
