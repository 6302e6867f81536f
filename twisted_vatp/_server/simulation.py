"""The simulated vehicle."""

from __future__ import annotations

import math
from collections.abc import Collection
from random import Random
from typing import Any

from zope.interface import implementer

from .._protocol.errors import Refused
from .._protocol.interfaces import IVehicle
from .._protocol.messages import SET_SPEED, Accepted, Action, Reason, Telemetry
from .._support.arguments import is_a_number
from .._support.clock import steady, wall_time

_PERIOD = 10.0  # The rates below are for a period of so many seconds.
_DRAIN_PER_KMH = 0.02
_TEMPERATURE_STEP = 1.0
_COLDEST, _HOTTEST = -10.0, 50.0
_SPEED_UP_COST = 2
_SPEED_UP_NEEDS = 10
_RECHARGING = "The battery is too low to drive. Wait: it recharges while the vehicle stands."
_FLAT = (
    "The battery is too low to drive. Recharge it, with the page's button or vatp send, or start "
    "the server with --recharge=5."
)
_EPSILON = 1e-6  # This absorbs rounding, so that many short intervals add up to one long one.


@implementer(IVehicle)
class SimulatedVehicle:
    """A vehicle whose battery and temperature follow the clock, however often it is read.

    :param recharge: The percent that the battery gains for each 10 s at rest.
    """

    extra_actions: Collection[Action | str] = (Action.STOP, SET_SPEED)
    _recharge = 0.0

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        if "perform" in vars(cls) and "extra_actions" not in vars(cls):
            # Its own perform may have been written before those actions existed.
            cls.extra_actions = ()

    def __init__(
        self,
        clock: Any,
        *,
        battery: int = 100,
        max_speed: float = 100.0,
        speed_step: float = 10.0,
        random: Random | None = None,
        recharge: float = 0.0,
    ) -> None:
        if not (is_a_number(recharge) and 0 <= recharge <= 100):
            raise ValueError("recharge must be a percentage from 0 to 100")
        self._clock = clock = steady(clock)
        self._max_speed = float(max_speed)
        self._speed_step = float(speed_step)
        self._recharge = float(recharge)
        self._random = random or Random()
        self._speed = 0.0
        self._heading: float = 0
        self._charge = float(battery)
        self._updated_at = clock.seconds()
        self._temperature = 25.0
        self._next_drift = clock.seconds() + _PERIOD

    def read(self) -> Telemetry:
        now = self._clock.seconds()
        self._update_charge(now)
        self._drift(now)
        timestamp = wall_time(self._clock)
        return Telemetry(self._speed, self._battery, self._temperature, self._heading, timestamp)

    def perform(self, action: Action, value: float | str | None = None) -> Accepted:
        self._update_charge(self._clock.seconds())
        match action:
            case Action.TURN_LEFT | Action.TURN_RIGHT:
                degrees = 90 if value is None else _number(value, "a turn", 360, "degrees")
                _refuse_if(self._charge == 0, Reason.EMPTY_BATTERY)
                turn = degrees if action is Action.TURN_RIGHT else -degrees
                self._heading = round(self._heading + turn, 6) % 360
            case _ if action is SET_SPEED:
                speed = float(_number(value, "the speed", self._max_speed, "km/h"))
                if speed > self._speed:
                    self._pay_for_speeding_up()
                self._speed = speed + 0.0  # Adding 0 turns -0.0 into 0.0.
            case _ if value is not None:
                raise Refused(Reason.OTHER, f"{action.value} takes no value")
            case Action.SPEED_UP:
                self._pay_for_speeding_up()
                self._speed = min(self._max_speed, round(self._speed + self._speed_step, 6))
            case Action.SLOW_DOWN:
                _refuse_if(self._speed == 0, Reason.STOPPED)
                self._speed = max(0.0, round(self._speed - self._speed_step, 6))
            case Action.RECHARGE:
                _refuse_if(self._speed > 0, Reason.MOVING)
                self._charge = 100.0
            case Action.STOP:
                self._speed = 0.0
            case _:
                raise Refused(Reason.UNSUPPORTED)
        return Accepted(action, self._speed, self._heading)

    def battery_warning(self, reading: Telemetry) -> str | None:
        """Why it can drive no more, and the cure. No specification has a recharge."""
        if reading.speed or reading.battery is None or reading.battery >= _SPEED_UP_NEEDS:
            return None
        return _RECHARGING if self._recharge else _FLAT

    def _pay_for_speeding_up(self) -> None:
        _refuse_if(self._battery < _SPEED_UP_NEEDS, Reason.LOW_BATTERY)
        _refuse_if(self._speed >= self._max_speed, Reason.TOP_SPEED)
        self._charge -= _SPEED_UP_COST

    @property
    def _battery(self) -> int:
        """A percent counts as spent only when all of it is."""
        return math.ceil(self._charge - _EPSILON)

    def _update_charge(self, now: float) -> None:
        periods = max(0.0, now - self._updated_at) / _PERIOD
        self._updated_at = now
        if drain := self._speed * _DRAIN_PER_KMH:
            driven = min(periods, self._charge / drain)
            periods -= driven
            self._charge -= drain * driven
            if self._charge <= _EPSILON:
                self._charge = self._speed = 0.0
        if self._recharge and not self._speed:
            self._charge = min(100.0, self._charge + self._recharge * periods)

    def _drift(self, now: float) -> None:
        # After a long sleep, an hour's steps are as good as all of them.
        self._next_drift = max(self._next_drift, now - 3600)
        while self._next_drift <= now + _EPSILON:
            self._next_drift += _PERIOD
            step = self._random.uniform(-_TEMPERATURE_STEP, _TEMPERATURE_STEP)
            self._temperature = min(_HOTTEST, max(_COLDEST, round(self._temperature + step, 1)))


def _number(value: object, what: str, highest: float, unit: str) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= highest:
        return value
    raise Refused(Reason.OTHER, f"{what} must be from 0 to {highest:g} {unit}")


def _refuse_if(condition: bool, reason: Reason) -> None:
    if condition:
        raise Refused(reason)
