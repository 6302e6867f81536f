"""Connecting and logging in, the first time and every time after."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.application.internet import backoffPolicy
from twisted.internet.defer import Deferred
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IProtocol, IProtocolFactory, IStreamClientEndpoint
from twisted.python.failure import Failure
from zope.interface import implementer

from .._protocol.abilities import abilities
from .._protocol.errors import Disconnected, LoginFailed, VATPError
from .._protocol.logins import possible_logins
from .._protocol.messages import Reason, Role
from .protocol import ClientProtocol
from .transports import open_connection
from .url import URL

_AFTER_LOSSES = backoffPolicy(initialDelay=0.25, maxDelay=10)
_AFTER_REFUSALS = backoffPolicy(initialDelay=30, maxDelay=300, factor=2)


@implementer(IStreamClientEndpoint)
class LoginEndpoint:
    """An endpoint for ClientService, which counts as connected only once it has logged in."""

    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        new_protocol: Callable[[], ClientProtocol],
        *,
        timeout: float,
        udp: bool,
        on_result: Callable[[ClientProtocol | VATPError], None],
    ) -> None:
        self.protocols: list[ClientProtocol] = []
        """Those whose connections have not closed yet."""
        self._reactor = reactor
        self._url = url
        self._endpoint = endpoint
        self._new_protocol = new_protocol
        self._timeout = timeout
        self._udp = udp
        self._on_result = on_result
        logins = possible_logins(url.dialect, url.user, url.password, url.role)
        self._roles: list[Role | None] = [*Role] if len(logins) > 1 else [url.role]
        self._token: str | None = None
        self._refusals = 0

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
            with suppress(LoginFailed):
                return await self._try(self._roles[0], self._token)
        *earlier, last = self._roles
        for role in earlier:
            with suppress(LoginFailed):
                return await self._try(role)
        protocol = await self._try(last)
        self._roles = [last, *earlier]  # The role that worked is tried first next time.
        return protocol

    async def _try(self, role: Role | None, token: str | None = None) -> ClientProtocol:
        url, protocol = self._url, self._new_protocol()
        await open_connection(self._reactor, self._endpoint, protocol, self._timeout, url)
        self.protocols.append(protocol)
        protocol.when_lost().addCallback(lambda _: self.protocols.remove(protocol))
        try:
            if self._udp:
                protocol.listen_for_datagrams()
            await protocol.logIn(url.user, url.password, role=role, token=token)
        except BaseException as error:
            protocol.close()
            if isinstance(error, CannotListenError):
                raise Disconnected(f"cannot listen for datagrams: {error}") from None
            if isinstance(error, LoginFailed | Disconnected):  # Some refuse a token by closing.
                self._token = None
            raise
        if abilities(url.dialect).has_token_login:
            self._token = protocol.connection.token
        protocol.keep_alive()
        return protocol


def _is_final(error: VATPError) -> bool:
    reason = getattr(error.__cause__, "reason", None)
    return isinstance(error, LoginFailed) and reason not in (Reason.SERVER_FULL, Reason.SHUTDOWN)
