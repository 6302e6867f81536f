"""Handing actions to the vehicle, and making a reply of whatever it does."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from typing import Any

from twisted.internet import defer
from twisted.internet import error as internet_error
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .._protocol.errors import NotSent, Refused, TimedOut
from .._protocol.interfaces import IVehicle
from .._protocol.messages import (
    VEHICLE_REASONS,
    Accepted,
    Action,
    Reason,
    Refusal,
    Reply,
    Role,
    takes,
)
from .._protocol.readings import LEFT, RIGHT, STRAIGHT, plain_number
from .._support.awaitables import from_application
from .._support.outage import Outage
from .._support.timing import is_pending
from .auth.accounts import Account
from .broadcaster import VEHICLE_TIMEOUT
from .stats import Stats

_TURNS = {Action.TURN_LEFT: LEFT, Action.TURN_RIGHT: RIGHT}
_NO_ANSWER = (
    TimeoutError,
    asyncio.TimeoutError,
    defer.TimeoutError,
    defer.CancelledError,
    internet_error.TimeoutError,
    internet_error.ConnectionClosed,
    ConnectionError,
    EOFError,
)


class RemoteVehicle:
    """One of our own vehicles that is somewhere else."""

    @property
    def available(self) -> bool:
        """Whether the vehicle is in reach now."""
        raise NotImplementedError

    @property
    def current(self) -> bool:
        """Whether it has been in reach ever since its last reading."""
        raise NotImplementedError

    @property
    def actions(self) -> list[Action]:
        """What it is known to take. It refuses others itself."""
        raise NotImplementedError

    async def perform(self, action: Action, account: str | None = None) -> Accepted:
        """Carry out an action as any vehicle does, for the account of that name."""
        raise NotImplementedError


class Driver:
    def __init__(self, clock: IReactorTime, vehicle: IVehicle, stats: Stats, log: Logger) -> None:
        self._clock = clock
        self._vehicle = vehicle
        self._remote = vehicle if isinstance(vehicle, RemoteVehicle) else None
        self._stats = stats
        self.last_turn = STRAIGHT
        self._outage = Outage("Driving the vehicle", log)

    def drive(
        self, action: Action, account: Account | None
    ) -> Accepted | Refusal | Awaitable[Reply]:
        if account is None or account.role is not Role.ADMIN:
            self._stats.commands[Reason.NOT_ADMIN] += 1
            return Refusal(Reason.NOT_ADMIN)
        try:
            if not (self._remote or takes(self._vehicle, action)):
                raise Refused(Reason.UNSUPPORTED)
            result: Any = (
                self._remote.perform(action, account.name)
                if self._remote
                else self._vehicle.perform(action)
            )
        except Exception as error:
            return self._refuse(action, error)
        # The vehicle may have acted by now, so no error of ours may become a refusal.
        if is_pending(result):
            return self._perform_later(action, result)
        return self._accept(action, result)

    async def _perform_later(
        self, action: Action, pending: Awaitable[Accepted | None]
    ) -> Accepted | Refusal:
        try:
            result = await from_application(pending).addTimeout(VEHICLE_TIMEOUT, self._clock)
        except Exception as error:
            return self._refuse(action, error)
        return self._accept(action, result)

    def _accept(self, action: Action, result: object) -> Accepted | Refusal:
        if result is None:
            result = Accepted(action)
        elif not isinstance(result, Accepted):
            return self._unconfirmed(action, TypeError("perform must return None or Accepted"))
        else:
            result = Accepted(action, plain_number(result.speed), plain_number(result.heading))
        self._outage.worked()
        self.last_turn = _TURNS.get(action, self.last_turn)
        self._stats.commands[None] += 1
        return result

    def _refuse(self, action: Action, error: Exception) -> Refusal:
        if _may_have_run(error):
            return self._unconfirmed(action, TimedOut("it did not answer a command"))
        if not isinstance(error, Refused):
            self._outage.failed(error, traceback=True)
            refusal = Refusal(Reason.UNAVAILABLE, action)
        elif error.reason in VEHICLE_REASONS or error.reason is Reason.NOT_ADMIN:
            refusal = Refusal(error.reason, action, error.text)
        else:
            refusal = Refusal(Reason.OTHER, action, str(error))
        self._stats.commands[refusal.reason] += 1
        return refusal

    def _unconfirmed(self, action: Action, error: Exception) -> Refusal:
        self._outage.failed(error)
        self._stats.commands[Reason.UNCONFIRMED] += 1
        return Refusal(Reason.UNCONFIRMED, action)


def _may_have_run(error: Exception) -> bool:
    """Whether an error says that the answer was lost. A library may have wrapped it in its own."""
    if isinstance(error, Refused | NotSent):
        return False
    return any(
        isinstance(each, _NO_ANSWER) and not isinstance(each, ConnectionRefusedError)
        for each in (error, error.__cause__)
    )
