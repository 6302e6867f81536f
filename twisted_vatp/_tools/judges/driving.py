"""The judges of the speed and the battery. The start state and the size of a step are free."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.messages import Action, Reason
from ..history.transcript import Exchange
from . import advice
from .case import Case
from .judgement import Judgement, as_warning, failed, like, passed, unknown
from .roster import ClientKind
from .vehicle import Segment, bad_values, drifts, noise, segments_of, speed_change

NO_CAR_IS_FASTER = 600
CREEPING = 2.0
"""Some simulations add so many km/h of noise."""

_WANTED = {
    Action.SPEED_UP: "a higher speed",
    Action.SLOW_DOWN: "a lower speed",
    Action.STOP: "a speed of 0",
}
_SPEEDS = set(_WANTED)
_LEAST_STEP = 0.25
_JUMP = 20
_NEARLY_FULL = 95
_FLAT = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)


def noise_of_speed(segments: list[Segment]) -> float:
    return max(noise(segments, speed_change), default=0)


def step_of_speed(segments: list[Segment]) -> float | None:
    """What one speed-up adds, as far as that was seen."""
    tries = [each for each in segments if each.has_only(Action.SPEED_UP, _SPEEDS)]
    steps = [max(each.changes(speed_change)) / each.count(Action.SPEED_UP) for each in tries]
    return next((step for step in steps if step > _LEAST_STEP / 2), None)


def effects(case: Case) -> Iterator[Judgement]:
    segments = segments_of(case, "speed")
    drift, samples = noise_of_speed(segments), drifts(segments, speed_change)
    if max(samples, default=0) > _JUMP and min(samples) < -_JUMP:
        why = f"the speed jumps by up to {drift:g} km/h with no command, so no effect can be seen"
        expected, seen = (
            "a speed that follows the commands",
            max((e.later for e in segments), key=len),
        )
        yield as_warning(failed("speed-up", why, None, expected, advice.RANDOM, seen=seen[:4]))
        return
    # Only a speed that holds still at other times shows an effect.
    is_known = noise(segments, speed_change)
    highest = max((each.speed for segment in segments for each in segment.after), default=0)
    for action, wanted in _WANTED.items():
        check = action.value
        tries = [
            e for e in segments if e.has_only(action, _SPEEDS) and _has_room(action, e, highest)
        ]
        if any(_shows(action, each, drift) for each in tries):
            yield passed(check) if is_known else unknown(check, "too few readings came")
        elif tries and drift >= CREEPING:
            yield unknown(
                check, f"the speed changes by up to {drift:g} km/h with no command that ran"
            )
        elif tries:
            before, after = tries[0].before.speed, tries[0].after[0].speed
            change = (
                f"stays at {before:g}" if before == after else f"goes from {before:g} to {after:g}"
            )
            command = next(each for each in tries[0].ran if each.action is action)
            why = f"{check} is accepted, and the speed {change} km/h"
            yield failed(check, why, command, wanted, advice.NO_EFFECT, seen=tries[0].evidence)


def _has_room(action: Action, segment: Segment, highest: float) -> bool:
    """A server may accept a command at its limit, and do nothing."""
    speed = segment.before.speed
    if action is Action.SPEED_UP:
        return speed < max(50, highest)
    return speed > CREEPING


def _shows(action: Action, segment: Segment, drift: float) -> bool:
    if action is Action.STOP:
        return any(each.speed < CREEPING for each in segment.after[:3])
    sign = 1 if action is Action.SPEED_UP else -1
    return any(
        sign * change > max(2 * drift, _LEAST_STEP) for change in segment.changes(speed_change)
    )


@frozen
class _Streak:
    """An admin's commands of one kind in a row, with the speeds before and after them."""

    ran: list[Exchange]
    refused: list[Exchange]
    before: float
    after: float


def _streaks(case: Case, segments: list[Segment], action: Action) -> Iterator[_Streak]:
    def own(exchanges: list[Exchange]) -> list[Exchange]:
        return [e for e in exchanges if e.action is action and case.sender(e) is ClientKind.ADMIN]

    def belongs(segment: Segment) -> bool:
        others = {each.action for each in segment.ran} & (_SPEEDS - {action})
        return segment.is_certain and not others and bool(own(segment.ran + segment.refused))

    for is_a_streak, group in groupby(segments, belongs):
        if is_a_streak and (parts := list(group)):
            ran = own([each for part in parts for each in part.ran])
            refused = own([each for part in parts for each in part.refused])
            yield _Streak(ran, refused, parts[0].before.speed, parts[-1].after[-1].speed)


def _is_at_a_limit(streak: _Streak) -> bool:
    """One refusal may have any reason, unless it names this one."""
    since = streak.ran[-1].time if streak.ran else 0
    reasons = [getattr(each.reply, "reason", None) for each in streak.refused if each.time > since]
    return Reason.TOP_SPEED in reasons or len(reasons) > 1


