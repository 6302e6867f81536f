"""Connections that send any bytes, and write all that happens into a history."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from math import inf
from typing import Any

from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import (
    IHalfCloseableProtocol,
    IHandshakeListener,
    IStreamClientEndpoint,
)
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import directlyProvides

from ..._client.transports import describe_loss, listen_for_datagrams, open_connection
from ..._client.url import URL
from ..._protocol.errors import Disconnected
from ..._protocol.interfaces import IDialect
from ..._support.sockets import cork, tune
from ..._support.timing import Timer, sleep
from ..history.events import Closed, Datagram, Opened, Packet, StoppedReading, TimedEvent
from ..history.transcript import RecordedConnection, Transcript

_TICK = 1e-6
_LOOK_EVERY = 0.05
_TIME_TO_TIDY_UP = 0.003
_MOST_PACKETS = 12_000
_BETWEEN_PACKETS = 0.0005
_MOST_BYTES_READ = 2_000_000


class Recorder:
    """A history as it grows, and a way to wait for something in it."""

    def __init__(self, reactor: Any, dialect: IDialect) -> None:
        self.reactor = reactor
        self.transcript = Transcript(dialect)
        self._news: Deferred[None] | None = None
        self._waking = Timer(reactor)

    def now(self) -> float:
        """A time after that of each event so far, even on a coarse clock."""
        last = self.transcript.events[-1].time if self.transcript.events else -inf
        return max(float(self.reactor.seconds()), last + _TICK)

    def record(self, event: Callable[..., TimedEvent], *details: Any) -> None:
        self.transcript.add(event(self.now(), *details))
        self.wake()

    def next_number(self) -> int:
        known = self.transcript.connections
        return next(number for number in count(max(1, len(known))) if number not in known)

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Wait for a condition, and return whether it came true. Only one may wait at a time."""
        deadline = self.reactor.seconds() + timeout
        while not condition():
            if (left := deadline - self.reactor.seconds()) <= _TICK:
                return False
            self._news = Deferred()
            with suppress(defer.TimeoutError):
                # A silence can complete a message.
                seconds = left if self.transcript.is_idle else min(left, _LOOK_EVERY)
                await self._news.addTimeout(seconds, self.reactor)
            self.transcript.advance(self.now())
        return True

    def wake(self) -> None:
        """The waiter goes on in a turn of its own, and never in the middle of a read."""
        if self._news and not self._waking.running:
            self._waking.set(0, self._tell)

    def _tell(self) -> None:
        news, self._news = self._news, None
        if news and not news.called:
            news.callback(None)


class Probe(Protocol):
    transport: Any
    connection: RecordedConnection

    def __init__(self, recorder: Recorder) -> None:
        self.is_gone = False
        self.unsent = b""
        """The rest of a request that has begun."""
        self._recorder = recorder
        self._is_secure = False
        self._loss = "the TLS handshake did not end"
        self._bytes_read = 0

    @property
    def is_open(self) -> bool:
        return self.connection.closed_by is None

    async def open(self, url: URL, endpoint: IStreamClientEndpoint, timeout: float) -> None:
        """Raises Disconnected or TimedOut."""
        # An endpoint passes on only one of these, and TLS has no half-close anyway.
        directlyProvides(self, IHandshakeListener if url.tls else IHalfCloseableProtocol)
        reactor = self._recorder.reactor
        await open_connection(reactor, endpoint, self, timeout, url)
        deadline = reactor.seconds() + timeout
        while url.tls and not self._is_secure:
            if self.is_gone or reactor.seconds() > deadline:
                self.reset()
                raise Disconnected(f"cannot reach {url}: {self._loss}")
            await sleep(reactor, 0.002)

    def listen_for_datagrams(self, port: int | None) -> Any:
        """Listen on a port for all clients, or else on our own. Raises CannotListenError."""
        number = 0 if port else self.connection.number
        record = partial(self._recorder.record, Datagram, number)
        return listen_for_datagrams(self._recorder.reactor, self.transport, port, record)

    def send(self, data: bytes) -> None:
        if self.is_open:
            self._record(Packet, "client", data)
            self.transport.write(data)

    async def send_and_stall(self, request: bytes, times: int) -> None:
        """Read no more. A server that answers one request in each packet gets them one by one."""
        if not self.is_open:
            return
        joined = [each for each in self._recorder.transcript.exchanges if each.sent.is_joined]
        self._record(StoppedReading)
        self.transport.pauseProducing()
        self._record(Packet, "client", request * times)
        if joined and all(each.received for each in joined):
            self.transport.write(request * times)
            return
        for _ in range(min(times, _MOST_PACKETS)):
            self.transport.write(request)
            await sleep(self._recorder.reactor, _BETWEEN_PACKETS)

    def send_and_close(self, data: bytes) -> None:
        """The bytes arrive together with the close, so that no reply can be quicker."""
        if self.is_open:
            cork(self.transport)
            if data:
                self.send(data)
            self._record(Closed, "client", True)
            self.transport.loseConnection()

    async def leave(self, patience: float) -> bool:
        """Read all that the server still sends, and return whether it closed too."""
        if self.is_open and self.connection.reads:
            self._record(Closed, "client")
            transport = self.transport
            (transport.loseConnection if self._is_secure else transport.loseWriteConnection)()
            await self._recorder.until(lambda: self.is_gone, patience)
        has_closed = self.is_gone or self.connection.was_dropped
        self.reset()
        await sleep(self._recorder.reactor, _TIME_TO_TIDY_UP)
        return has_closed

    def reset(self) -> None:
        if self.is_open:
            self._record(Closed, "client", True)
        if not self.is_gone:
            self.transport.abortConnection()

    def _record(self, event: Callable[..., TimedEvent], *details: Any) -> None:
        self._recorder.record(event, self.connection.number, *details)

    def connectionMade(self) -> None:
        tune(self.transport)
        number = self._recorder.next_number()
        self._recorder.record(Opened, number)
        self.connection = self._recorder.transcript.connections[number]

    def handshakeCompleted(self) -> None:
        self._is_secure = True

    def dataReceived(self, data: bytes) -> None:
        self._record(Packet, "server", data)
        self._bytes_read += len(data)
        if self._bytes_read > _MOST_BYTES_READ:
            self.reset()

    def readConnectionLost(self) -> None:
        if self.is_open:
            self._record(Closed, "server")
        # A reset leaves nothing behind that would keep a restarted server from its port.
        self.transport.abortConnection()

    def writeConnectionLost(self) -> None:
        """We go on reading."""

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.is_gone, self._loss = True, describe_loss(reason)
        if self.is_open:
            self._record(Closed, "server")
        self._recorder.wake()
