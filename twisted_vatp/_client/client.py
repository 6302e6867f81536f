"""The client as programs use it."""

from __future__ import annotations

import os
from collections.abc import Callable
from math import inf
from typing import Any

from attrs import evolve
from twisted.application.internet import ClientService
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import Factory, Protocol
from twisted.logger import Logger

from .._protocol.abilities import can_ask
from .._protocol.errors import Disconnected, NotSent, Refused, TimedOut, Unsupported, VATPError
from .._protocol.messages import (
    EXPLANATIONS,
    Accepted,
    Action,
    Command,
    ListUsers,
    LoggedIn,
    LoggedOut,
    Message,
    Reason,
    Refusal,
    Request,
    UserList,
    is_unconfirmed,
)
from .._support.clock import steady
from .feed import Closed, Feed, TelemetryStream
from .login_endpoint import LoginEndpoint
from .protocol import ClientProtocol
from .url import URL

OnStatus = Callable[[VATPError | None], object]

_log = Logger("twisted_vatp")


def connect(
    reactor: Any,
    url: str,
    *,
    password: str | None = None,
    endpoint: IStreamClientEndpoint | None = None,
    timeout: float = 10.0,
    reconnect: bool = False,
    on_status: OnStatus | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    udp: bool = False,
    poll_interval: float = 1.0,
) -> Deferred[Client]:
    """Connect to ``DIALECT[+tls]://[user[:password]@]host[:port]`` and log in.

    :param password: Replaces the URL's.
    :param endpoint: Replaces the TCP connection to the URL's host and port.
    :param timeout: Seconds to wait for the connection, and for each reply.
    :param reconnect: Whether to connect again, with back-off, whenever the connection is lost.
    :param on_status: Called with None on each login, and with the error of each lost connection
        and each failed attempt to get it back.
    :param ca_file: PEM certificates to trust instead of the system's.
    :param udp: Whether to read telemetry from datagrams too.
    :param poll_interval: Seconds between readings, where the client must ask for each.
    """

    async def start() -> Client:
        parsed = URL.parse(url)
        parsed = parsed if password is None else evolve(parsed, password=password)
        manager = ConnectionManager(
            steady(reactor),
            parsed,
            parsed.endpoint(steady(reactor), ca_file, endpoint),
            timeout,
            udp,
            on_status,
            poll_interval,
        )
        await manager.open(reconnect=reconnect)
        return Client(manager)

    return Deferred.fromCoroutine(start())


