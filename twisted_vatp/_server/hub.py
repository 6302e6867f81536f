"""What all connections share: the vehicle, the gate, the audit log and the broadcaster."""

from __future__ import annotations

from collections.abc import Awaitable
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred

from .._auth.gate import Gate
from .._support.outage import Outage
from .._support.timing import as_deferred
from .._wire.errors import Refused
from .._wire.interfaces import IDialect, IVehicle
from .._wire.messages import VEHICLE_REASONS, Accepted, Action, Reason, Refusal, UserList
from .audit_log import AuditLog
from .broadcaster import VEHICLE_TIMEOUT, Broadcaster
from .connection import Connection, ConnectionFactory
from .datagrams import Datagrams
from .stats import Stats

_SHUTDOWN_PATIENCE = 1.0


class Hub(Service):
    def __init__(
        self,
        reactor: Any,
        vehicle: IVehicle,
        gate: Gate,
        audit: AuditLog,
        *,
        interval: float,
        max_connections: int | None = None,
        udp: bool = False,
    ) -> None:
        self.reactor = reactor
        self.gate = gate
        self.audit = audit
        self.stats = Stats()
        self.broadcaster = Broadcaster(reactor, vehicle, interval, self.stats)
        self.datagrams = Datagrams(reactor) if udp else None
        self.connections: dict[Connection, None] = {}
        """Those in conversation, oldest first."""
        self._vehicle = vehicle
        self._driving = Outage("Driving the vehicle")
        self._max_connections = max_connections
        self._closing: set[Connection] = set()
        self._stopped = False
        self._all_gone: Deferred[None] | None = None

    def factory(self, dialect: IDialect) -> ConnectionFactory:
        return ConnectionFactory(self, dialect)

    def startService(self) -> None:
        if not self.running:
            super().startService()
            self._stopped = False
            self.gate.tokens.prune()
            self.broadcaster.start()

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        self._stopped = True
        self.broadcaster.stop()
        for connection in list(self.connections):
            connection.dismiss(Reason.SHUTDOWN)
        if self._closing and self._all_gone is None:
            self._all_gone = Deferred()
            for connection in self._closing:
                connection.hurry(_SHUTDOWN_PATIENCE)
            await self._all_gone
        if self.datagrams:
            await self.datagrams.close()

    def admit(self, connection: Connection) -> Reason | None:
        """Take a connection in, or say why not."""
        if self._stopped:
            return Reason.SHUTDOWN
        if self._max_connections is not None and len(self.connections) >= self._max_connections:
            return Reason.SERVER_FULL
        self.connections[connection] = None
        return None

    def release(self, connection: Connection) -> None:
        """Its conversation is over and its place is free."""
        self.connections.pop(connection, None)
        self._closing.add(connection)

    def forget(self, connection: Connection) -> None:
        """Its socket is closed."""
        self._closing.discard(connection)
        if self._all_gone and not self._closing:
            all_gone, self._all_gone = self._all_gone, None
            all_gone.callback(None)

    def accounts_changed(self) -> None:
        self.gate.tokens.prune()
        for connection in list(self.connections):
            if not connection.session.recheck():
                connection.dismiss(Reason.REVOKED)

    def users(self) -> UserList:
        sessions = (connection.session for connection in self.connections)
        users = tuple(session.user for session in sessions if session.watching)
        return UserList(users, len(users))

    def perform(self, action: Action) -> Accepted | Refusal | Awaitable[Accepted | Refusal]:
        try:
            result = self._vehicle.perform(action)
            if isinstance(result, Awaitable):
                return self._perform_later(action, result)
            return self._accept(action, result)
        except Exception as error:
            return self._refuse(action, error)

    async def _perform_later(
        self, action: Action, pending: Awaitable[Accepted | None]
    ) -> Accepted | Refusal:
        try:
            result = await as_deferred(pending).addTimeout(VEHICLE_TIMEOUT, self.reactor)
            return self._accept(action, result)
        except Exception as error:
            return self._refuse(action, error)

    def _accept(self, action: Action, result: Accepted | None) -> Accepted:
        if result is None or result.action is not action:
            result = Accepted(action, result.speed, result.heading) if result else Accepted(action)
        self._driving.worked()
        self.stats.commands[None] += 1
        return result

    def _refuse(self, action: Action, error: Exception) -> Refusal:
        if not isinstance(error, Refused):
            self._driving.failed(error, traceback=True)
            refusal = Refusal(Reason.UNAVAILABLE, action)
        elif error.reason in VEHICLE_REASONS or error.reason is Reason.NOT_ADMIN:
            refusal = Refusal(error.reason, action, error.text)
        else:
            refusal = Refusal(Reason.OTHER, action, str(error))
        self.stats.commands[refusal.reason] += 1
        return refusal
