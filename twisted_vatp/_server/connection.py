"""One client: its lines go through the codec to the session, and the replies come back."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.protocol import ServerFactory, connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from .._protocol.abilities import abilities, optional_reply, spell
from .._protocol.errors import ProtocolError
from .._protocol.framing import Broken
from .._protocol.interfaces import IDialect
from .._protocol.messages import (
    EXPLANATIONS,
    Accepted,
    Command,
    Goodbye,
    LoggedIn,
    Login,
    Message,
    Reason,
    Refusal,
    TokenLogin,
    UserList,
    WithToken,
    actions_taken_by,
)
from .._support.addresses import host_and_port
from .._support.expiring import ExpiringSet
from .._support.sockets import awaits_proxy_header
from .._support.timing import Timer, is_pending, settled
from ..tables import Dialect
from .audit import AuditFormatter, SessionAudit
from .auth.tokens import ordinary_token
from .broadcaster import Observer
from .browsers import browser_pattern
from .driver import COMMAND_LIFE
from .hub import Hub
from .replies import ReplyWriter
from .session import Answer, Session
from .states import State, Transitions
from .stream import LineStream

LOGIN_TIMEOUT = 60.0
SILENCE = 1.0
_SHORTEST_SAFE_TOKEN = 16
_SHORT_REPLIES = Accepted, LoggedIn, Refusal
_FIRST_PROXY_CHECK, _LAST_PROXY_CHECK = 0.005, 2.0


class Connection(LineStream):
    __slots__ = (
        "_audit", "_begun", "_hub", "_logging_in", "_observer", "_reported_rest", "session",
    )  # fmt: skip

    factory: ConnectionFactory
    _proxy_timer: Timer | None = None
    _alerts_due = b""
    """The alerts that wait for the reply to a login."""

    def __init__(self, hub: Hub, factory: ConnectionFactory) -> None:
        super().__init__(factory.dialect, hub.reactor)
        self.factory = factory
        self._hub = hub
        self._observer: Observer | None = None
        self._reported_rest = b""
        self._begun = False
        self._logging_in = False
        """No reading is sent during a login, as some clients take the next line for its reply."""

    def connectionMade(self) -> None:
        super().connectionMade()
        budget = self._hub.budget
        budget.open += 1
        self._begin_once_peer_is_known(_FIRST_PROXY_CHECK)
        if budget.open > budget.line_sockets:
            self.transport.abortConnection()  # There is no room even to send a goodbye.

    def _begin_once_peer_is_known(self, delay: float) -> None:
        """Poll for the peer's address, since Twisted does not report a PROXY header by itself."""
        if delay < _LAST_PROXY_CHECK and awaits_proxy_header(self.transport):
            self._proxy_timer = Timer(self._clock)
            self._proxy_timer.set(delay, self._begin_once_peer_is_known, 2 * delay)
        else:
            self._begin()

    def first_bytes(self, data: bytes) -> None:
        if not self._begun:
            self._begin()
        if not self.closing and (browser := self.factory.browser) and browser.match(data):
            self._audit.unreadable(None, ProtocolError("it looks like HTTP"))
            if refusal := spell(self._decoder.codec, self.session.reject(Reason.MALFORMED)):
                self.reply(refusal)
            self.close("Closed: that was an HTTP request")

    def _begin(self) -> None:
        self._begun = True
        if self._proxy_timer:
            self._proxy_timer.cancel()
        host, port = host_and_port(self.transport.getPeer())
        factory = self.factory
        self.session = Session(
            self._hub,
            factory.transitions,
            host,
            port,
            new_token=factory.new_token,
            listener=self,
        )
        self._audit = SessionAudit(self._hub.audit, self.session, self.factory.formatter)
        self._audit.connected()
        if refusal := self._hub.registry.admit(self):
            self.dismiss(refusal)
            return
        if factory.greeting and (greeting := spell(self._decoder.codec, factory.greeting)):
            self.reply(greeting)
        self._follow_session()
        if self.dialect.rules.watch_on_silence and not self.session.listed:
            factory.silent.add(self)
        if factory.greeting:
            self.flush()
        else:
            self._hub.audit.flush_soon()

    def messageReceived(self, message: Message) -> None:
        request = message.request if type(message) is WithToken else message
        if type(request) is Command and request.action not in self.factory.actions:
            self.badLineReceived(ProtocolError("unknown action"))
            return
        refusal = self.session.begin(message)
        self._audit.request(message)
        if isinstance(request, (Login, TokenLogin)):
            self._logging_in = True
            self.factory.silent.discard(self)  # Even a failed login makes it no silent observer.
        reply = refusal or self.respond(request)
        if isinstance(reply, _SHORT_REPLIES) or not (is_pending(reply) or type(reply) is UserList):
            self._send_reply(reply, request)
        elif not Deferred.fromCoroutine(self._send_reply_later(reply, request)).called:
            self.writer.muted |= self._logging_in
            self.begin_waiting()

    def badLineReceived(self, error: ProtocolError) -> None:
        if isinstance(error, Broken):
            self._audit.unreadable(None, error)
            self.session.close()
            refusal = Refusal(error.reason)
        else:
            self._audit.unreadable(error.line or None, error)
            refusal = self.session.reject(error.reason)
        if abilities(self.dialect).refuses:
            self._send_reply(refusal)
        elif self.session.state is State.CLOSED:
            self.close()

    def send_alert(self, data: bytes) -> None:
        if self._logging_in:
            self._alerts_due += data
        elif not self.closing:
            self.reply(data)
            self.flush()

    def respond(self, request: Message) -> Answer | Awaitable[Answer]:
        return self.session.answer(request, self._arrived_at + COMMAND_LIFE)

    def _stalled(self, rest: bytes) -> None:
        if rest != self._reported_rest:
            self._reported_rest = rest
            self._audit.unended(rest)
            self._hub.audit.flush()

    def _send_reply(self, reply: Any, request: Message | None = None, data: bytes = b"") -> None:
        try:
            reply, data = (
                (reply, data)
                if data
                else self.factory.reply_writer.write(self._decoder.codec, reply)
            )
        except ProtocolError:
            if request is None or type(optional_reply(request)) is not type(reply):
                raise
        else:
            self._audit.reply(reply, data)
            self.reply(data)
        self._logging_in = False
        if self._alerts_due:
            self.reply(self._alerts_due)
            del self._alerts_due
        if self.session.state is State.CLOSED:
            self.close()
        elif type(reply) is not Accepted or not self._observer:
            # This is skipped for a watching client's accepted command, which changes no state.
            self._follow_session()
            if not self.session.listed and self in self.factory.silent:
                self.factory.silent.add(self)  # Its silence begins again.

    async def _send_reply_later(self, reply: Any, request: Message) -> None:
        try:
            reply, data = await settled(reply), b""
            if type(reply) is UserList:
                reply, data = await self.factory.reply_writer.write_list(self._decoder.codec, reply)
            if self.closing:
                # Nobody is there to tell, but the vehicle may have moved.
                self._audit.reply(reply)
                self._hub.audit.flush()
            else:
                self._send_reply(reply, request, data)
                self.end_waiting()
        except Exception:
            self.fail(Failure())

    def fail(self, failure: Failure) -> None:
        """Close after a dialect's fault. Its message is not logged, as it may quote a password."""
        self._hub.log.error(
            "Closing a {dialect} connection after {type} in {place[0]} ({place[1]}:{place[2]})",
            dialect=self.dialect.name,
            type=type(failure.value).__name__,
            place=failure.frames[-1] if failure.frames else "???",
        )
        self.close("Closed after an internal error")

    def subscribe_after_silence(self) -> None:
        self.session.subscribe()
        self._follow_session()

    def token_ended(self) -> None:
        """Close, since no dialect can tell a client in any other way that it is logged out."""
        self.dismiss(Reason.REVOKED, "its token has ended")

    def _follow_session(self) -> None:
        """Start and stop the telemetry and the wait for a login."""
        session = self.session
        if session.listed:
            self.factory.awaiting_a_login.discard(self)
            self.factory.silent.discard(self)
        elif self not in self.factory.awaiting_a_login:
            self.factory.awaiting_a_login.add(self)
        # A sweep under way still has us on its list.
        self.writer.muted = self._logging_in or not session.watching
        if session.watching and not self._observer:
            self._observer = self._hub.subscribe(self.dialect, self.transport, self.writer)
        elif self._observer and not session.watching:
            self._hub.unsubscribe(self.dialect, self._observer)
            self._observer = None

    def dismiss(self, reason: Reason, why: str | None = None) -> None:
        """Close the connection from our side, with the dialect's goodbye if it has one."""
        if not self.closing:
            if goodbye := spell(self._decoder.codec, Goodbye(reason)):
                self.reply(goodbye)
            self.close(f"Closed: {why or EXPLANATIONS[reason]}")

    def flush(self) -> None:
        """No client hears of anything before the audit log has it."""
        self._hub.audit.flush()
        super().flush()

    def finish(self, why: str | None = None) -> None:
        self.factory.awaiting_a_login.discard(self)
        self.factory.silent.discard(self)
        if self._proxy_timer:
            self._proxy_timer.cancel()
        if not self._begun:
            return
        self.session.close()
        if self._observer:
            self._hub.unsubscribe(self.dialect, self._observer)
        self._hub.registry.release(self)
        self._audit.disconnected(why)
        self._hub.audit.flush()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self._hub.budget.open -= 1
        self._hub.registry.forget(self)


