"""An admin drives. Speed and direction are tried together, since each reading costs a period."""

from __future__ import annotations

from math import ceil

from ...._protocol import messages as m
from ...._protocol.messages import Action, Reason
from ...judges.driving import HIGHEST_TOP_SPEED, recharging
from ...judges.turning import ENOUGH_TO_SHOW
from ...judges.vehicle import VehicleModel
from ...probe.player import Player
from .common import commands

_USUAL_TOP_SPEED = 300
_PAST_A_LIMIT = 3
_MOST_TURNS = 24
_MOST_SECONDS = 8


async def drive(player: Player) -> None:
    if not (player.can_enter(player.admin) and commands(player) and await player.look()):
        return
    await _repeat(player, Action.SPEED_UP, 2)
    await _repeat(player, Action.TURN_LEFT)
    await player.look()

    await _slow_to_a_stop(player)
    await _repeat(player, Action.TURN_RIGHT)
    has_recharged = await _repeat(player, Action.RECHARGE)
    await player.look()
    if has_recharged and not any(recharging(player.case())):
        await _repeat(player, Action.RECHARGE)  # The other commands may have used what it gave.
        await player.look()

    # The turns come first, since a low battery may end the climb.
    await _turn_past_north(player, Action.TURN_LEFT)
    await _speed_up_to_the_limit(player)

    if not await _repeat(player, Action.STOP):
        await _slow_down_to(player, _USUAL_TOP_SPEED)
        await _repeat(player, Action.SLOW_DOWN, 2)
    await _turn_past_north(player, Action.TURN_RIGHT)
    await player.look()


async def _repeat(player: Player, action: Action, times: int = 1) -> bool:
    """Return whether the command ran each time. The first one that does not run is the last."""
    deadline = player.recorder.now() + _MOST_SECONDS
    for _ in range(times):
        exchange = await player.ask(player.admin, m.Command(action))
        if exchange is None or exchange.was_refused or exchange.received is None:
            return False
        if player.recorder.now() > deadline:
            break
    return True


def _latest(player: Player) -> m.Telemetry:
    readings = (each.message for each in reversed(player.transcript.readings))
    return next((each for each in readings if isinstance(each, m.Telemetry)), m.Telemetry(0, 0))


async def _slow_down_to(player: Player, speed: float) -> bool:
    step = VehicleModel(player.case()).speed_step
    needed = int(((_latest(player).speed or 0) - speed) / step) if step else int(not speed)
    return await _repeat(player, Action.SLOW_DOWN, needed) and bool(step)


async def _slow_to_a_stop(player: Player) -> None:
    if await _slow_down_to(player, 0) and Reason.STOPPED not in player.settings.avoided:
        await _repeat(player, Action.SLOW_DOWN, _PAST_A_LIMIT)
        await _repeat(player, Action.SLOW_DOWN)


async def _speed_up_to_the_limit(player: Player) -> None:
    """It goes beyond the usual limits only if the readings show that the speed has followed."""
    step = VehicleModel(player.case()).speed_step
    if not step or Reason.TOP_SPEED in player.settings.avoided:
        await _repeat(player, Action.SPEED_UP, 3)
        await player.look()
        return
    for target in _USUAL_TOP_SPEED, HIGHEST_TOP_SPEED:
        needed = max(0, ceil((target - (_latest(player).speed or 0)) / step)) + _PAST_A_LIMIT
        if not (has_run := await _repeat(player, Action.SPEED_UP, needed)):
            for _ in range(2):  # A refused command may run even so.
                await _repeat(player, Action.SPEED_UP)
        await player.look()
        if not has_run or (_latest(player).speed or 0) <= target:
            return


async def _turn_past_north(player: Player, action: Action) -> None:
    """Go round once, and end just past the place where the heading wraps."""
    model, heading = VehicleModel(player.case()), _latest(player).heading
    has_shown = any(each.angle for each in model.turning if each.count(action) == len(each.turns))
    if heading is None or not (has_shown and (step := model.first_turn)):
        await _repeat(player, action, 1 if heading is None else ENOUGH_TO_SHOW)
        return
    times = int(heading // step) + 1 if action is Action.TURN_LEFT else ceil((360 - heading) / step)
    await _repeat(player, action, min(times + round(360 / step), _MOST_TURNS))
