"""An admin drives. Speed and direction are tried together, since each reading costs a period."""

from __future__ import annotations

from math import ceil

from ...._protocol import messages as m
from ...._protocol.messages import Action
from ...judges.driving import NO_CAR_IS_FASTER, recharging, step_of_speed
from ...judges.turns import step_of_turns
from ...judges.vehicle import segments_of
from ...probe.player import Player
from .common import commands

_MOST_COMMANDS = 130
_MOST_TURNS = 24


async def drive(player: Player) -> None:
    if not (player.can_enter(player.admin) and commands(player) and await _look(player)):
        return
    await _repeat(player, Action.SPEED_UP, 2)
    await _repeat(player, Action.TURN_LEFT)
    await _look(player)

    await _slow_to_a_stop(player)
    await _repeat(player, Action.TURN_RIGHT)
    has_recharged = await _repeat(player, Action.RECHARGE)
    await _look(player)
    if has_recharged and not any(recharging(player.case())):
        await _repeat(player, Action.RECHARGE)  # The other commands may have used what it gave.
        await _look(player)

    # The turns come first, since a low battery may end the climb.
    await _turn_past_north(player, Action.TURN_LEFT)
    await _speed_up_to_the_limit(player)
    await _look(player)

    if not await _repeat(player, Action.STOP):
        await _repeat(player, Action.SLOW_DOWN, 2)
    await _turn_past_north(player, Action.TURN_RIGHT)
    await _look(player)


async def _look(player: Player) -> bool:
    player.mark = "telemetry"
    return bool(await player.look())


async def _repeat(player: Player, action: Action, times: int = 1, mark: str | None = None) -> bool:
    """Return whether the command ran each time. The first one that does not run is the last."""
    player.mark = mark or action.value
    for _ in range(min(times, _MOST_COMMANDS)):
        exchange = await player.ask(player.admin, m.Command(action))
        if exchange is None or exchange.was_refused or exchange.received is None:
            return False
    return True


def _latest(player: Player) -> m.Telemetry | None:
    readings = (each.message for each in reversed(player.transcript.readings))
    return next((each for each in readings if isinstance(each, m.Telemetry)), None)


async def _slow_to_a_stop(player: Player) -> None:
    step, latest = step_of_speed(segments_of(player.case(), "speed")), _latest(player)
    needed = int((latest.speed or 0) / step) if step and latest else 1
    if await _repeat(player, Action.SLOW_DOWN, needed) and step:
        await _repeat(player, Action.SLOW_DOWN, 3, "lowest-speed")
        await _repeat(player, Action.SLOW_DOWN, 1, "lowest-speed")


async def _speed_up_to_the_limit(player: Player) -> None:
    step = step_of_speed(segments_of(player.case(), "speed"))
    if not (await _repeat(player, Action.SPEED_UP, 3) and step):
        return
    if not await _repeat(player, Action.SPEED_UP, ceil(NO_CAR_IS_FASTER / step), "top-speed"):
        for _ in range(2):  # A refused command may run even so.
            await _repeat(player, Action.SPEED_UP, 1, "top-speed")


async def _turn_past_north(player: Player, action: Action) -> None:
    """Go round once, and end just past the place where the heading wraps."""
    step, latest = step_of_turns(segments_of(player.case())), _latest(player)
    if not (step and latest and latest.heading is not None):
        await _repeat(player, action)
        return
    is_left = action is Action.TURN_LEFT
    times = int(latest.heading // step) + 1 if is_left else ceil((360 - latest.heading) / step)
    await _repeat(player, action, min(times + round(360 / step), _MOST_TURNS), "turn-step")
