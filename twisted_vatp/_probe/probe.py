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
from twisted.internet.interfaces import IHandshakeListener, IStreamClientEndpoint
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from .._client.dialer import open_connection
from .._client.logins import after, before, is_pushed_to
from .._client.reader import Reader, describe_loss
from .._client.url import URL
from .._support.timing import sleep
from .._wire.abilities import SAMPLE_READING, gets_a_reply, spell
from .._wire.errors import Disconnected, ProtocolError
from .._wire.framing import Broken, split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import (
    Accepted,
    Action,
    Done,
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


@frozen
class Heard:
    """A message, or the error of a line that is none, with its bytes and its time."""

    message: Message | ProtocolError
    data: bytes
    time: float


@implementer(IHandshakeListener)
class Probe(Reader):
    def __init__(self, reactor: Any, dialect: IDialect) -> None:
        super().__init__(reactor, dialect)
        self.sent = b""
        self.received = b""
        """Everything but telemetry."""
        self.greeting: Heard | None = None
        self.replies: deque[Heard] = deque()
        self.last_reply: Message | ProtocolError | None = None
        """What the last wait for a reply brought."""
        self.readings: list[Heard] = []
        self.closed = False
        self.secure = False
        self.loss = "the TLS handshake did not end"
        sample = dialect.server_codec().encode(SAMPLE_READING)
        self._telemetry_lines = len(split(self.framing, sample)[0])
        self._telemetry_start = _telemetry_start(dialect)
        self._asked: Request | None = None
        self._lines: list[bytes] = []
        self._news: Deferred[None] | None = None

    @property
    def logged_in(self) -> bool:
        """Whether the last reply was to a login that worked. Some servers say only OK."""
        return isinstance(self.last_reply, LoggedIn | Accepted | Watching)

    def send(self, data: bytes) -> None:
        self.sent += data
        self.transport.write(data)

    def spell(self, request: Request) -> bytes:
        """The bytes of a request, which later replies are taken to answer."""
        self._asked = request
        return self.codec.encode(request)

    async def ask(self, request: Request | bytes, timeout: float) -> Heard | None:
        self.replies.clear()
        self.send(request if isinstance(request, bytes) else self.spell(request))
        if not isinstance(request, bytes | Quit) and not gets_a_reply(self.dialect, request):
            self.replies.append(Heard(Done(), b"", self.reactor.seconds()))
            await sleep(self.reactor, _APART)
        return await self.reply(timeout)

    async def reply(self, timeout: float) -> Heard | None:
        await self.until(lambda: self.replies, timeout)
        heard = self.replies.popleft() if self.replies else None
        if heard and self._asked and isinstance(heard.message, Done):
            heard = evolve(heard, message=as_reply(self._asked, heard.message) or heard.message)
        self.last_reply = heard.message if heard else None
        return heard

    async def enter(self, login: Request | None, timeout: float) -> Heard | None:
        """The reply to a login, or to whichever of its steps went wrong."""
        self.pushed = is_pushed_to(self.dialect, login)
        heard = None
        for request in before(self.dialect, login) + ([login] if login else []):
            heard = await self.ask(request, timeout)
            if _went_wrong(heard):
                return heard
        for request in after(self.dialect, login):
            if _went_wrong(later := await self.ask(request, timeout)):
                return later
        self.last_reply = heard.message if heard else None
        return heard

    async def until(self, condition: Callable[[], object], timeout: float) -> bool:
        """Wait for a condition, for as long as the connection lasts."""
        deadline = self.reactor.seconds() + timeout
        while not condition() and not self.closed:
            if (left := deadline - self.reactor.seconds()) <= 0:
                break
            self._news = Deferred()
            with suppress(defer.TimeoutError):
                await self._news.addTimeout(left, self.reactor)
        return bool(condition())

    def unfinished(self) -> bytes:
        """The lines of a reply that has begun and not ended."""
        return b"".join(self._lines)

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
        if isinstance(message, Telemetry):
            self.readings.append(self._take(message, self._telemetry_lines))
            if self._asked and isinstance(bare(self._asked), Poll):
                self.replies.append(self.readings[-1])
        elif isinstance(message, Welcome):
            self.greeting = self._take_reply(message, len(self._lines))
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
        heard = self._take(message, lines)
        self.received += heard.data
        return heard

    def _take(self, message: Message | ProtocolError, lines: int) -> Heard:
        data = b"".join(self._lines[-lines:])
        del self._lines[-lines:]
        return Heard(message, data, self.reactor.seconds())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self._lines.append(self.clearLineBuffer())
        self.closed = True
        self.loss = describe_loss(reason)
        self._wake()

    def _wake(self) -> None:
        if self._news and not self._news.called:
            self._news.callback(None)


async def open_probe(
    reactor: Any, url: URL, endpoint: IStreamClientEndpoint, timeout: float
) -> Probe:
    """Raises Disconnected or TimedOut."""
    probe = Probe(reactor, url.dialect)
    await open_connection(reactor, endpoint, probe, timeout, url)
    if url.tls and not await probe.until(lambda: probe.secure, timeout):
        probe.transport.abortConnection()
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
