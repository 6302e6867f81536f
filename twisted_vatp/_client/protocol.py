"""One client connection: requests go out one at a time, and each gets its reply or an error."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from attrs import Factory, define
from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.protocol import connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from .._support.timing import Timer
from .._wire.abilities import can_ask, spell
from .._wire.errors import Disconnected, ProtocolError, TimedOut
from .._wire.interfaces import IDialect
from .._wire.messages import (
    EXPLANATIONS,
    Goodbye,
    Message,
    Ping,
    Quit,
    Request,
    Telemetry,
    answers,
)
from .reader import Reader, describe_loss

PING_INTERVAL = 15.0
_CLOSE_PATIENCE = 2.0

_log = Logger("twisted_vatp")


@define
class _Exchange:
    request: Request | None
    reply: Deferred[Message] = Factory(Deferred)


class ClientProtocol(Reader):
    """Requests are not pipelined, because many servers run only the first of a packet."""

    def __init__(
        self,
        reactor: Any,
        dialect: IDialect,
        timeout: float,
        on_telemetry: Callable[[Telemetry], None],
    ) -> None:
        super().__init__(reactor, dialect)
        self.error: Disconnected | None = None
        """Why the connection is over, once it is."""
        self._timeout = timeout
        self._on_telemetry = on_telemetry
        self._current: _Exchange | None = None
        self._queue: deque[_Exchange] = deque()
        self._deadline = Timer(reactor)
        self._keepalive = Timer(reactor)
        self._heard = False
        self._bad_line: ProtocolError | None = None
        self._lost = False
        self._mourners: list[Deferred[Disconnected]] = []

    def ask(self, request: Request | None) -> Deferred[Message]:
        """The reply to a request; for None, the server's first message. Cancel to withdraw it."""
        if self.error:
            return fail(self.error)
        if request is not None:
            self.dialect.client_codec().encode(request)  # raise now, not when its turn comes
        self._queue.append(exchange := _Exchange(request))
        self._send_next()
        return exchange.reply

    def first_word(self) -> Deferred[Any]:
        return succeed(None) if self._heard and not self.error else self.ask(None)

    def keep_alive(self) -> None:
        if not self.error and can_ask(self.dialect, Ping()):
            self._keepalive.set(PING_INTERVAL, self._ping)

    def _ping(self) -> None:
        self.ask(Ping()).addCallbacks(lambda _: self.keep_alive(), lambda _: None)

    def _send_next(self) -> None:
        while self._queue and not self._current and not self.error:
            exchange = self._queue.popleft()
            if not exchange.reply.called:
                self._current, self._bad_line = exchange, None
                self._deadline.set(self._timeout, self._time_out)
                if exchange.request is not None:
                    self.transport.write(self.codec.encode(exchange.request))

    def message_received(self, message: Message) -> None:
        self._heard = True
        if self.error:
            return
        if isinstance(message, Goodbye):
            why = EXPLANATIONS[message.reason] if message.reason else "it said goodbye"
            self._abandon(f"the server closed the connection: {why}")
            return
        if isinstance(message, Telemetry):
            self._on_telemetry(message)
        exchange = self._current
        if exchange and (exchange.request is None or answers(exchange.request, message)):
            self._current = None
            self._deadline.cancel()
            self._send_next()
            exchange.reply.callback(message)

    def bad_line_received(self, line: bytes, error: ProtocolError) -> None:
        # It may as well be bad telemetry as a bad reply, so a request goes on waiting.
        if self._bad_line is None:
            _log.warn("Skipping unreadable lines from the server: {error}", error=str(error))
        self._bad_line = error

    def lineLengthExceeded(self, line: bytes) -> None:
        self._abandon(f"the server sent a line of over {self.MAX_LENGTH} bytes")

    def _time_out(self) -> None:
        exchange, self._current = self._current, None
        complaint = f"no reply in {self._timeout:g} s"
        if self._bad_line:
            complaint += f", only a line that is not {self.dialect.name}: {self._bad_line}"
        # A late reply would be taken for the next request's.
        self._abandon(f"the connection was dropped after {complaint}")
        if exchange:
            exchange.reply.errback(TimedOut(complaint))

    def close(self) -> Deferred[Disconnected]:
        if not self.error:
            if goodbye := spell(self.codec, Quit()):
                self.transport.write(goodbye)
            self._end("the client was closed")
            self._deadline.set(_CLOSE_PATIENCE, self.transport.abortConnection)
            self.transport.loseConnection()
        return self.when_lost()

    def when_lost(self) -> Deferred[Disconnected]:
        if self._lost and self.error:
            return succeed(self.error)
        self._mourners.append(lost := Deferred[Disconnected]())
        return lost

    def _abandon(self, why: str) -> None:
        self._end(why)
        self.transport.abortConnection()

    def _end(self, why: str) -> Disconnected:
        self._deadline.cancel()
        self._keepalive.cancel()
        self.error = error = self.error or Disconnected(why)
        if self._current:
            self._queue.appendleft(self._current)
        self._current = None
        while self._queue:
            self._queue.popleft().reply.errback(error)
        return error

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        error = self._end(describe_loss(reason))
        self._lost = True
        while self._mourners:
            self._mourners.pop(0).callback(error)
