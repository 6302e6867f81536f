"""A connection that sends any bytes and records all that comes back, for check and fuzz."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from attrs import evolve, frozen
from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import (
    IHalfCloseableProtocol,
    IHandshakeListener,
    IStreamClientEndpoint,
)
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import directlyProvides

from .._client.login_endpoint import open_connection
from .._client.logins import after, before, is_pushed_to
from .._client.reader import Reader, describe_loss
from .._client.url import URL
from .._support.sockets import cork
from .._support.timing import Timer, sleep
from .._wire.abilities import SAMPLE_READING, gets_a_reply, spell
from .._wire.errors import Disconnected, ProtocolError
from .._wire.framing import Broken, split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import (
    Accepted,
    Action,
    Done,
    Goodbye,
    LoggedIn,
    Message,
    Poll,
    Quit,
    Reason,
    Refusal,
    Request,
    Telemetry,
    Watching,
    Welcome,
    as_reply,
    bare,
)

_APART = 0.1  # so that a request with no reply does not share a packet with the next


class Unended(ProtocolError):
    """Bytes came, and nothing that ends a message."""


@frozen
class Heard:
    """A message, or the error of a line that is none, with its bytes and its time."""

    message: Message | ProtocolError
    data: bytes
    time: float


class Probe(Reader):
    def __init__(self, reactor: Any, dialect: IDialect) -> None:
        super().__init__(reactor, dialect)
        self.sent: list[bytes] = []
        """The packets of the present exchange."""
        self.greeting: Heard | None = None
        self.replies: deque[Heard] = deque()
        self.last_reply: Message | ProtocolError | None = None
        """What the last wait for a reply brought."""
        self.readings: list[Heard] = []
        self.login: Request | None = None
        self.served = False
        self.closed = False
        self.secure = False
        self.loss = "the TLS handshake did not end"
        self.on_served: Callable[[], None] = lambda: None
        sample = dialect.server_codec().encode(SAMPLE_READING)
        self._telemetry_lines = len(split(self.framing, sample)[0])
        self._telemetry_start = _telemetry_start(dialect)
        self._asked: Request | None = None
        self._received: list[bytes] = []
        self._lines: list[bytes] = []
        self._news: Deferred[None] | None = None
        self._waking = Timer(reactor)

    @property
    def logged_in(self) -> bool:
        """Whether the last reply was to a login that worked. Some servers say only OK."""
        return isinstance(self.last_reply, LoggedIn | Accepted | Watching)

    @property
    def received(self) -> list[bytes]:
        """The lines of the present exchange, but for telemetry."""
        return [line for line in (*self._received, *self._lines, self.unframed()) if line]

    def count_as_served(self) -> None:
        """Once, when it is clear that the server has not turned us away."""
        if not self.served:
            self.served = True
            self.on_served()

    def begin_exchange(self) -> None:
        self.sent, self._received = [], []
        self.replies.clear()

    def send(self, data: bytes) -> None:
        self.sent.append(data)
        if not self.closed:
            self.transport.write(data)

    def send_and_go(self, data: bytes) -> None:
        """The bytes arrive together with the close, so that no reply can be quicker."""
        if not self.closed:
            self.count_as_served()
            cork(self.transport)
            self.send(data)
            self.transport.loseConnection()

    def finish_sending(self) -> None:
        if not self.closed:
            # TLS has no half-close.
            (self.transport.loseConnection if self.secure else self.transport.loseWriteConnection)()

    def reset(self) -> None:
        if not self.closed:
            self.transport.abortConnection()

    def spell(self, request: Request) -> bytes:
        """The bytes of a request, which later replies are taken to answer."""
        self._asked = request
        return self.codec.encode(request)

    async def ask(self, request: Request | bytes, timeout: float) -> Heard | None:
        self.begin_exchange()
        self.send(request if isinstance(request, bytes) else self.spell(request))
        if not isinstance(request, bytes | Quit) and not gets_a_reply(self.dialect, request):
            self.replies.append(Heard(Done(), b"", self.reactor.seconds()))
            await sleep(self.reactor, _APART)
        return await self.reply(timeout)

    async def reply(self, timeout: float) -> Heard | None:
        await self.until(lambda: self.replies, timeout)
        heard = self.replies.popleft() if self.replies else self.unfinished()
        if heard and self._asked and isinstance(heard.message, Done):
            heard = evolve(heard, message=as_reply(self._asked, heard.message) or heard.message)
        self.last_reply = heard.message if heard else None
        return heard

    def unfinished(self) -> Heard | None:
        """What is wrong with a reply that has begun and not ended."""
        now, rest = self.reactor.seconds(), self.unframed()
        try:
            if (message := self.codec.flush()) is not None:
                return self._take_reply(message, len(self._lines))
        except ProtocolError as error:
            return Heard(error, b"".join([*self._lines, rest]), now)
        return Heard(Unended("it has no end"), rest, now) if rest.strip() else None

    async def enter(self, login: Request | None, ask: Callable[[Request], Any]) -> Heard | None:
        """The reply to a login, or to whichever of its steps went wrong."""
        self.login, self.pushed = login, is_pushed_to(self.dialect, login)
        heard: Heard | None = None
        for request in before(self.dialect, login) + ([login] if login else []):
            if _went_wrong(heard := await ask(request)):
                return heard
        exchange = self.sent, self._received
        for request in after(self.dialect, login):
            later: Heard | None = await ask(request)
            if _went_wrong(later):
                return later
        self.sent, self._received = exchange
        self.last_reply = heard.message if heard else None
        return heard

    async def log_in(self, login: Request | None, timeout: float) -> Heard | None:
        return await self.enter(login, lambda request: self.ask(request, timeout))

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Wait for a condition, for as long as the connection lasts."""
        deadline = self.reactor.seconds() + timeout
        while not condition() and not self.closed:
            if (left := deadline - self.reactor.seconds()) <= 1e-6:
                break
            self._news = Deferred()
            with suppress(defer.TimeoutError):
                await self._news.addTimeout(left, self.reactor)
        return bool(condition())

    def handshakeCompleted(self) -> None:
        self.secure = True
        self._wake()

    def lineReceived(self, line: bytes) -> None:
        self._lines.append(self.as_sent(line))
        super().lineReceived(line)

    def datagram_received(self, datagram: bytes) -> None:
        self._lines.append(datagram)
        super().datagram_received(datagram)

    def message_received(self, message: Message) -> None:
        if not isinstance(message, Goodbye):
            self.count_as_served()
        if isinstance(message, Telemetry):
            self.readings.append(self._take(message, self._telemetry_lines))
            if self._asked and isinstance(bare(self._asked), Poll):
                self.replies.append(self.readings[-1])
        elif isinstance(message, Welcome):
            take = self._take if self.sent else self._take_reply  # it is no reply to what we sent
            self.greeting = take(message, len(self._lines))
        else:
            self.replies.append(self._take_reply(message, len(self._lines)))
        self._wake()

    def bad_line_received(self, line: bytes, error: ProtocolError) -> None:
        if self._telemetry_start and line.startswith(self._telemetry_start):
            self.readings.append(self._take(error, 1))
        else:
            self.replies.append(self._take_reply(error, len(self._lines)))
        self._wake()

    def framing_broken(self, error: Broken) -> None:
        self._lines.append(self.as_sent(b"")[:4096])
        self.replies.append(self._take_reply(error, len(self._lines)))
        self.transport.abortConnection()
        self._wake()

    def _take_reply(self, message: Message | ProtocolError, lines: int) -> Heard:
        self._received += self._lines[-lines:]
        return self._take(message, lines)

    def _take(self, message: Message | ProtocolError, lines: int) -> Heard:
        data = b"".join(self._lines[-lines:])
        del self._lines[-lines:]
        return Heard(message, data, self.reactor.seconds())

    def readConnectionLost(self) -> None:
        # A reset leaves nothing behind that would keep a restarted server from its port.
        self.transport.abortConnection()

    def writeConnectionLost(self) -> None:
        """We go on reading."""

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.closed = True
        self.loss = describe_loss(reason)
        super().connectionLost(reason)
        self._wake()

    def _wake(self) -> None:
        """In a turn of its own, so that whoever waits never acts in the middle of ours."""
        if self._news and not self._waking.running:
            self._waking.set(0, self._tell)

    def _tell(self) -> None:
        news, self._news = self._news, None
        if news and not news.called:
            news.callback(None)


