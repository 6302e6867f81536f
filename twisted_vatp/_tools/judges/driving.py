"""The judges of the speed and the battery, and of commands that were refused."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import groupby

from attrs import frozen

from ..._protocol import messages as m
from ..._protocol.messages import Action, Reason
from ..._protocol.readings import RANGES
from ..history.transcript import Exchange
from .case import Case
from .judgement import Judgement, as_warning, differs, failed, passed, unknown
from .roster import ClientKind
from .telemetry import out_of_range
from .vehicle import (
    CREEPING,
    LEAST_CHANGE,
    SIDES,
    SPEEDS,
    Segment,
    VehicleModel,
    heading_change,
    segments_of,
    speed_change,
)

HIGHEST_TOP_SPEED = 10_000
"""Our own server's --max-speed ends here. A vehicle that gets faster is taken to have no limit."""

_RANDOM = "The readings are made from rand(), and not from the state that the commands change."
_NO_GUARD = "Check the role of this very connection before each command."

_WANTED = {
    Action.SPEED_UP: "a higher speed",
    Action.SLOW_DOWN: "a lower speed",
    Action.STOP: "a speed of 0",
}
_JUMP = 20  # No simulation gains and loses so many km/h between readings by itself.
_LOWEST_TOP_SPEED = 50
_NEARLY_FULL = 95
_FLAT = (Reason.LOW_BATTERY, Reason.EMPTY_BATTERY)


def effects(case: Case) -> Iterator[Judgement]:
    model = VehicleModel(case)
    segments, drifts, noise = model.of_speed, model.speed_drifts, model.speed_noise or 0
    if max(drifts, default=0) > _JUMP and min(drifts) < -_JUMP:
        why = f"the speed jumps by up to {noise:g} km/h with no command, so no effect can be seen"
        seen, expected = max((e.later for e in segments), key=len), "a speed that follows commands"
        finding = failed(why, None, expected, about=Action.SPEED_UP, advice=_RANDOM, seen=seen[:4])
        yield as_warning(finding)
        return
    highest = max((each.speed or 0 for segment in segments for each in segment.after), default=0)
    for action, wanted in _WANTED.items():
        tries = [
            e for e in segments if e.has_only(action, SPEEDS) and _has_room(action, e, highest)
        ]
        if any(_shows(action, each, noise) for each in tries):
            # Only a speed that holds still at other times shows an effect.
            is_known = model.speed_noise is not None
            yield passed(action) if is_known else unknown("too few readings came", action)
        elif tries and noise >= CREEPING:
            why = f"the speed changes by up to {noise:g} km/h with no command that ran"
            yield unknown(why, action)
        elif tries:
            before, after = tries[0].before.speed, tries[0].after[0].speed
            change = (
                f"stays at {after:g}" if before == after else f"goes from {before:g} to {after:g}"
            )
            command = next(each for each in tries[0].ran if each.action is action)
            why = f"{action.value} is accepted, and the speed {change} km/h"
            yield failed(why, command, wanted, about=action, seen=tries[0].evidence)


def _has_room(action: Action, segment: Segment, highest: float) -> bool:
    """A server may accept a command at its limit, and do nothing."""
    speed = segment.before.speed or 0
    return (
        speed < max(_LOWEST_TOP_SPEED, highest) if action is Action.SPEED_UP else speed > CREEPING
    )


def _shows(action: Action, segment: Segment, noise: float) -> bool:
    if action is Action.STOP:
        return any((each.speed or 0) < CREEPING for each in segment.soon_after)
    sign = 1 if action is Action.SPEED_UP else -1
    return any(sign * each > max(2 * noise, LEAST_CHANGE) for each in segment.changes(speed_change))


@frozen
class _Streak:
    """An admin's commands of one kind in a row, with the speeds before and after them."""

    ran: list[Exchange]
    refused: list[Exchange]
    before: float
    after: float

    @property
    def ends_at_a_limit(self) -> bool:
        """One refusal may have any reason, unless it names this one."""
        since = self.ran[-1].time if self.ran else 0
        reasons = [getattr(e.reply, "reason", None) for e in self.refused if e.time > since]
        return Reason.TOP_SPEED in reasons or len(reasons) > 1


