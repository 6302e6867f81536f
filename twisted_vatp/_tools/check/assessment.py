"""Running the judges, giving each judgement its check, and telling a finding from a question."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial

from attrs import evolve

from ..._protocol.errors import ProtocolError
from ..._protocol.messages import Action
from ...tables._dialect import guessed_rows
from ..judges.case import LIMITS, Case, Judge
from ..judges.judgement import Judgement, Verdict
from ..judges.roster import ClientKind
from ..judges.vehicle import SPEEDS
from .checks import CHECKS, JUDGES_OF_MANY_CHECKS

JUDGES = [*JUDGES_OF_MANY_CHECKS, *(judge for each in CHECKS.values() for judge in each.judges)]

_CHECK_FOR = {about: each for each in CHECKS.values() for about in (*each.about, *each.judges)}
_ANOTHER_OCCASION = 1.0  # Findings that are nearer in time may come from one hiccup.


def assess(case: Case, judges: Iterable[Judge] = JUDGES, *, asks: bool = True) -> list[Judgement]:
    """Of the judgements that say the same for one cause, only the first is kept.

    Without ``asks``, a finding stays one even if it rests on a guess.
    """
    said: list[Judgement] = []
    kept: dict[Hashable, Judgement] = {}
    for judge in judges:
        own = judge.func if isinstance(judge, partial) else judge
        said += (_with_its_check(each, own) for each in _without_repeated_passes(judge(case)))
    shown = {each.about for each in said if each.verdict is Verdict.PASS and each.about}
    for each in said:
        if asks and each.is_finding and _rests_on_a_guess(case, each, shown):
            wording = [item.data.translate(None, b"0123456789") for item in each.replies or ()]
            is_unreadable = any(isinstance(e.message, ProtocolError) for e in each.replies or ())
            cause = "question", each.identity, *(wording if is_unreadable else ())
            each = evolve(each, is_a_question=True, cause=cause)
        first = kept.setdefault(key := (each.check, each.verdict, each.identity), each)
        if each.verdict is Verdict.SKIPPED:  # The last try has come the farthest.
            kept[key] = each
        elif abs((each.moment or 0) - (first.moment or 0)) > _ANOTHER_OCCASION:
            kept[key] = evolve(first, is_repeated=True)
    return list(kept.values())


def _without_repeated_passes(judgements: Iterable[Judgement]) -> Iterable[Judgement]:
    """A judge may pass each of thousands of requests."""
    return {
        each if each.is_finding else (each.about, each.why): each for each in judgements
    }.values()


def _with_its_check(judgement: Judgement, judge: Hashable) -> Judgement:
    check = _CHECK_FOR[judgement.about or judge]
    advice = check.advice if judgement.advice is None else judgement.advice or None
    return evolve(judgement, check=check.name, advice=advice)


def _proven_rows(case: Case, finding: Judgement, shown: set[Hashable]) -> set[str | None]:
    """What the run has shown is no guess any more. ``shown`` is what has passed."""
    worked = [each for each in case.exchanges if each.succeeded and each.received]
    items = [item for e in worked if e.action in shown for item in (e.sent, e.received)]
    if finding.is_a_breach:  # Whatever such a reply means, the admin gets the same.
        items += (each.received for each in worked if case.sender(each) is ClientKind.ADMIN)
    if Action.SPEED_UP in shown and finding.about in (*SPEEDS, *LIMITS.values()):
        items += case.readings  # A number that follows the commands is the speed.
    return {each.row for each in items if each}


def _rests_on_a_guess(case: Case, finding: Judgement, shown: set[Hashable]) -> bool:
    """A server that breaks down is at fault, whatever it was sent."""
    if finding.breakdown:
        return False
    reply = finding.exchange.reply if finding.exchange and finding.needs_the_meaning else None
    lacks_a_row = isinstance(reply, ProtocolError) and not getattr(reply, "out_of_range", False)
    if (finding.needs_a_whole_table or lacks_a_row) and getattr(case.dialect, "draft", False):
        return True
    guessed = finding.rows & guessed_rows(case.dialect) if finding.needs_the_meaning else set()
    return bool(guessed and guessed - _proven_rows(case, finding, shown))
