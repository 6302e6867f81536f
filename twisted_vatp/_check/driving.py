"""Checks of commands, their effects and their limits. The start state and step sizes are free."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from attrs import evolve

from .._probe.probe import Heard, Probe
from .._support.text import quote
from .._wire.abilities import can_ask
from .._wire.messages import Accepted, Action, Command, Reason, Refusal, Telemetry
from .._wire.readings import LEFT, RIGHT
from . import advice
from .examination import Examination, Trial
from .telemetry import heard_from
from .verdicts import (
    Failed,
    Skipped,
    Unmet,
    Verdict,
    Warned,
    expect,
    expect_refusal,
    ours,
    same_words,
)

_MOST_STEPS = 1000
_MOST_SECONDS = 5
_CREEPING = 2.0  # km/h; some simulations add noise to a speed of 0
_BATTERY_REASONS = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)


def _turned(side: str, before: Telemetry, after: Telemetry) -> bool:
    if before.heading is None or after.heading is None:
        return (after.extras or {}).get("turn", side) == side  # there may be nothing to see
    angle = (after.heading - before.heading) % 360
    # Some specifications allow LEFT and RIGHT to name the last turn instead of a heading.
    if side == LEFT:
        return angle > 180 or after.heading == 270
    return 0 < angle < 180 or after.heading == 90


_EFFECTS: dict[Action, tuple[str, Callable[[Any, Any], bool]]] = {
    Action.SPEED_UP: ("a higher speed", lambda a, b: b.speed > a.speed),
    Action.SLOW_DOWN: ("a lower speed", lambda a, b: b.speed < a.speed),
    Action.TURN_LEFT: ("a heading to the left", partial(_turned, LEFT)),
    Action.TURN_RIGHT: ("a heading to the right", partial(_turned, RIGHT)),
}


async def effect(action: Action, exam: Examination) -> None:
    _need_driver(exam, action)
    if not exam.trials:
        await heard_from(exam)
        try:
            await _try_everything(exam)
        except BaseException:
            exam.trials.clear()  # so that a second attempt begins anew
            raise
    if action not in exam.trials:
        raise Skipped("there was no chance to try it")
    trial = exam.trials[action]
    _skip_if_flat(trial.reply, trial.before)
    wanted, holds = _EFFECTS[action]
    if trial.complaint and trial.complaint.verdict is Verdict.FAIL:
        raise trial.complaint
    if trial.after is None or not holds(trial.before.message, trial.after.message):
        expected = f"{wanted} than in {quote(trial.before.data)}"
        seen = [each.data for each in (trial.reply, trial.after) if each]
        failure = Failed(
            "later telemetry does not show its effect",
            None,
            expected,
            seen,
            advice=advice.NO_EFFECT,
        )
        failure.sent = trial.sent
        raise failure
    if trial.complaint:
        raise trial.complaint


def _judge(probe: Probe, heard: Heard | None, action: Action) -> Unmet | None:
    dialect = probe.dialect
    try:
        heard = expect(probe, heard, Accepted(action, speed=10, heading=90))
    except Failed as failure:
        return failure
    said = cast(Accepted, heard.message)
    meant = evolve(said, action=action)
    if Accepted in dialect.rules.unspecified or (
        said.action in (None, action) and same_words(dialect, heard.data, meant)
    ):
        return None
    why = "commands are accepted in other words than the specification's"
    return Warned(
        why,
        probe,
        quote(ours(dialect, meant)),
        advice=advice.WORDING,
        cause="wording of an acceptance",
    )


async def _try_everything(exam: Examination) -> None:
    """A change of speed and a turn do not disturb each other, so they share one wait."""
    exam.progress("driving, and waiting for the telemetry to show it")
    probe = await exam.admin()  # a new one, since a later login may have ended an older token
    speeds = [Action.SPEED_UP, Action.SLOW_DOWN]
    if _speed(exam.last_reading()):
        speeds.reverse()  # it may be at its top speed
    for actions in zip(speeds, (Action.TURN_LEFT, Action.TURN_RIGHT), strict=True):
        before = exam.last_reading()
        accepted = []
        for action in actions:
            if can_ask(exam.dialect, Command(action)) and (
                action is not Action.SLOW_DOWN or _speed(before)
            ):
                heard = await exam.ask(probe, Command(action))
                exam.trials[action] = Trial(probe.sent, heard, before, _judge(probe, heard, action))
                accepted += [action] if isinstance(probe.last_reply, Accepted) else []
        # The first reading may have left the server before the commands took effect.
        for _ in range(2 if accepted else 0):
            await exam.next_reading(exam.watchers[0])
            after = exam.last_reading()
            for action in accepted:
                exam.trials[action].after = after
            if all(_EFFECTS[action][1](before.message, after.message) for action in accepted):
                break


async def stop(exam: Examination) -> None:
    _need_driver(exam, Action.STOP)
    await heard_from(exam)
    probe = await exam.admin()
    for _ in range(3):
        await exam.ask(probe, Command(Action.SPEED_UP))
    expect(probe, await exam.ask(probe, Command(Action.STOP)), Accepted(Action.STOP, 0, 0))
    for _ in range(2):
        await exam.next_reading(exam.watchers[0])
        if _speed(exam.last_reading()) < _CREEPING:
            return
    raise Failed(
        "the vehicle still moves",
        probe,
        "a speed of 0",
        [exam.last_reading().data],
        advice=advice.NO_EFFECT,
    )


async def top_speed(exam: Examination) -> None:
    probe = await _push(exam, Action.SPEED_UP, Reason.TOP_SPEED, Reason.LOW_BATTERY)
    if isinstance(probe.last_reply, Refusal) and probe.last_reply.reason is Reason.LOW_BATTERY:
        raise Skipped("the battery ran low first")


async def lowest_speed(exam: Examination) -> None:
    probe = await _push(exam, Action.SLOW_DOWN, Reason.STOPPED, Reason.TOP_SPEED)
    # No specification has this command; where it works, it undoes what the checks used up.
    if can_ask(exam.dialect, Command(Action.RECHARGE)):
        await exam.ask(probe, Command(Action.RECHARGE))


async def _push(exam: Examination, action: Action, *reasons: Reason) -> Probe:
    _need_driver(exam, action)
    exam.need_no_finding("unreadable Accepted")
    probe, free = await exam.admin(), reasons[0] in exam.dialect.rules.unspecified
    deadline = exam.reactor.seconds() + _MOST_SECONDS
    for _ in range(_MOST_STEPS):
        if exam.reactor.seconds() > deadline:
            raise Skipped(f"it did not reach its limit in {_MOST_SECONDS} s")
        heard = await exam.ask(probe, Command(action))
        if not (heard and isinstance(heard.message, Accepted)):
            expect_refusal(probe, heard, *reasons, action=action, cause="wording of a limit")
            return probe
    if free:
        return probe  # it may stay at its limit and say nothing
    expected = quote(ours(exam.dialect, Refusal(reasons[0], action)))
    raise Failed(
        f"{action.value} was accepted {_MOST_STEPS} times in a row",
        probe,
        expected,
        advice=advice.NO_REFUSAL,
    )


def _need_driver(exam: Examination, action: Action) -> None:
    exam.need_to_ask(Command(action), f"{action.value} command")
    exam.need_to_drive()
    exam.need_admin()


def _speed(reading: Heard) -> float:
    return reading.message.speed if isinstance(reading.message, Telemetry) else 0


def _skip_if_flat(reply: Heard | None, reading: Heard) -> None:
    if reply and isinstance(reply.message, Refusal) and isinstance(reading.message, Telemetry):
        plausible = reply.message.reason is Reason.OTHER and reading.message.battery < 50
        if plausible or reply.message.reason in _BATTERY_REASONS:
            raise Skipped(f"refused with the battery at {reading.message.battery:g} %")
