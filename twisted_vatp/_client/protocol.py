"""One client connection on Twisted: a Deferred and a time-out for each request, and closing."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

from attrs import Factory, define
from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from .._protocol.abilities import abilities, spell
from .._protocol.client_connection import ClientConnection, PendingRequest, describe_close
from .._protocol.decoder import Decoded, Decoder, datagram_as_a_stream
from .._protocol.errors import Disconnected, NotSent, ProtocolError, Refused, TimedOut
from .._protocol.framing import Broken
from .._protocol.interfaces import IDialect
from .._protocol.messages import (
    BROADCASTS,
    Alert,
    Goodbye,
    Message,
    Ping,
    Poll,
    Quit,
    Refusal,
    Request,
    Telemetry,
    Welcome,
)
from .._receiver import MessageReceiver
from .._support.logs import default_log
from .._support.sockets import tune
from .._support.timing import Timer
from .faults import Faults
from .transports import describe_loss, listen_for_datagrams

PING_INTERVAL = 15.0
_GOODBYE_TIMEOUT = 1.0
_CLOSE_TIMEOUT = 2.0
_PUSH_TIMEOUT = 15.0


@define(eq=False)
class _Waiter:
    reply: Deferred[Message] = Factory(Deferred)
    send_by: float = inf
    expiry: Timer | None = None


class ClientProtocol(MessageReceiver):
    """Call ``logIn`` as soon as it is connected."""

    _stall_after = 2.0
    _udp: Any = None

    def __init__(
        self,
        reactor: Any,
        dialect: IDialect,
        timeout: float,
        on_broadcast: Callable[[Telemetry | Alert], None],
        log: Logger = default_log,
    ) -> None:
        super().__init__(dialect, "server", clock=reactor)
        self._log = log
        self.error: Disconnected | None = None
        """Why the connection is over, once it is."""
        self._timeout = timeout
        self._on_broadcast = on_broadcast
        self._faults = Faults(self._decoder, log)
        self._waiters: dict[PendingRequest, _Waiter] = {}
        self._timed: PendingRequest | bool = False
        """What the deadline is for: a request, or True for the greeting."""
        self._deadline = Timer(reactor)
        self._keepalive = Timer(reactor)
        self._next_poll = Timer(reactor)
        self._poll_interval: float | None = None
        self._poll_refused = False
        self._replies_due = 0
        self._lost = False
        self._loss_waiters: list[Deferred[Disconnected]] = []

    @property
    def connection(self) -> ClientConnection:
        assert self._client is not None
        return self._client

    def connectionMade(self) -> None:
        tune(self.transport)

    def logIn(self, *arguments: Any, **keywords: Any) -> Deferred[ClientConnection]:
        return fail(self.error) if self.error else super().logIn(*arguments, **keywords)

    # Requests.

    def ask(self, request: Request, send_by: float = inf) -> Deferred[Message]:
        """The reply to a request. Cancel to withdraw it.

        It fails with NotSent if the connection ends, or ``send_by`` comes, before its turn.
        """
        if self.error:
            return fail(NotSent(str(self.error)))
        pending = self.connection.send(request)
        waiter = _Waiter(Deferred(lambda _: self._withdraw(pending)))
        if send_by < inf:
            waiter.send_by, waiter.expiry = send_by, Timer(self._clock)
            waiter.expiry.set(max(0, send_by - self._clock.seconds()), self._drop, pending)
        self._waiters[pending] = waiter
        self._send_what_is_due(self.connection)
        return waiter.reply

    def _withdraw(self, pending: PendingRequest) -> None:
        self.connection.withdraw(pending)
        self._forget(pending)

    def _forget(self, pending: PendingRequest) -> Deferred[Message]:
        waiter = self._waiters.pop(pending)
        if waiter.expiry:
            waiter.expiry.cancel()
        return waiter.reply

    def _drop(self, pending: PendingRequest, why: str = "it waited too long for its turn") -> None:
        if pending in self._waiters and self.connection.withdraw(pending):
            self._forget(pending).errback(NotSent(why))

    def _send_what_is_due(self, client: ClientConnection) -> None:
        if self.error:
            return
        if not client.awaited:  # The timer of a request that is too old may not have run yet.
            now = self._clock.seconds()
            for pending in [
                each for each, waiter in self._waiters.items() if waiter.send_by <= now
            ]:
                self._drop(pending)
        super()._send_what_is_due(client)
        if self.error:
            return
        if (awaited := client.awaited or client.awaits_greeting) is not self._timed:
            self._timed = awaited
            self._deadline.cancel()
            self._faults.await_reply(client)
            if awaited:
                self._deadline.set(self._timeout, self._time_out)
        self._hand_out_replies()

    def _hand_out_replies(self) -> None:
        while (first := next(iter(self._waiters), None)) and first.reply is not None:
            self._forget(first).callback(first.reply)

    def _time_out(self) -> None:
        problem = f"no reply in {self._timeout:g} s{self._faults.instead_of_the_reply()}"
        # A late reply would be taken for the next request's.
        self._end(f"the connection was dropped after {problem}", TimedOut(problem))
        self.transport.abortConnection()

    # What the server sends.

    def _deliver(self, decoded: Decoded) -> None:
        if isinstance(decoded, Broken):
            self.abort(f"the server's stream cannot be read from {self._faults.explain(decoded)}")
        elif isinstance(decoded, ProtocolError):
            self._faults.bad_line(decoded)
        elif self.error:
            self._count_last_replies(decoded)
        elif isinstance(decoded, Goodbye):
            self.abort(describe_close(decoded))
        else:
            self._faults.good_line(decoded)
            super()._deliver(decoded)

    def messageReceived(self, message: Message) -> None:
        if isinstance(message, Telemetry):
            self._postpone_poll()
            self._on_broadcast(message)
        elif isinstance(message, Alert):
            self._on_broadcast(message)

    def _stalled(self, rest: bytes) -> None:
        self._faults.stalled(rest)

    # Readings that must be fetched.

    def listen_for_datagrams(self) -> None:
        """Read datagrams at our own address too. Raises CannotListenError."""
        self._udp = self._udp or listen_for_datagrams(
            self._clock, self.transport, self.dialect.rules.udp_port, self._datagram_received
        )

    def _datagram_received(self, datagram: bytes) -> None:
        decoder = Decoder(self.dialect, "server")
        try:
            data = datagram_as_a_stream(self.dialect, datagram)
        except ProtocolError as error:
            self._faults.bad_line(error)
            return
        for each in decoder.feed(data) + decoder.flush(final=True):
            if isinstance(each, ProtocolError):
                self._faults.bad_line(each)
            elif isinstance(each, BROADCASTS) and not self.error:
                self.messageReceived(each)  # A datagram is easy to forge, so it is no reply.

    def fetch_readings(self, poll_interval: float) -> None:
        """Start to listen for datagrams or to poll, if the dialect's readings need that."""
        if self.error:
            return
        if port := self.dialect.rules.udp_port:
            try:
                self.listen_for_datagrams()
            except CannotListenError:
                self._log.warn("Telemetry comes to UDP port {port}, which is in use", port=port)
        if self.connection.must_poll:
            self._poll_interval = poll_interval
            self._next_poll.set(0, self._poll)
        elif abilities(self.dialect).polls:
            self._poll_interval = max(_PUSH_TIMEOUT, 1.5 * poll_interval)
            self._postpone_poll()

    def _poll(self) -> None:
        self.ask(Poll()).addCallbacks(self._polled, lambda _: None)

    def _polled(self, reply: Message) -> None:
        if isinstance(reply, Refusal) and not self._poll_refused:
            why = str(Refused(reply.reason, reply.text))
            self._log.warn("The server refuses to give a reading: {why}", why=why)
        self._poll_refused = isinstance(reply, Refusal)
        self._postpone_poll()

    def _postpone_poll(self) -> None:
        if self._poll_interval is not None and not self.error:
            self._next_poll.set(self._poll_interval, self._poll)

    def keep_alive(self) -> None:
        if not self.error and abilities(self.dialect).pings:
            self._keepalive.set(PING_INTERVAL, self._ping)

    def _ping(self) -> None:
        self.ask(Ping()).addCallbacks(lambda _: self.keep_alive(), lambda _: None)

    # The end.

    def close(self) -> Deferred[Disconnected]:
        """Close, but wait briefly for the replies that are due, or a server may die of SIGPIPE."""
        if not self.error:
            if goodbye := spell(self._decoder.codec, Quit()):
                self.transport.write(goodbye)
            self._replies_due = bool(goodbye) + bool(self._client and self._client.awaited)
            self._end("the client was closed")
            if self._replies_due:
                self._deadline.set(_GOODBYE_TIMEOUT, self._close_transport)
            else:
                self._close_transport()
        return self.when_lost()

    def _count_last_replies(self, message: Message) -> None:
        if self._replies_due and not isinstance(message, (*BROADCASTS, Welcome)):
            self._replies_due -= 1
            if isinstance(message, Goodbye) or not self._replies_due:
                self._close_transport()

    def _close_transport(self) -> None:
        self._replies_due = 0
        if not self._lost:
            self._deadline.set(_CLOSE_TIMEOUT, self.transport.abortConnection)
            self.transport.loseConnection()

    def when_lost(self) -> Deferred[Disconnected]:
        if self._lost and self.error:
            return succeed(self.error)
        self._loss_waiters.append(lost := Deferred[Disconnected]())
        return lost

    def abort(self, why: str) -> None:
        self._end(why)
        self.transport.abortConnection()

    def _end(self, why: str, of_the_awaited: TimedOut | None = None) -> Disconnected:
        """Fail all that waits. Only the request that was written may have run."""
        for timer in (self._deadline, self._keepalive, self._next_poll):
            timer.cancel()
        self.error = error = self.error or Disconnected(why)
        self._hand_out_replies()
        while pending := next(iter(self._waiters), None):
            was_written = pending is self.connection.awaited
            failure = (of_the_awaited or error) if was_written else NotSent(str(error))
            self._forget(pending).errback(failure)
        self._end_login(of_the_awaited or error)
        return error

    def _input_was_read(self) -> None:
        for each in self._decoder.finish_message():  # Half a line stays, to explain the loss.
            self._deliver(each)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._lost = True
        self._read_to_the_end()
        if self._udp:
            self._udp.stopListening()
        why = describe_loss(reason)
        if self._timed and (instead := self._faults.instead_of_the_reply()):
            why += f" with no reply{instead}"
        error = self._end(why)
        while self._loss_waiters:
            self._loss_waiters.pop(0).callback(error)
