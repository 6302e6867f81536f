"""The server as an application embeds it."""

from __future__ import annotations

import math
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.cred.checkers import ICredentialsChecker
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IProtocolFactory

from .._protocol.interfaces import IDialect, IVehicle
from .._protocol.registry import as_dialect
from .._support.clock import steady
from .audit_log import AuditLog, LogFile
from .auth.accounts import ApplicationAccounts, demo_accounts
from .auth.authenticator import Authenticator
from .budget import Budget
from .connection import ConnectionFactory
from .hub import Hub
from .simulation import SimulatedVehicle


class VehicleService(Service):
    """Serves one vehicle in any dialects. Telemetry flows while the service runs.

    :param vehicle: What to serve; by default a SimulatedVehicle.
    :param checker: Checks a ``UsernamePassword`` of UTF-8 bytes. Without one the demo accounts
        are in force, so listen on loopback only.
    :param admins: The names of the checker's users who may drive. The others only watch.
    :param interval: Seconds between readings. With 0 the vehicle sets the pace: it is read again
        as soon as it has answered.
    :param audit_log: A file for the audit log; by default it goes to ``twisted.logger``.
    """

    def __init__(
        self,
        reactor: Any,
        *,
        vehicle: IVehicle | None = None,
        checker: ICredentialsChecker | None = None,
        admins: Collection[str] = (),
        interval: float = 10.0,
        audit_log: str | os.PathLike[str] | None = None,
        max_connections: int | None = None,
        max_per_address: int | None = None,
        udp: bool = False,
    ) -> None:
        if not 0 <= interval < math.inf:
            raise ValueError("the interval must be a number of seconds, 0 or more")
        if isinstance(admins, str) or (admins and checker is None):
            raise ValueError("admins must be a collection of the names that a checker knows")
        reactor = steady(reactor)
        self._hub = Hub(
            reactor,
            SimulatedVehicle(reactor) if vehicle is None else vehicle,
            Authenticator(
                reactor,
                demo_accounts() if checker is None else ApplicationAccounts(checker, admins),
            ),
            AuditLog(reactor, LogFile(Path(audit_log).absolute()) if audit_log else None),
            interval=interval,
            max_connections=max_connections,
            budget=Budget(reactor, max_per_address),
            udp=udp,
        )

    def factory(self, dialect: IDialect | str) -> IProtocolFactory:
        """A factory for any server endpoint."""
        return ConnectionFactory(self._hub, as_dialect(dialect))

    def startService(self) -> None:
        super().startService()
        self._hub.startService()

    def stopService(self) -> Deferred[None]:
        """Say goodbye on every connection; fires when all are closed."""
        super().stopService()
        return self._hub.stopService()