def _streaks(case: Case, segments: list[Segment], action: Action) -> Iterator[_Streak]:
    def own(exchanges: list[Exchange]) -> list[Exchange]:
        return [e for e in exchanges if e.action is action and case.sender(e) is ClientKind.ADMIN]

    def belongs(segment: Segment) -> bool:
        others = {each.action for each in segment.ran} & (SPEEDS - {action})
        return segment.is_certain and not others and bool(own(segment.ran + segment.refused))

    for is_a_streak, group in groupby(segments, belongs):
        if is_a_streak and (parts := list(group)):
            ran = own([each for part in parts for each in part.ran])
            refused = own([each for part in parts for each in part.refused])
            yield _Streak(ran, refused, parts[0].before.speed or 0, parts[-1].after[-1].speed or 0)


def top_speed(case: Case) -> Iterator[Judgement]:
    model = VehicleModel(case)
    drift = model.largest_drift if len(model.speed_drifts) > 1 else model.speed_noise or 0
    if not (step := model.speed_step):
        return
    for streak in _streaks(case, model.of_speed, Action.SPEED_UP):
        count, after = len(streak.ran), streak.after
        unlimited = streak.before + count * step
        # The step was measured with noise and rounding, and that error adds up.
        slack = max(step / 2, (4 + count) * drift, count * step / 20)
        has_levelled_off = streak.before < after < unlimited - slack and drift < CREEPING
        if streak.refused and getattr(streak.refused[0].reply, "reason", None) in _FLAT:
            yield unknown("the battery ran low first")
        elif streak.refused and after > unlimited + slack:
            why = f"speed-up is refused, and the speed rises to {after:g} km/h even so"
            expected = f"at most {unlimited:g} km/h"
            yield failed(why, streak.refused[0], expected, about=refused_commands)
        elif after > streak.before and streak.ends_at_a_limit:
            yield passed(note=f"at {after:g} km/h")
        elif after > HIGHEST_TOP_SPEED:
            why = f"{count} speed-ups in a row are accepted, and lead to {after:g} km/h"
            yield as_warning(failed(why, streak.ran[-1], "a limit"))
        elif streak.refused or not has_levelled_off:
            yield unknown(f"no limit was reached, and the speed got to {after:g} km/h")
        elif Reason.TOP_SPEED in case.dialect.rules.unspecified:
            yield passed(note=f"it stays at {after:g} km/h")
        else:
            why = f"speed-up is still accepted, though the speed stays at {after:g} km/h"
            yield differs(why, streak.ran[-1], m.Refusal(Reason.TOP_SPEED, Action.SPEED_UP))


def lowest_speed(case: Case) -> Iterator[Judgement]:
    model = VehicleModel(case)
    step = model.speed_step or 0
    for streak in _streaks(case, model.of_speed, Action.SLOW_DOWN):
        count, is_at_rest = len(streak.ran), streak.after <= CREEPING
        goes_past_it = step and streak.before - count * step <= -2 * step
        if streak.refused and (is_at_rest or streak.after < min(step, streak.before)):
            yield passed()
        elif streak.refused:
            yield unknown(f"slow-down is refused at {streak.after:g} km/h")
        elif goes_past_it and is_at_rest and Reason.STOPPED in case.dialect.rules.unspecified:
            yield passed(note=f"it stays at {streak.after:g} km/h")
        elif goes_past_it and is_at_rest:
            why = "slow-down is accepted when the vehicle stands still"
            yield differs(why, streak.ran[-1], m.Refusal(Reason.STOPPED, Action.SLOW_DOWN))


