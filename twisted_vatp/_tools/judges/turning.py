"""The judge of the direction, which is a heading or else the side of the last turn."""

from __future__ import annotations

import re
from collections.abc import Iterator

from attrs import evolve

from ..._protocol.messages import Action
from ..._protocol.samples import SAMPLE_READING
from .case import Case
from .driving import out_of_its_range
from .judgement import Judgement, as_warning, differs, failed, ours, passed, unknown
from .vehicle import ROUNDING, SIDES, Segment, VehicleModel, side_shown

ENOUGH_TO_SHOW = 10
"""So many turns of any usual size reach another point of a compass."""

NO_EFFECT = "The command is answered before, or without, changing the state that telemetry shows."
_SIGNS = {Action.TURN_LEFT: -1, Action.TURN_RIGHT: 1}
_OPPOSITE = dict(zip(SIDES, reversed(SIDES), strict=True))


def turns(case: Case) -> Iterator[Judgement]:
    """What it says of no one side is about the size of the steps."""
    if wrong := [*out_of_its_range(case, "heading", turns)]:
        yield from wrong
        return
    model = VehicleModel(case)
    if not (tries := model.turning):
        return
    has_a_heading = tries[0].before.heading is not None
    if not has_a_heading and side_shown(tries[0].after[0]) is None:
        yield from (unknown("the readings have no direction", action) for action in SIDES)
    elif not has_a_heading or (all(map(_shows_its_side, tries)) and not _all_fit(model)):
        yield from _last_turns(case, tries, has_a_heading=has_a_heading)
    elif (model.heading_noise or 0) > ROUNDING:
        why = "the heading changes with no command that ran"
        yield from (unknown(why, about) for about in (*SIDES, turns))
    else:
        yield from _rotations(model)


def _all_fit(model: VehicleModel) -> bool:
    step = model.first_turn
    return step is not None and all(model.fits(each, step) for each in model.turning)


def _shows_its_side(segment: Segment, *, swapped: bool = False) -> bool:
    last = next(each for each in SIDES if each is segment.turns[-1].action)
    return SIDES[_OPPOSITE[last] if swapped else last] in map(side_shown, segment.after[:2])


def _wrong_turn(action: Action, segment: Segment, what: str, *, swapped: bool) -> Judgement:
    return failed(
        "left and right are swapped" if swapped else f"{action.value} is accepted, and {what}",
        segment.turns[-1],
        f"a turn to the {SIDES[action]}",
        about=action,
        advice=None if swapped or segment.angle else NO_EFFECT,
        seen=segment.evidence,
        cause="swapped turns" if swapped else None,
    )


def _last_turns(case: Case, tries: list[Segment], *, has_a_heading: bool) -> Iterator[Judgement]:
    by_side = {action: [e for e in tries if e.turns[-1].action is action] for action in SIDES}
    swapped = all(by_side.values()) and all(_shows_its_side(e, swapped=True) for e in tries)
    for action, own in by_side.items():
        shown = [each for each in own if _shows_its_side(each)]
        if any(side_shown(each.before) != SIDES[action] for each in shown):
            yield passed(action)
        elif own and not shown:
            yield _wrong_turn(action, own[0], "the readings do not show it", swapped=swapped)
    if has_a_heading and not _calls_west_left(case):
        why = "a left turn always ends facing west, and a right turn east"
        command, seen = tries[-1].turns[-1], tries[-1].evidence
        yield as_warning(differs(why, command, "each turn is a step", seen=seen))
    else:
        yield unknown("the readings show only the last turn")


def _calls_west_left(case: Case) -> bool:
    """Whether the dialect's word for west begins as "left" or "izquierda" does."""
    west, north = (ours(case.dialect, evolve(SAMPLE_READING, heading=each)) for each in (270, 0))
    words = [re.findall(rb"[A-Z]+", each.upper()) for each in (west, north)]
    return any(word.startswith((b"L", b"I")) for word in set(words[0]) - set(words[1]))


def _rotations(model: VehicleModel) -> Iterator[Judgement]:
    faults: dict[Action, tuple[Segment, str]] = {}
    for action, sign in _SIGNS.items():
        own = [each for each in model.turning if each.count(action) == len(each.turns)]
        singles = [each for each in own if len(each.turns) == 1 and each.angle]
        # Half a circle is as far to the left as to the right.
        if any(sign * each.angle > 0 or abs(each.angle) == 180 for each in singles):
            yield passed(action)
        elif singles:
            faults[action] = singles[0], "the heading turns the other way"
        elif own and not any(each.angle for each in own) and _would_have_shown(model, own):
            faults[action] = own[0], "the heading stays"
        elif own:
            yield unknown("one turn is too small to show in the readings", action)
    swapped = len(faults) == 2 and all(segment.angle for segment, _ in faults.values())
    for action, (segment, what) in faults.items():
        yield _wrong_turn(action, segment, what, swapped=swapped)
    if faults or not (step := model.first_turn):
        return
    if model.turn_step is None:
        odd = next(each for each in model.turning if not model.fits(each, step))
        lefts, rights = odd.count(Action.TURN_LEFT), odd.count(Action.TURN_RIGHT)
        before, after = odd.before.heading or 0, odd.after[0].heading
        why = (
            f"the first turn was {step:g}°, but {lefts} to the left and {rights} to the right "
            f"lead from {before:g}° to {after:g}°"
        )
        expected = f"{(before + (rights - lefts) * step) % 360:g}°"
        yield failed(why, odd.turns[-1], expected, seen=odd.evidence)
    elif len(model.turning) > 1:
        yield passed()


def _would_have_shown(model: VehicleModel, segments: list[Segment]) -> bool:
    return not model.resolution or any(len(each.turns) >= ENOUGH_TO_SHOW for each in segments)