def _token_maker(dialect: IDialect, log: Logger) -> Callable[[], str] | None:
    if not abilities(dialect).issues_tokens:
        return None
    if len(abilities(dialect).sample_token) < _SHORTEST_SAFE_TOKEN:
        log.warn("The tokens of {name} are short enough to guess", name=dialect.name)
    return dialect.new_token if isinstance(dialect, Dialect) else ordinary_token


class ConnectionFactory(ServerFactory):
    noisy = False

    def __init__(
        self, hub: Hub, dialect: IDialect, service_name: Callable[[], str] | None = None
    ) -> None:
        self._hub = hub
        self._service_name = service_name
        self.dialect = dialect
        self.transitions = Transitions.of(dialect.rules)
        self.new_token = _token_maker(dialect, hub.log)
        self.actions = frozenset(actions_taken_by(dialect))
        self.greeting = abilities(dialect).greeting if abilities(dialect).greets else None
        self.browser = browser_pattern(dialect)
        self.reply_writer = ReplyWriter(hub, dialect)
        self.formatter = AuditFormatter(dialect)
        self.awaiting_a_login: ExpiringSet[Connection] = ExpiringSet(
            hub.reactor, LOGIN_TIMEOUT, lambda each: each.dismiss(Reason.LOGIN_TIMEOUT)
        )
        self.silent: ExpiringSet[Connection] = ExpiringSet(
            hub.reactor, SILENCE, Connection.subscribe_after_silence
        )

    def buildProtocol(self, addr: object) -> Any:
        return Connection(self._hub, self)

    def logPrefix(self) -> str:
        """Twisted's own events about the port begin with this."""
        return self.dialect.name + (f" of {self._service_name()}" if self._service_name else "")
