"""Handing actions to the vehicle, and making a reply of whatever it does."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from inspect import signature
from math import inf
from typing import Any

from twisted.internet import defer
from twisted.internet import error as internet_error
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .._protocol.errors import NotSent, Refused, TimedOut
from .._protocol.interfaces import IVehicle
from .._protocol.messages import (
    SET_SPEED,
    VEHICLE_REASONS,
    Accepted,
    Action,
    Alert,
    Command,
    Reason,
    Refusal,
    Reply,
    Role,
    actions_taken_by,
    takes,
)
from .._protocol.readings import LEFT, RIGHT, STRAIGHT, plain_number
from .._support.awaitables import from_application
from .._support.outage import Outage
from .._support.timing import is_pending
from .auth.accounts import Account
from .broadcaster import VEHICLE_TIMEOUT
from .stats import Stats

COMMAND_LIFE = 3.0
"""A command reaches the vehicle within so many seconds of when it was given, or never."""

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

    on_alert: Callable[[Alert], None] | None = None
    losses = 0
    """How often it has gone out of reach."""

    @property
    def available(self) -> bool:
        """Whether the vehicle is in reach now."""
        raise NotImplementedError

    @property
    def awaited(self) -> bool:
        """Whether it has not been heard of yet, while nothing says that it is away."""
        return False

    @property
    def current(self) -> bool:
        """Whether it has been in reach ever since its last reading."""
        raise NotImplementedError

    @property
    def actions(self) -> list[Action]:
        """What it is known to take with no value. It refuses others itself."""
        raise NotImplementedError

    @property
    def value_actions(self) -> list[Action]:
        """What it is known to take with a value."""
        raise NotImplementedError

    async def carry_out(self, command: Command, account: str | None, deadline: float) -> Accepted:
        """Do as any vehicle's ``perform`` does, for that account, and not after that time."""
        raise NotImplementedError

    def perform(self, action: Action, value: float | str | None = None) -> Awaitable[Accepted]:
        return self.carry_out(Command(action, value), None, inf)


class Driver:
    def __init__(self, clock: IReactorTime, vehicle: IVehicle, stats: Stats, log: Logger) -> None:
        self._clock = clock
        self._vehicle: Any = vehicle
        self._remote = vehicle if isinstance(vehicle, RemoteVehicle) else None
        self._stats = stats
        self.last_turn = STRAIGHT
        self._outage = Outage("Driving the vehicle", log)

    def actions(self) -> list[Action]:
        """What the vehicle can be told to do with no value, as far as we know."""
        if self._remote:
            return self._remote.actions
        need_one = {*map(Action.named, getattr(self._vehicle, "needs_a_value", ()))}
        need_one |= {SET_SPEED} & {*self.value_actions()}
        return [each for each in actions_taken_by(self._vehicle) if each not in need_one]

    def value_actions(self) -> list[Action]:
        """What it can be told to do with a value."""
        if self._remote:
            return self._remote.value_actions
        return actions_taken_by(self._vehicle) if _takes_values(self._vehicle) else []

    def drive(
        self, command: Command, account: Account | None, deadline: float
    ) -> Accepted | Refusal | Awaitable[Reply]:
        action = command.action
        if account is None or account.role is not Role.ADMIN:
            self._stats.commands[Reason.NOT_ADMIN] += 1
            return Refusal(Reason.NOT_ADMIN)
        try:
            if self._clock.seconds() > deadline:
                raise Refused(Reason.UNAVAILABLE)
            if self._remote:
                result: Any = self._remote.carry_out(command, account.name, deadline)
            elif not takes(self._vehicle, action):
                raise Refused(Reason.UNSUPPORTED)
            elif command.value is None:
                result = self._vehicle.perform(action)
            elif _takes_values(self._vehicle):
                result = self._vehicle.perform(action, value=command.value)
            else:
                raise Refused(Reason.UNSUPPORTED)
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


def _takes_values(vehicle: Any) -> bool:
    """It goes by the name, since an older vehicle's second parameter means something else."""
    with suppress(AttributeError, TypeError, ValueError):
        return "value" in signature(vehicle.perform).parameters
    return False


def _may_have_run(error: Exception) -> bool:
    """Whether an error says that the answer was lost. A library may have wrapped it in its own."""
    if isinstance(error, Refused | NotSent):
        return False
    return any(
        isinstance(each, _NO_ANSWER) and not isinstance(each, ConnectionRefusedError)
        for each in (error, error.__cause__)
    )