async def open_probe(
    reactor: Any, url: URL, endpoint: IStreamClientEndpoint, timeout: float
) -> Probe:
    """Raises Disconnected or TimedOut."""
    probe = Probe(reactor, url.dialect)
    # An endpoint passes on only one of these, and TLS has no half-close anyway.
    directlyProvides(probe, IHandshakeListener if url.tls else IHalfCloseableProtocol)
    await open_connection(reactor, endpoint, probe, timeout, url)
    if url.tls and not await probe.until(lambda: probe.secure, timeout):
        probe.reset()
        raise Disconnected(f"cannot reach {url}: {probe.loss}")
    return probe


def _went_wrong(heard: Heard | None) -> bool:
    return heard is None or isinstance(heard.message, Refusal | ProtocolError)


def _telemetry_start(dialect: IDialect) -> bytes:
    """The shortest run of words that begins a reading and no reply."""
    framing = framing_of(dialect, "server")
    samples: list[Message] = [
        SAMPLE_READING,
        Accepted(Action.SPEED_UP, 10, 0),
        Refusal(Reason.MALFORMED),
    ]
    spelled = (spell(dialect.server_codec(), sample) or b"" for sample in samples)
    reading, *replies = (b"".join(split(framing, data)[0][:1]) for data in spelled)
    for word in re.finditer(rb"[A-Za-z]+", reading):
        if not any(reply.startswith(reading[: word.end()]) for reply in replies):
            return reading[: word.end()]
    return b""
