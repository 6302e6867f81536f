"""The judges of the direction, which is a heading or else the side of the last turn."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import evolve

from ..._protocol.messages import Action
from ..._protocol.readings import LEFT, RIGHT
from ..._protocol.samples import SAMPLE_READING
from ..history.transcript import Exchange
from . import advice
from .case import Case
from .judgement import Judgement, as_warning, failed, ours, passed, unknown
from .vehicle import Segment, VehicleState, bad_values, heading_change, noise, segments_of

STEP = "turn-step"

_SIDES = {Action.TURN_LEFT: LEFT, Action.TURN_RIGHT: RIGHT}
_SWAPPED_SIDES = {Action.TURN_LEFT: RIGHT, Action.TURN_RIGHT: LEFT}
_SIGNS = {Action.TURN_LEFT: -1, Action.TURN_RIGHT: 1}
_ROUNDING = 1.5


def side_shown(shown: VehicleState) -> object:
    """The last turn, as a reading has it. Some dialects put that in the heading's place."""
    if shown.heading is None:
        return (shown.extras or {}).get("turn")
    return {270: LEFT, 90: RIGHT}.get(round(shown.heading))


def _turns(segment: Segment) -> list[Exchange]:
    return [each for each in segment.ran if each.action in _SIDES]


def _angle(segment: Segment) -> float:
    return next(filter(None, segment.changes(heading_change)), 0)


def step_of_turns(segments: list[Segment]) -> float | None:
    singles = [each for each in segments if each.is_certain and len(_turns(each)) == 1]
    return next(filter(None, (abs(_angle(each)) for each in singles)), None)


def turns(case: Case) -> Iterator[Judgement]:
    for item, commands in bad_values(case, "heading"):
        last = next((each for each in reversed(commands) if each.action in _SIDES), None)
        why = "the heading is not between 0 and 360"
        yield failed(STEP, why, last, "0 to 359", advice.WRAP, seen=[item])
        return
    segments = segments_of(case)
    if not (tries := [each for each in segments if each.is_certain and _turns(each)]):
        return
    has_a_heading = tries[0].before.heading is not None
    if not has_a_heading and side_shown(tries[0].after[0]) is None:
        yield from (unknown(action.value, "the readings have no direction") for action in _SIDES)
    elif not has_a_heading or (all(map(_shows_its_side, tries)) and not _all_fit(tries)):
        yield from _last_turns(case, tries, has_a_heading=has_a_heading)
    elif any(each > _ROUNDING for each in noise(segments, heading_change)):
        for check in ("turn-left", "turn-right", STEP):
            yield unknown(check, "the heading changes with no command that ran")
    else:
        yield from _rotations(tries)


def _shows_its_side(segment: Segment, sides: dict[Action, str] = _SIDES) -> bool:
    shown = [side_shown(each) for each in segment.after[:2]]
    return any(
        side in shown for action, side in sides.items() if _turns(segment)[-1].action is action
    )


def _all_fit(tries: list[Segment]) -> bool:
    step = step_of_turns(tries)
    return step is not None and all(_fits(each, step) for each in tries)


def _fits(segment: Segment, step: float) -> bool:
    net = segment.count(Action.TURN_RIGHT) - segment.count(Action.TURN_LEFT)
    errors = [
        abs((each - net * step + 180) % 360 - 180) for each in segment.changes(heading_change)
    ]
    return min(errors) <= _ROUNDING + 0.5 * abs(net)


def _wrong_turn(action: Action, segment: Segment, what: str, *, swapped: bool) -> Judgement:
    why = "left and right are swapped" if swapped else f"{action.value} is accepted, and {what}"
    return failed(
        action.value,
        why,
        _turns(segment)[-1],
        f"a turn to the {_SIDES[action]}",
        advice.TURN if swapped or _angle(segment) else advice.NO_EFFECT,
        seen=segment.evidence,
        cause="swapped turns" if swapped else None,
    )


def _last_turns(case: Case, tries: list[Segment], *, has_a_heading: bool) -> Iterator[Judgement]:
    by_side = {action: [e for e in tries if _turns(e)[-1].action is action] for action in _SIDES}
    swapped = all(by_side.values()) and all(_shows_its_side(e, _SWAPPED_SIDES) for e in tries)
    for action, own in by_side.items():
        shown = [each for each in own if _shows_its_side(each)]
        if any(side_shown(each.before) != _SIDES[action] for each in shown):
            yield passed(action.value)
        elif own and not shown:
            yield _wrong_turn(action, own[0], "the readings do not show it", swapped=swapped)
    if has_a_heading and not _names_sides(case):
        why = "a left turn always ends facing west, and a right turn east"
        command, seen = _turns(tries[-1])[-1], tries[-1].evidence
        yield as_warning(failed(STEP, why, command, "each turn is a step", advice.TURN, seen=seen))
    else:
        yield unknown(STEP, "the readings show only the last turn")


def _names_sides(case: Case) -> bool:
    """Whether the dialect's word for west begins as "left" or "izquierda" does."""
    west, north = (ours(case.dialect, evolve(SAMPLE_READING, heading=each)) for each in (270, 0))
    differences = (
        own for own, other in zip(west.upper(), north.upper(), strict=False) if own != other
    )
    return next(differences, 0) in b"LI"


def _rotations(tries: list[Segment]) -> Iterator[Judgement]:
    singles = {a: [e for e in tries if [t.action for t in _turns(e)] == [a]] for a in _SIDES}
    angles = {a: [_SIGNS[a] * _angle(each) for each in own] for a, own in singles.items() if own}
    # Half a circle is as far to the left as to the right.
    wrong = [a for a, own in angles.items() if not any(each > 0 or each == -180 for each in own)]
    swapped = len(wrong) == 2 and all(max(own) < 0 for own in angles.values())
    for action, own in angles.items():
        what = "the heading turns the other way" if own[0] else "the heading stays"
        finding = _wrong_turn(action, singles[action][0], what, swapped=swapped)
        yield finding if action in wrong else passed(action.value)
    if wrong or not (step := step_of_turns(tries)):
        return
    if odd := next((each for each in tries if not _fits(each, step)), None):
        lefts, rights = odd.count(Action.TURN_LEFT), odd.count(Action.TURN_RIGHT)
        before, after = odd.before.heading or 0, odd.after[0].heading
        why = (
            f"the first turn was {step:g}°, but {lefts} to the left and {rights} to the right "
            f"lead from {before:g}° to {after:g}°"
        )
        expected = f"{(before + (rights - lefts) * step) % 360:g}°"
        yield failed(STEP, why, _turns(odd)[-1], expected, advice.WRAP, seen=odd.evidence)
    elif len(tries) > 1:
        yield passed(STEP)
