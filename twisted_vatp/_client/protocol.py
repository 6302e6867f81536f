"""One client connection: requests go out one at a time, and each gets its reply or an error."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable
from math import inf
from typing import Any

from attrs import Factory, define, evolve
from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from .._protocol.abilities import can_ask, gets_a_reply, issues_tokens, spell
from .._protocol.errors import Disconnected, NotSent, ProtocolError, Refused, TimedOut, Unreadable
from .._protocol.framing import Broken
from .._protocol.interfaces import IDialect
from .._protocol.masking import explain_line, mask, show_line
from .._protocol.messages import (
    EXPLANATIONS,
    Accepted,
    Command,
    Done,
    Goodbye,
    Login,
    Message,
    Ping,
    Poll,
    Quit,
    Refusal,
    Request,
    Role,
    Telemetry,
    TokenLogin,
    Welcome,
    as_reply,
    bare,
)
from .._support.timing import Timer
from .reader import Reader, describe_loss

PING_INTERVAL = 15.0
_GOODBYE_TIMEOUT = 1.0
_CLOSE_TIMEOUT = 2.0
_PUSH_TIMEOUT = 15.0
_MOST_KINDS = 20
_MOST_BAD_LINES = 3

_log = Logger("twisted_vatp")


@define(eq=False)
class _Exchange:
    request: Request | None
    send_by: float
    expiry: Timer
    reply: Deferred[Message] = Factory(Deferred)


def _kind_of_fault(error: ProtocolError) -> Hashable:
    """A value that is equal for lines that are wrong in the same way."""
    if isinstance(error, Unreadable):
        return type(error), error.row, error.field, error.out_of_range, error.expected
    return type(error), error.reason  # A hand-written codec says no more than this.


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
        self.resumed = False
        """Whether the login was by a token, so that the role is lost when that token ends."""
        self.role: Role | None = None
        """The role that the reply to the login named, if it named one."""
        self._timeout = timeout
        self._on_telemetry = on_telemetry
        self._current: _Exchange | None = None
        self._queue: deque[_Exchange] = deque()
        self._deadline = Timer(reactor)
        self._keepalive = Timer(reactor)
        self._next_poll = Timer(reactor)
        self._poll_interval: float | None = None
        self._poll_refused = False
        self._stalled = False
        self._warned_of_an_action = False
        self._replies_due = 0
        self._received_any = False
        self._bad_lines: dict[Hashable, str] = {}
        """The unreadable lines since the last request, explained, by their kind of fault."""
        self._kinds_shown: set[Hashable] = set()
        self._secrets: deque[str] = deque(maxlen=4)
        self._login_waiters: list[Deferred[Message]] = []
        self._lost = False
        self._loss_waiters: list[Deferred[Disconnected]] = []

    def ask(self, request: Request | None, send_by: float = inf) -> Deferred[Message]:
        """The reply to a request; for None, the server's first message. Cancel to withdraw it.

        It fails with NotSent if the connection ends or the time ``send_by`` comes before its turn.
        """
        if self.error:
            return fail(NotSent(str(self.error)))
        if request is not None:
            # A request that cannot be written raises now, and not when its turn comes.
            self.dialect.client_codec().encode(request)
        self._queue.append(exchange := _Exchange(request, send_by, Timer(self.reactor)))
        if send_by < inf:
            exchange.expiry.set(max(0, send_by - self.reactor.seconds()), self._drop, exchange)
        self._send_next()
        return exchange.reply

    def log_in_again(self, login: Login) -> Deferred[Message]:
        """Return the reply to a login. All who ask while one is under way share it, in order."""
        self._login_waiters.append(waiter := Deferred[Message]())
        if len(self._login_waiters) == 1:
            self.ask(login).addBoth(self._share_login)
        return waiter

    def _share_login(self, result: Message | Failure) -> None:
        self.resumed = False
        waiters, self._login_waiters = self._login_waiters, []
        for waiter in waiters:
            waiter.callback(result)

    def greeting(self) -> Deferred[Any]:
        """Wait for the greeting, if the dialect has one. It tells whether the server let us in."""
        greets = spell(self.dialect.server_codec(), Welcome("server", Role.OBSERVER))
        return (
            self.ask(None) if self.error or (greets and not self._received_any) else succeed(None)
        )

    def fetch_readings(self, poll_interval: float) -> None:
        """Start to listen for datagrams or to poll, if the dialect's readings need that."""
        if self.error:
            return
        if port := self.dialect.rules.udp_port:
            try:
                self.listen_for_datagrams()
            except CannotListenError:
                _log.warn("Telemetry comes to UDP port {port}, which is in use", port=port)
        if can_ask(self.dialect, Poll()):
            pushed = self.pushed
            self._poll_interval = (
                max(_PUSH_TIMEOUT, 1.5 * poll_interval) if pushed else poll_interval
            )
            self._next_poll.set(self._poll_interval if pushed else 0, self._poll)

    def _poll(self) -> None:
        self.ask(Poll()).addCallbacks(self._polled, lambda _: None)

    def _polled(self, reply: Message) -> None:
        if isinstance(reply, Refusal) and not self._poll_refused:
            why = str(Refused(reply.reason, reply.text))
            _log.warn("The server refuses to give a reading: {why}", why=why)
        self._poll_refused = isinstance(reply, Refusal)
        self._postpone_poll()

    def _postpone_poll(self) -> None:
        if self._poll_interval is not None and not self.error:
            self._next_poll.set(self._poll_interval, self._poll)

    def keep_alive(self) -> None:
        if not self.error and can_ask(self.dialect, Ping()):
            self._keepalive.set(PING_INTERVAL, self._ping)

    def _ping(self) -> None:
        self.ask(Ping()).addCallbacks(lambda _: self.keep_alive(), lambda _: None)

    def _send_next(self) -> None:
        while self._queue and not self._current and not self.error:
            if self._queue[0].send_by <= self.reactor.seconds():  # Its timer may not have run yet.
                self._drop(self._queue[0])
                continue
            exchange = self._queue.popleft()
            exchange.expiry.cancel()
            if not exchange.reply.called:
                self._current, self._bad_lines = exchange, {}
                self._note_secrets(exchange.request)
                self._deadline.set(self._timeout, self._time_out)
                if exchange.request is not None:
                    self.transport.write(self.codec.encode(exchange.request))
                    if not gets_a_reply(self.dialect, exchange.request):
                        self._answer(exchange, Done())

    def _drop(self, exchange: _Exchange, why: str = "it waited too long for its turn") -> None:
        self._queue.remove(exchange)
        exchange.expiry.cancel()
        exchange.reply.errback(NotSent(why))

    def _note_secrets(self, message: Message | None) -> None:
        """Remember a password or token, to mask it if the server repeats it."""
        secret = getattr(message, "password", None) or getattr(message, "token", None)
        if secret and secret not in self._secrets:
            self._secrets.append(secret)

    def _answer(self, exchange: _Exchange, reply: Message) -> None:
        self._current = None
        self._deadline.cancel()
        self._send_next()
        exchange.reply.callback(reply)

    def message_received(self, message: Message) -> None:
        self._received_any = True
        self._note_secrets(message)
        if self.error:
            if self._replies_due and not isinstance(message, Telemetry | Welcome):
                self._replies_due -= 1
                if isinstance(message, Goodbye) or not self._replies_due:
                    self._close_transport()
            return
        if isinstance(message, Goodbye):
            why = EXPLANATIONS[message.reason] if message.reason else "it said goodbye"
            self.abort(f"the server closed the connection: {why}")
            return
        if isinstance(message, Telemetry):
            self._postpone_poll()
            self._on_telemetry(message)
        elif isinstance(message, Refusal) and message.text:
            message = evolve(message, text=mask(message.text, self._secrets))
        if exchange := self._current:
            reply = message if exchange.request is None else as_reply(exchange.request, message)
            if reply is not None:
                self._check_the_action(exchange.request, reply)
                self._answer(exchange, reply)

    def _check_the_action(self, request: Request | None, reply: Message) -> None:
        """Warn once if the server accepts a command with the reply for another action."""
        command = request and bare(request)
        if not (isinstance(command, Command) and isinstance(reply, Accepted)):
            return
        if reply.action in (None, command.action) or self._warned_of_an_action:
            return
        # Two actions may share a spelling, which then reads as the first.
        codec = self.dialect.server_codec()
        if spell(codec, reply) != spell(codec, evolve(reply, action=command.action)):
            self._warned_of_an_action = True
            _log.warn(
                "The server answers {action} with the reply for another action",
                action=command.action.value,
            )

    def bad_line_received(self, line: bytes, error: ProtocolError) -> None:
        # It may as well be bad telemetry as a bad reply, so a request goes on waiting.
        kind = _kind_of_fault(error), self._expects_a_token  # More is shown after the login.
        is_new = kind not in self._kinds_shown and len(self._kinds_shown) < _MOST_KINDS
        may_be_the_reply = self._current and kind not in self._bad_lines
        if is_new or (may_be_the_reply and len(self._bad_lines) < _MOST_BAD_LINES):
            explanation = self._explain(line, error)
            if may_be_the_reply:
                self._bad_lines[kind] = explanation
            if is_new:
                self._kinds_shown.add(kind)
                _log.warn("Cannot read the server's line {what}", what=explanation)

    @property
    def _expects_a_token(self) -> bool:
        request = self._current and self._current.request
        return isinstance(request, Login | TokenLogin) and issues_tokens(self.dialect)

    def _explain(self, line: bytes, error: ProtocolError) -> str:
        return explain_line(line, error, self._secrets, expects_token=self._expects_a_token)

    def _show(self, data: bytes) -> str:
        words = getattr(self.codec, "own_words", ())  # Only a table's codec has them.
        return show_line(data, self._secrets, expects_token=self._expects_a_token, own_words=words)

    def stalled(self, rest: bytes) -> None:
        if not self._stalled:
            self._stalled = True
            _log.warn(
                "Data comes from the server with no line end, so it cannot be read: {data}",
                data=self._show(rest),
            )

    def framing_broken(self, error: Broken) -> None:
        what = self._explain(self.broken_data(), error)
        self.abort(f"the server's stream cannot be read from {what}")

    def _what_came_instead(self) -> str:
        """What the server has sent since the request that waits, if that could not be read."""
        if self._bad_lines:
            lines = "; and ".join(self._bad_lines.values())
            return f", only what is not {self.dialect.name}: {lines}"
        if (rest := self.unframed()).strip():
            return f", only data with no line end: {self._show(rest)}"
        return ""

    def _time_out(self) -> None:
        problem = f"no reply in {self._timeout:g} s{self._what_came_instead()}"
        exchange, self._current = self._current, None
        # A late reply would be taken for the next request's.
        self.abort(f"the connection was dropped after {problem}")
        if exchange:
            exchange.reply.errback(TimedOut(problem))

    def close(self) -> Deferred[Disconnected]:
        """Close, but wait briefly for the replies that are due, or a server may die of SIGPIPE."""
        if not self.error:
            if goodbye := spell(self.codec, Quit()):
                self.transport.write(goodbye)
            self._replies_due = bool(goodbye) + bool(self._current and self._current.request)
            self._end("the client was closed")
            if self._replies_due:
                self._deadline.set(_GOODBYE_TIMEOUT, self._close_transport)
            else:
                self._close_transport()
        return self.when_lost()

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

    def _end(self, why: str) -> Disconnected:
        self._deadline.cancel()
        self._keepalive.cancel()
        self._next_poll.cancel()
        self.error = error = self.error or Disconnected(why)
        written, self._current = self._current, None
        if written:
            written.reply.errback(error)
        while self._queue:
            self._drop(self._queue[0], str(error))
        return error

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        why = describe_loss(reason)
        if self._current and (instead := self._what_came_instead()):
            why += f" with no reply{instead}"
        error = self._end(why)
        self._lost = True
        while self._loss_waiters:
            self._loss_waiters.pop(0).callback(error)
