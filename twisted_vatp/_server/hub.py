"""What all clients share: the vehicle, the accounts, and each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from .._protocol.interfaces import IDialect, IVehicle
from .._protocol.messages import (
    Reason,
    Refusal,
    Telemetry,
    UserList,
)
from .._support.logs import default_log
from .alerts import Alerts
from .audit_log import AuditLog
from .auth.authenticator import Authenticator
from .broadcaster import Broadcaster, Observer
from .budget import Budget
from .datagrams import Datagrams
from .driver import Driver, RemoteVehicle
from .peers import Peer, PeerRegistry
from .simulation import SimulatedVehicle
from .stats import Stats


class Hub(Service):
    def __init__(
        self,
        reactor: Any,
        vehicle: IVehicle,
        authenticator: Authenticator,
        audit: AuditLog,
        *,
        interval: float,
        max_connections: int | None = None,
        budget: Budget | None = None,
        stats: Stats | None = None,
        udp: bool = False,
        log: Logger = default_log,
    ) -> None:
        self.reactor = reactor
        self.audit = audit
        self.log = log
        self.budget = budget or Budget(reactor)
        self.authenticator = authenticator
        self._vehicle = vehicle
        self.remote = vehicle if isinstance(vehicle, RemoteVehicle) else None
        self.stats = stats or Stats()
        self.registry = PeerRegistry(max_connections, self.budget)
        self.driver = Driver(reactor, vehicle, self.stats, log)
        self._broadcaster = Broadcaster(
            reactor, vehicle, interval, self.stats, lambda: self.driver.last_turn, log
        )
        self.alerts = Alerts(reactor, self.registry, log)
        if self.remote:
            self.remote.on_alert = self.alerts.send
        self._datagrams = Datagrams(reactor, log)
        self._udp = udp
        self._is_flat = False
        self.on_reading(self._warn_of_a_flat_battery)

    def startService(self) -> None:
        if not self.running:
            super().startService()
            self.registry.open()
            self.authenticator.prune_tokens()
            self._broadcaster.start()

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        self._broadcaster.stop()
        await self.registry.close_all()
        await self._datagrams.close()

    def peers(self) -> list[Peer]:
        return list(self.registry)

    def users(self) -> UserList:
        users = tuple(peer.session.user for peer in self.registry if peer.session.listed)
        return UserList(users, len(users))

    # The vehicle.

    @property
    def vehicle_available(self) -> bool:
        return self.remote is None or self.remote.available

    @property
    def overdue(self) -> bool:
        return self._broadcaster.overdue

    def battery_warning(self, reading: Telemetry) -> str | None:
        """Only of the simulation do we know the cure."""
        vehicle: object = self._vehicle
        return vehicle.battery_warning(reading) if isinstance(vehicle, SimulatedVehicle) else None

    def _warn_of_a_flat_battery(self, reading: Telemetry) -> None:
        warning = self.battery_warning(reading)
        if warning and not self._is_flat:
            self.log.warn("{warning}", warning=warning)
        self._is_flat = bool(warning)

    async def poll(self) -> Telemetry | Refusal:
        current = self.remote is None or self.remote.current
        reading = await self._broadcaster.poll() if current else None
        return reading or Refusal(Reason.UNAVAILABLE)

    def fit(self, dialect: IDialect, reading: Telemetry, *, polled: bool) -> Telemetry:
        """Add to a reading the values that the dialect cannot leave out."""
        return self._broadcaster.fit(dialect, reading, polled=polled)

    def subscribe(self, dialect: IDialect, transport: object, stream: Observer) -> Observer:
        """Send readings to a client's stream, or by UDP. The result is for ``unsubscribe``."""
        rules = dialect.rules
        by_udp = rules.udp_port or (rules.datagrams and self._udp)
        observer = (self._datagrams.target(transport, rules.udp_port) if by_udp else None) or stream
        self._broadcaster.add(dialect, observer)
        return observer

    def unsubscribe(self, dialect: IDialect, observer: Observer) -> None:
        self._broadcaster.discard(dialect, observer)

    def on_reading(self, listener: Callable[[Telemetry], None]) -> None:
        self._broadcaster.listeners.append(listener)

    # Accounts.

    def accounts_changed(self) -> None:
        self.authenticator.prune_tokens()
        for peer in self.registry:
            if not peer.session.refresh():
                peer.dismiss(Reason.REVOKED)