def out_of_its_range(case: Case, name: str, about: Hashable = None) -> Iterator[Judgement]:
    """The first message in which a value is too low, and the first in which it is too high."""
    items = {*case.readings, *(item for _, item in case.items("server"))}
    wrong = sorted((each for each in items if out_of_range(each) == name), key=lambda e: -e.time)
    low, high = RANGES[name]
    for is_low, item in {
        getattr(each.message, "is_negative", None): each for each in wrong
    }.items():
        causes = {"speed": [*SPEEDS], "heading": [*SIDES]}.get(name, [*Action])
        sent = (e for e in case.exchanges if e.action and e.time <= item.time and not e.is_denied)
        commands = [each for each in sent if each.action in causes]
        why = f"the {name} goes below {low}" if is_low else f"the {name} goes above {high:,}"
        yield failed(
            why,
            commands[-1] if commands else None,
            f"{low} to {high:,}",
            about=about or (Reason.STOPPED if is_low else Reason.TOP_SPEED),
            seen=[item],
        )


def ranges(case: Case) -> Iterator[Judgement]:
    """Every reading and every reply is held to the ranges of the speed and the battery."""
    if any(getattr(each.message, "battery", None) is not None for each in case.readings):
        yield passed()
    yield from out_of_its_range(case, "battery", ranges)
    yield from out_of_its_range(case, "speed")


def recharging(case: Case) -> Iterator[Judgement]:
    for segment in segments_of(case, "battery"):
        if segment.has_only(Action.RECHARGE, set()):
            before = segment.before.battery or 0
            after = max(each.battery or 0 for each in segment.soon_after)
            if after > before:
                yield passed()
            elif before > _NEARLY_FULL:
                yield unknown("the battery was too full to show it")
            elif len(segment.ran) == segment.count(Action.RECHARGE):
                why = f"recharge is accepted, and the battery goes from {before:g} to {after:g} %"
                yield failed(why, segment.ran[0], "more", seen=segment.evidence)


def refused_commands(case: Case) -> Iterator[Judgement]:
    """A vehicle may change by itself. So a change counts if it comes twice, and never at rest."""
    model = VehicleModel(case)
    changed = model.changed_though_refused
    if len(changed) >= 2 and len(model.speed_drifts) >= 2:
        yield from _obeyed_in_silence(case, sorted(changed, key=lambda each: len(each.refused)))
    elif any(each.has_only_refusals for each in model.segments):
        would_show = model.largest_drift < (model.speed_step or 2 * CREEPING) / 2
        why = "the vehicle changed, and may have done so by itself"
        yield passed() if would_show and not changed else unknown(why)


def _obeyed_in_silence(case: Case, changed: list[Segment]) -> Iterator[Judgement]:
    """The readings tell only that one of a segment's commands ran, so no other check may pass."""
    segment = changed[0]
    suspects = [each for each in segment.refused if _may_explain(each, segment)] or segment.refused
    senders = dict.fromkeys(case.roster.describe([each]) for each in suspects)
    why = f"commands from {' or '.join(senders)} change the vehicle"
    is_a_breach = any(map(case.must_be_refused, suspects))
    suspects_of_all = [each for one in changed for each in one.refused if _may_explain(each, one)]
    kinds = map(case.must_be_refused, suspects + suspects_of_all if is_a_breach else [])
    subjects: list[Hashable] = [*dict.fromkeys(filter(None, kinds))]
    if all(each.was_refused for each in suspects) or not is_a_breach:
        why += ", although they are refused"
        subjects.insert(0, refused_commands)
    for about in subjects:
        yield failed(
            why,
            suspects[0],
            "no change",
            about=about,
            seen=segment.evidence,
            advice=None if about is refused_commands else _NO_GUARD,
            cause="changed though refused",
            is_a_breach=is_a_breach,
        )


def _may_explain(command: Exchange, segment: Segment) -> bool:
    """Whether its action would change the vehicle in the way that was seen."""
    before, after = segment.before, segment.after[0]
    speed, turn = speed_change(before, after), heading_change(before, after)
    effects = {
        Action.SPEED_UP: speed > 0,
        Action.SLOW_DOWN: speed < 0,
        Action.TURN_LEFT: turn < 0,
        Action.TURN_RIGHT: turn > 0,
    }
    return command.action is None or effects.get(command.action, True)