class ConnectionManager:
    """The owner of a client's current connection, which makes a new one when that is lost.

    A request that has waited ``max_wait`` seconds for its turn fails with NotSent.
    """

    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        timeout: float = 10.0,
        udp: bool = False,
        on_status: OnStatus | None = None,
        poll_interval: float = 1.0,
        max_wait: float = inf,
    ) -> None:
        if not poll_interval > 0:
            raise ValueError("poll_interval must be more than 0 seconds")
        self._poll_interval = poll_interval
        self._max_wait = max_wait
        self._streamed = False
        self.dialect = url.dialect
        self.feed = Feed(reactor)
        self._protocol: ClientProtocol | None = None
        self._on_status = on_status
        self._endpoint = LoginEndpoint(
            reactor,
            url,
            endpoint,
            timeout=timeout,
            udp=udp,
            on_telemetry=self.feed.add,
            on_result=self._on_connect_result,
        )
        self._reconnector = ClientService(
            self._endpoint,
            Factory.forProtocol(Protocol),
            retryPolicy=self._endpoint.delay,
            clock=reactor,
        )

    async def open(self, *, reconnect: bool) -> None:
        protocol = await self._endpoint.connect_and_log_in()
        self._on_connect_result(protocol)
        protocol.when_lost().addCallback(
            (lambda _: self.keep_open()) if reconnect else self.feed.end
        )

    def keep_open(self) -> None:
        if not self.feed.error:
            self._reconnector.startService()

    def live(self) -> ClientProtocol | None:
        return self._protocol if self._protocol and not self._protocol.error else None

    async def ask(self, request: Request) -> Message:
        if (protocol := self._protocol) is None:
            raise NotSent("not connected yet")
        send_by = protocol.reactor.seconds() + self._max_wait
        reply = await protocol.ask(request, send_by)
        if isinstance(reply, LoggedIn | LoggedOut):
            protocol.resumed = False
        # A token runs out, or someone else logs it out. What was refused for that was not done.
        stale = isinstance(reply, Refusal) and (
            reply.reason is Reason.BAD_TOKEN
            or (reply.reason is Reason.NOT_ADMIN and protocol.resumed)
        )
        login = self._endpoint.password_login
        if not (stale and login) or self.dialect.rules.login_first:
            return reply
        try:
            if isinstance(await protocol.log_in_again(login), Refusal):
                return reply
        except (Disconnected, TimedOut) as error:
            raise NotSent(str(error)) from None
        return await protocol.ask(request, send_by)

    def stream(self, timeout: float | None, max_age: float | None) -> TelemetryStream:
        """Make a stream of readings. The first begins at the login, and each later one now."""
        position = self.feed.total if self._streamed else 0
        if self._protocol and not self._streamed:
            self._protocol.fetch_readings(self._poll_interval)
        self._streamed = True
        return TelemetryStream(self.feed, position, timeout, max_age)

    async def close(self) -> None:
        self.feed.end(Closed("the client was closed"))
        closing = self._protocol.close() if self._protocol else None
        if self._reconnector.running:
            await self._reconnector.stopService()
        if closing:
            await closing

    def _on_connect_result(self, result: ClientProtocol | VATPError) -> None:
        if isinstance(result, VATPError):
            self._report(result)
        else:
            self._protocol = result
            if self._streamed:
                result.fetch_readings(self._poll_interval)
            self._report(None)
            result.when_lost().addCallback(self._report)

    def _report(self, status: VATPError | None) -> None:
        if self._on_status and not self.feed.error:
            with _log.failuresHandled("on_status failed"):
                self._on_status(status)


class Client:
    """A logged-in connection to a server, made by ``connect``.

    No request is ever carried out twice, nor kept for a later connection.
    """

    def __init__(self, manager: ConnectionManager) -> None:
        self._manager = manager

    @property
    def connected(self) -> bool:
        return self._manager.live() is not None

    def send(self, action: Action | str) -> Deferred[Accepted]:
        """Drive. Fails with Refused, Unsupported, TimedOut or Disconnected."""
        return Deferred.fromCoroutine(self._send(action))

    def users(self) -> Deferred[UserList]:
        """Who receives telemetry. Fails as ``send`` does."""
        return Deferred.fromCoroutine(self._ask(ListUsers(), "user list"))

    def ask(self, request: Request) -> Deferred[Any]:
        """The reply to any other request, such as ``Poll()``. Fails as ``send`` does."""
        return Deferred.fromCoroutine(self._ask(request, type(request).__name__))

    def telemetry(
        self, *, timeout: float | None = 300.0, max_age: float | None = None
    ) -> TelemetryStream:
        """A stream of readings: the first begins at the login, and each later one now.

        A stream that falls behind keeps the newest 100.

        :param timeout: Seconds without a reading after which the wait fails with TimedOut.
        :param max_age: Skip the readings that arrived more than so many seconds ago.
        """
        return self._manager.stream(timeout, max_age)

    def close(self) -> Deferred[None]:
        """Say goodbye and stop reconnecting. Requests still waiting fail with Disconnected."""
        return Deferred.fromCoroutine(self._manager.close())

    async def _send(self, action: Action | str) -> Accepted:
        action = Action.named(action)
        accepted: Accepted = await self._ask(Command(action), f"{action.value} command")
        return evolve(accepted, action=action)

    async def _ask(self, request: Request, what: str) -> Any:
        if not can_ask(self._manager.dialect, request):
            raise Unsupported(f"{self._manager.dialect.name} has no {what}")
        reply = await self._manager.ask(request)
        if is_unconfirmed(reply):
            raise TimedOut(EXPLANATIONS[Reason.UNCONFIRMED])
        if isinstance(reply, Refusal):
            refusal = reply.answering(request.action) if isinstance(request, Command) else reply
            raise Refused(refusal.reason, refusal.text)
        return reply
