"""The client as programs use it."""

from __future__ import annotations

import os
from types import EllipsisType
from typing import Any

from twisted.internet.defer import Deferred

from .._protocol.errors import UnknownDialect
from .._protocol.interfaces import IDialect
from .._protocol.messages import (
    Accepted,
    Action,
    Command,
    ListUsers,
    Request,
    Role,
    UserList,
)
from .._support.clock import steady
from .._support.logs import named_log
from .feed import AlertStream, TelemetryStream
from .manager import ConnectionManager, OnStatus
from .url import URL, Endpoint

_LONGEST_SILENCE = 300.0


def connect(
    reactor: Any,
    url: str,
    *,
    dialect: IDialect | str | None = None,
    password: str | None = None,
    role: Role | str | None = None,
    endpoint: Endpoint | None = None,
    timeout: float = 10.0,
    reconnect: bool = False,
    on_status: OnStatus | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    udp: bool = False,
    poll_interval: float = 1.0,
) -> Deferred[Client]:
    """Connect to ``DIALECT[+tls]://[user[:password]@]host[:port]`` and log in.

    :param dialect: One that is not installed. The URL may then leave out ``DIALECT://``.
    :param password: Replaces the URL's.
    :param role: The account's role, for a dialect whose login states it. By default, ADMIN is
        tried and then OBSERVER.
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
        try:
            parsed = URL.parse(url, dialect=dialect, password=password, role=role)
        except UnknownDialect as error:
            raise UnknownDialect(f"{error}; give one of your own as dialect=") from None
        manager = ConnectionManager(
            steady(reactor),
            parsed,
            parsed.endpoint(steady(reactor), ca_file, endpoint),
            timeout=timeout,
            udp=udp,
            on_status=on_status,
            poll_interval=poll_interval,
            log=named_log(parsed.__str__),
        )
        await manager.open(reconnect=reconnect)
        return Client(manager)

    return Deferred.fromCoroutine(start())


class Client:
    """A logged-in connection to a server, made by ``connect`` or VehicleClientService.

    No request is ever carried out twice, nor kept for a later connection.
    """

    def __init__(self, manager: ConnectionManager) -> None:
        self._manager = manager

    @property
    def connected(self) -> bool:
        return self._manager.live() is not None

    def send(self, action: Action | str, value: float | str | None = None) -> Deferred[Accepted]:
        """Drive. Fails with Refused, Unsupported, TimedOut or Disconnected."""
        return Deferred.fromCoroutine(self._send(action, value))

    def users(self) -> Deferred[UserList]:
        """Who receives telemetry. Fails as ``send`` does."""
        return Deferred.fromCoroutine(self._manager.ask(ListUsers()))

    def ask(self, request: Request) -> Deferred[Any]:
        """The reply to any other request, such as ``Poll()``. Fails as ``send`` does."""
        return Deferred.fromCoroutine(self._manager.ask(request))

    def telemetry(
        self, *, timeout: float | EllipsisType | None = ..., max_age: float | None = None
    ) -> TelemetryStream:
        """A stream of readings: the first begins at the login, and each later one now.

        A stream that falls behind keeps the newest 100.

        :param timeout: Seconds without a reading after which the wait fails with TimedOut. The
            default is 300, and no limit for a client that reconnects.
        :param max_age: Skip the readings that arrived more than so many seconds ago.
        """
        if isinstance(timeout, EllipsisType):
            timeout = None if self._manager.reconnects else _LONGEST_SILENCE
        return self._manager.stream(timeout, max_age)

    def alerts(self) -> AlertStream:
        """A stream of alerts. It begins, ends and falls behind as one of readings does."""
        feed = self._manager.alerts
        return AlertStream(feed, feed.start_of_a_stream(), timeout=None, max_age=None)

    def close(self) -> Deferred[None]:
        """Say goodbye and stop reconnecting. Requests still waiting fail with Disconnected."""
        return Deferred.fromCoroutine(self._manager.close())

    async def _send(self, action: Action | str, value: float | str | None) -> Accepted:
        accepted: Accepted = await self._manager.ask(Command(Action.named(action), value))
        return accepted