def top_speed(case: Case) -> Iterator[Judgement]:
    check, segments = "top-speed", segments_of(case, "speed")
    step, at_rest = step_of_speed(segments), drifts(segments, speed_change)
    drift = max(map(abs, at_rest)) if len(at_rest) > 1 else noise_of_speed(segments)
    for streak in _streaks(case, segments, Action.SPEED_UP) if step else ():
        count, after = len(streak.ran), streak.after
        unlimited = streak.before + count * (step or 0)
        # The step was measured with noise, and that error adds up.
        slack = max((step or 0) / 2, (4 + count) * drift)
        if streak.refused and getattr(streak.refused[0].reply, "reason", None) in _FLAT:
            yield unknown(check, "the battery ran low first")
        elif streak.refused and after > unlimited + slack:
            why = f"speed-up is refused, and the speed rises to {after:g} km/h even so"
            expected, usual = f"at most {unlimited:g} km/h", advice.REFUSED_BUT_RUN
            yield failed("refused-command", why, streak.refused[0], expected, usual)
        elif after > streak.before and _is_at_a_limit(streak):
            yield passed(check, f"at {after:g} km/h")
        elif streak.refused or (after > 0.8 * unlimited and unlimited < NO_CAR_IS_FASTER):
            yield unknown(check, f"no limit was seen, and the speed got to {after:g} km/h")
        elif Reason.TOP_SPEED not in case.dialect.rules.unspecified and count > 2:
            why = f"speed-up is accepted {count} times in a row, up to {after:g} km/h"
            expected = like(case.dialect, m.Refusal(Reason.TOP_SPEED, Action.SPEED_UP))
            yield failed(check, why, streak.ran[-1], expected, advice.NO_LIMIT)
        elif after > 0.8 * unlimited:
            why = f"the table demands no top speed, and {count} speed-ups lead to {after:g} km/h"
            yield as_warning(failed(check, why, streak.ran[-1], "a limit", advice.NO_LIMIT))
        elif count > 2 and drift < CREEPING:
            why = f"{count} speed-ups lead from {streak.before:g} to {after:g} km/h"
            yield passed(check, why) if after > streak.before else unknown(check, why)


def lowest_speed(case: Case) -> Iterator[Judgement]:
    check, segments = "lowest-speed", segments_of(case, "speed")
    step = step_of_speed(segments) or 0
    for streak in _streaks(case, segments, Action.SLOW_DOWN):
        count, is_at_rest = len(streak.ran), streak.after <= CREEPING
        goes_past_it = step and streak.before - count * step <= -2 * step
        if streak.refused and (is_at_rest or streak.after < min(step, streak.before)):
            yield passed(check)
        elif streak.refused:
            yield unknown(check, f"slow-down is refused at {streak.after:g} km/h")
        elif goes_past_it and is_at_rest and Reason.STOPPED in case.dialect.rules.unspecified:
            yield passed(check, f"it stays at {streak.after:g} km/h")
        elif goes_past_it and is_at_rest:
            why = "slow-down is accepted when the vehicle stands still"
            expected = like(case.dialect, m.Refusal(Reason.STOPPED, Action.SLOW_DOWN))
            yield failed(check, why, streak.ran[-1], expected, advice.NO_LIMIT)


def ranges(case: Case) -> Iterator[Judgement]:
    """Every reading and every reply is held to the ranges of the speed and the battery."""
    if any(getattr(each.message, "battery", None) is not None for each in case.readings):
        yield passed("battery")
    for item, commands in bad_values(case, "battery"):
        why, last = "the battery is not between 0 and 100", commands[-1] if commands else None
        yield failed("battery", why, last, "0 to 100", advice.NO_LIMIT, seen=[item])
    for item, commands in bad_values(case, "speed"):
        last = next((each for each in reversed(commands) if each.action in _SPEEDS), None)
        check, why = "lowest-speed", "the speed goes below 0"
        if last and last.action is Action.SPEED_UP and b"-" not in item.data:
            check, why = "top-speed", "the speed goes beyond all bounds"
        yield failed(check, why, last, "a speed of 0 or more", advice.NO_LIMIT, seen=[item])


def recharging(case: Case) -> Iterator[Judgement]:
    for segment in segments_of(case, "battery"):
        if segment.has_only(Action.RECHARGE, set()):
            before, after = segment.before.battery, max(each.battery for each in segment.after[:3])
            if after > before:
                yield passed("recharge")
            elif before > _NEARLY_FULL:
                yield unknown("recharge", "the battery was too full to show it")
            elif len(segment.ran) == segment.count(Action.RECHARGE):
                why = f"recharge is accepted, and the battery goes from {before:g} to {after:g} %"
                command, seen = segment.ran[0], segment.evidence
                yield failed("recharge", why, command, "more", advice.NO_EFFECT, seen=seen)
