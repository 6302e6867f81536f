"""The server as an application embeds it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.protocol import ServerFactory

from .._protocol.interfaces import IDialect, IVehicle
from .._protocol.messages import Alert
from .._protocol.registry import as_dialect
from .._support.arguments import describe, is_a_number, needs_an_instance, require_count
from .._support.clock import steady
from .._support.logs import named_log
from .audit_log import AuditLog, LogFile
from .auth.accounts import ApplicationAccounts, Checker, demo_accounts
from .auth.authenticator import Authenticator
from .budget import Budget
from .connection import ConnectionFactory
from .hub import Hub
from .simulation import SimulatedVehicle

_numbers = count(1)


class VehicleService(Service):
    """Serves one vehicle in any dialects. Telemetry flows while the service runs.

    :param vehicle: What to serve; by default a SimulatedVehicle.
    :param checker: Checks a ``UsernamePassword`` of UTF-8 bytes. Without one the demo accounts
        are in force, so listen on loopback only.
    :param admins: The names of the checker's users who may drive. The others only watch.
    :param interval: Seconds between readings. With 0 the vehicle sets the pace: it is read again
        as soon as it has answered.
    :param audit_log: A file for the audit log; by default it goes to ``twisted.logger``.
    :param name: The service's name, which each of its log events holds as ``service``.
    """

    def __init__(
        self,
        reactor: Any,
        *,
        vehicle: IVehicle | None = None,
        checker: Checker | None = None,
        admins: Iterable[str | bytes] = (),
        interval: float = 10.0,
        audit_log: str | os.PathLike[str] | None = None,
        max_connections: int | None = None,
        max_per_address: int | None = None,
        udp: bool = False,
        name: str | None = None,
    ) -> None:
        if not (is_a_number(interval) and 0 <= interval < math.inf):
            raise ValueError("the interval must be a number of seconds, 0 or more")
        if admins and checker is None:
            raise ValueError("admins must be a collection of the names that a checker knows")
        require_count(max_connections=max_connections, max_per_address=max_per_address)
        _require_a_vehicle(vehicle)
        self.name = name
        self._default_name = f"vehicle-{next(_numbers)}"
        reactor, log = steady(reactor), named_log(self._name_in_logs)
        accounts = demo_accounts() if checker is None else ApplicationAccounts(checker, admins, log)
        audit_file = LogFile(Path(audit_log).absolute(), log) if audit_log else None
        self._hub = Hub(
            reactor,
            SimulatedVehicle(reactor) if vehicle is None else vehicle,
            Authenticator(reactor, accounts, log=log),
            AuditLog(reactor, audit_file, log),
            interval=interval,
            max_connections=max_connections,
            budget=Budget(reactor, max_per_address),
            udp=udp,
            log=log,
        )

    def _name_in_logs(self) -> str:
        return self.name or self._default_name

    def factory(self, dialect: IDialect | str) -> ServerFactory:
        """A factory for any server endpoint."""
        return ConnectionFactory(self._hub, as_dialect(dialect), self._name_in_logs)

    def alert(self, text: str, extras: Mapping[str, float | str | bool] | None = None) -> None:
        """Send an Alert to each listed client whose dialect has a row for it."""
        if not (isinstance(text, str) and isinstance(extras, Mapping | None)):
            raise TypeError("an alert has text, and perhaps a mapping of further values")
        self._hub.alerts.send(Alert(text, dict(extras) if extras else None))

    def startService(self) -> None:
        super().startService()
        self._hub.startService()

    def stopService(self) -> Deferred[None]:
        """Say goodbye on every connection; fires when all are closed."""
        super().stopService()
        return self._hub.stopService()


def _require_a_vehicle(vehicle: object) -> None:
    has_a_method = hasattr(vehicle, "read") or hasattr(vehicle, "perform")
    if vehicle is not None and (not has_a_method or needs_an_instance(vehicle, "read")):
        raise TypeError(f"vehicle must be an IVehicle, and not {describe(vehicle)}")
