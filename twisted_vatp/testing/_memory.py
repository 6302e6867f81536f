"""Clients and servers joined in memory, on a ``task.Clock``."""

from __future__ import annotations

from collections.abc import Awaitable, Iterable
from itertools import count
from typing import Any, TypeVar

from twisted.internet.address import IPv4Address
from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.error import ConnectionDone, ConnectionRefusedError
from twisted.internet.interfaces import (
    IHalfCloseableProtocol,
    IProtocol,
    IProtocolFactory,
    IStreamClientEndpoint,
)
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from zope.interface import implementer

from .._client.client import Client
from .._client.manager import ConnectionManager
from .._client.url import URL
from .._protocol.interfaces import IDialect
from .._protocol.registry import as_dialect
from .._server.service import VehicleService
from .._support.timing import as_deferred

T = TypeVar("T")

_LONGEST_WAIT = 3600.0


class _End(StringTransport):
    """A transport that hands what is written to the other end on the clock's next turn."""

    other: _End
    protocol: IProtocol

    def __init__(self, clock: Clock, host: IPv4Address, peer: IPv4Address) -> None:
        super().__init__(host, peer, lenient=True)
        self._clock = clock
        self._gone = False
        self._sending: bool | None = True

    def write(self, data: bytes) -> None:
        if not self.disconnecting:
            # Bytes that wait already have a turn to come, and a Clock is slow with many calls.
            if not self.io.tell():
                self._clock.callLater(0, self.pump)
            super().write(data)

    def writeSequence(self, data: Iterable[bytes]) -> None:
        self.write(b"".join(data))

    def resumeProducing(self) -> None:
        super().resumeProducing()
        self._clock.callLater(0, self.other.pump)

    def loseConnection(self) -> None:
        self.disconnecting = True
        self._clock.callLater(0, self.pump)

    def loseWriteConnection(self) -> None:
        self._sending = False
        self._clock.callLater(0, self.pump)

    def abortConnection(self) -> None:
        self.clear()
        self.loseConnection()

    def unregisterProducer(self) -> None:
        self.producer = None

    def pump(self) -> None:
        if (data := self.value()) and self.other.producerState != "paused":
            self.clear()
            if not self.other.disconnecting:
                self.other.protocol.dataReceived(data)
        if self._sending is False and not self.value() and not self.other.disconnecting:
            self._sending = None
            if half_closeable := IHalfCloseableProtocol(self.other.protocol, None):
                half_closeable.readConnectionLost()
            else:
                self.other.loseConnection()
        if self.disconnecting and not self.value():
            self.close()
            self.other.close()

    def close(self) -> None:
        if not self._gone:
            self._gone = self.disconnecting = True
            self.protocol.connectionLost(Failure(ConnectionDone()))


@implementer(IStreamClientEndpoint)
class MemoryEndpoint:
    """An endpoint in memory. It refuses connections while ``factory`` is None."""

    def __init__(self, clock: Clock, factory: IProtocolFactory | None) -> None:
        self.factory = factory
        self._clock = clock
        self._ports = count(40000)

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[Any]:
        if self.factory is None:
            return fail(ConnectionRefusedError())
        there = IPv4Address("TCP", "127.0.0.1", 8080)
        here = IPv4Address("TCP", "127.0.0.1", next(self._ports))
        client, server = _End(self._clock, here, there), _End(self._clock, there, here)
        client.other, server.other = server, client
        for end, factory in ((server, self.factory), (client, protocolFactory)):
            protocol: Any = factory.buildProtocol(end.getPeer())
            end.protocol = protocol
            protocol.makeConnection(end)
        return succeed(client.protocol)


def wait(clock: Clock, awaitable: Awaitable[T]) -> T:
    results: list[T | Failure] = []
    as_deferred(awaitable).addBoth(results.append)
    deadline = clock.seconds() + _LONGEST_WAIT
    while not results:
        due = min((call.getTime() for call in clock.getDelayedCalls()), default=deadline)
        if due >= deadline:
            raise AssertionError("it is still waiting after an hour on the clock")
        clock.advance(max(0, due - clock.seconds()))
    (result,) = results
    if isinstance(result, Failure):
        result.raiseException()
    return result


class Pair:
    """A running ``service``, and a ``client`` logged in to it, with no socket and no real time.

    ``options`` are VehicleService's. With a password of None the client watches anonymously.
    For more clients, give ``connect`` this pair's ``clock`` and ``endpoint``.
    """

    def __init__(
        self,
        dialect: IDialect | str,
        *,
        user: str | None = "admin1",
        password: str | None = "adminpass",
        clock: Clock | None = None,
        **options: Any,
    ) -> None:
        url = URL(as_dialect(dialect), "127.0.0.1", user=user, password=password)
        self.clock = clock or Clock()
        self.service = VehicleService(self.clock, **options)
        self.service.startService()
        self.endpoint: IStreamClientEndpoint = MemoryEndpoint(
            self.clock, self.service.factory(url.dialect)
        )
        manager = ConnectionManager(self.clock, url, self.endpoint)
        self.wait(manager.open(reconnect=False))
        self.client = Client(manager)

    def wait(self, awaitable: Awaitable[T]) -> T:
        """Advance the clock until there is a result; return it, or raise its error."""
        return wait(self.clock, awaitable)
