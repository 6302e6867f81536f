"""Connecting and logging in, the first time and every time after."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.application.internet import backoffPolicy
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.error import CannotListenError, ConnectingCancelledError
from twisted.internet.interfaces import IProtocol, IProtocolFactory, IStreamClientEndpoint
from twisted.internet.protocol import Factory
from twisted.python.failure import Failure
from zope.interface import implementer

from .._protocol.abilities import can_ask
from .._protocol.errors import Disconnected, LoginFailed, Refused, TimedOut, Unsupported, VATPError
from .._protocol.messages import (
    LoggedIn,
    Login,
    Message,
    Reason,
    Refusal,
    Request,
    Telemetry,
    TokenLogin,
)
from .._support.outage import cause
from .logins import after, before, is_pushed_to, logins
from .protocol import ClientProtocol
from .url import URL

_AFTER_LOSSES = backoffPolicy(initialDelay=0.25, maxDelay=10)
_AFTER_REFUSALS = backoffPolicy(initialDelay=30, maxDelay=300, factor=2)


async def open_connection(
    reactor: Any, endpoint: IStreamClientEndpoint, protocol: Any, timeout: float, name: object
) -> None:
    """Connect a protocol. Raises Disconnected or TimedOut, which call the server ``name``."""
    factory = Factory.forProtocol(lambda: protocol)
    factory.noisy = False
    connecting = endpoint.connect(factory)
    deadline = reactor.callLater(timeout, connecting.cancel)
    try:
        await connecting
    except Exception as error:
        if not deadline.active():
            raise TimedOut(f"cannot reach {name}: no answer in {timeout:g} s") from None
        if isinstance(error, CancelledError | ConnectingCancelledError):
            raise CancelledError() from None
        raise Disconnected(f"cannot reach {name}: {_short_cause(error)}") from error
    finally:
        if deadline.active():
            deadline.cancel()


async def _require_success(protocol: ClientProtocol, requests: list[Request]) -> Message | None:
    reply = None
    for request in requests:
        reply = await protocol.ask(request)
        if isinstance(reply, Refusal):
            refused = Refused(reply.reason, reply.text)
            raise LoginFailed(f"login failed: {refused}") from refused
    return reply


def _is_final(error: VATPError) -> bool:
    reason = getattr(error.__cause__, "reason", None)
    return isinstance(error, LoginFailed) and reason not in (Reason.SERVER_FULL, Reason.SHUTDOWN)


def _short_cause(error: Exception) -> str:
    return cause(error).partition(":")[0].rstrip(".")


@implementer(IStreamClientEndpoint)
class LoginEndpoint:
    """An endpoint for ClientService, which counts as connected only once it has logged in."""

    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        *,
        timeout: float,
        udp: bool,
        on_telemetry: Callable[[Telemetry], None],
        on_result: Callable[[ClientProtocol | VATPError], None],
    ) -> None:
        if udp and not url.dialect.rules.datagrams:
            raise Unsupported(f"{url.dialect.name} has no telemetry by UDP")
        self._reactor = reactor
        self._url = url
        self._endpoint = endpoint
        self._timeout = timeout
        self._udp = udp
        self._on_telemetry = on_telemetry
        self._on_result = on_result
        self._logins = logins(url)
        self._token: str | None = None
        self._refusals = 0

    @property
    def password_login(self) -> Login | None:
        return self._logins[0] if isinstance(self._logins[0], Login) else None

    def delay(self, attempt: int) -> float:
        """Seconds until the next attempt. A refused password is unlikely to be right soon."""
        return _AFTER_REFUSALS(self._refusals - 1) if self._refusals else _AFTER_LOSSES(attempt)

    def __repr__(self) -> str:
        return str(self._url)

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        return Deferred.fromCoroutine(self._connect_for(protocolFactory))

    async def _connect_for(self, factory: IProtocolFactory) -> IProtocol:
        try:
            protocol = await self.connect_and_log_in()
        except VATPError as error:
            self._refusals = self._refusals + 1 if _is_final(error) else 0
            self._on_result(error)
            raise
        self._refusals = 0
        # ClientService needs only to close the connection and to hear of its end.
        placeholder = factory.buildProtocol(protocol.transport.getPeer())
        assert placeholder is not None
        placeholder.makeConnection(protocol.transport)
        self._on_result(protocol)
        protocol.when_lost().addCallback(lambda error: placeholder.connectionLost(Failure(error)))
        return placeholder

    async def connect_and_log_in(self) -> ClientProtocol:
        if self._token:
            try:
                return await self._try(TokenLogin(self._token))
            except LoginFailed:
                self._token = None
        *earlier, last = self._logins
        for login in earlier:
            with suppress(LoginFailed):
                return await self._try(login)
        protocol = await self._try(last)
        self._logins = [last, *earlier]  # The login that worked is tried first next time.
        return protocol

    async def _try(self, login: Request | None) -> ClientProtocol:
        dialect = self._url.dialect
        protocol = ClientProtocol(self._reactor, dialect, self._timeout, self._on_telemetry)
        await open_connection(self._reactor, self._endpoint, protocol, self._timeout, self._url)
        try:
            if self._udp:
                protocol.listen_for_datagrams()
            await _require_success(protocol, before(dialect, login))
            reply = await (
                protocol.greeting() if login is None else _require_success(protocol, [login])
            )
            await _require_success(protocol, after(dialect, login))
        except BaseException as error:
            protocol.close()
            if isinstance(error, CannotListenError):
                raise Disconnected(f"cannot listen for datagrams: {error}") from None
            if isinstance(error, Disconnected) and isinstance(login, TokenLogin):
                self._token = None  # Some servers refuse a token by closing.
            raise
        if (
            isinstance(reply, LoggedIn)
            and reply.token
            and can_ask(dialect, TokenLogin(reply.token))
        ):
            self._token = reply.token
        protocol.resumed = isinstance(login, TokenLogin)
        protocol.role = getattr(reply, "role", None)
        protocol.pushed = is_pushed_to(dialect, login)
        protocol.keep_alive()
        return protocol
