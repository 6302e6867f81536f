"""The judge of whether a command that was not accepted has left the vehicle as it was."""

from __future__ import annotations

from collections.abc import Iterator

from ..._protocol.messages import Action
from ..._protocol.readings import LEFT, RIGHT
from ..history.transcript import Exchange
from . import advice
from .access import check_of
from .case import Case
from .driving import CREEPING, step_of_speed
from .judgement import Judgement, failed, passed, unknown
from .turns import side_shown
from .vehicle import Segment, drifts, heading_change, segments_of, speed_change

CHECK = "refused-command"


def _tries(segments: list[Segment]) -> list[Segment]:
    return [each for each in segments if each.has_only_refusals]


def _drift(segments: list[Segment]) -> float:
    return max(map(abs, drifts(segments, speed_change)), default=0)


def _step(segments: list[Segment]) -> float:
    return step_of_speed(segments) or 2 * CREEPING


def changed_segments(segments: list[Segment]) -> list[Segment]:
    """Those with only refused commands, in which the vehicle changed more than at rest."""
    least = max(2 * _drift(segments), _step(segments) / 2)
    turns_by_itself = any(drifts(segments, heading_change))

    def has_changed(segment: Segment) -> bool:
        before, after = segment.before, segment.after[0]
        has_a_new_side = side_shown(after) in {LEFT, RIGHT} - {side_shown(before)}
        has_turned = (heading_change(before, after) or has_a_new_side) and not turns_by_itself
        return abs(speed_change(before, after)) > least or bool(has_turned)

    return list(filter(has_changed, _tries(segments)))


def refused_commands(case: Case) -> Iterator[Judgement]:
    """A vehicle may change by itself. So a change counts if it comes twice, and never at rest."""
    segments = segments_of(case)
    tries, changed = _tries(segments), changed_segments(segments)
    would_show = 2 * _drift(segments) < _step(segments)
    if len(changed) >= 2 and len(drifts(segments, speed_change)) >= 2:
        yield from _findings(case, sorted(changed, key=lambda each: len(each.refused)))
    elif tries and would_show and not changed:
        yield passed(CHECK)
    elif tries:
        yield unknown(CHECK, "the vehicle changed, and may have done so by itself")


def _findings(case: Case, changed: list[Segment]) -> Iterator[Judgement]:
    """The readings tell only that one of a segment's commands ran, so no other check may pass."""
    segment = changed[0]
    suspects = [each for each in segment.refused if _may_explain(each, segment)] or segment.refused
    senders = dict.fromkeys(case.sender(each).value for each in suspects)
    commands = [each for one in changed for each in one.refused if _may_explain(each, one)]
    checks = [*dict.fromkeys(filter(None, (check_of(case, each) for each in suspects + commands)))]
    is_a_breach = any(check_of(case, each) for each in suspects)
    why, usual = f"commands from {' or '.join(senders)} change the vehicle", advice.PERMISSION
    if all(each.was_refused for each in suspects) or not is_a_breach:
        why, usual = f"{why}, although they are refused", advice.REFUSED_BUT_RUN
        checks.insert(0, CHECK)
    for check in checks if is_a_breach else [CHECK]:
        seen = segment.evidence
        yield failed(
            check,
            why,
            suspects[0],
            "no change",
            usual,
            seen=seen,
            cause=CHECK,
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
