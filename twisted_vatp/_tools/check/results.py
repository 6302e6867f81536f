"""From the judgements of all the server's lives to one result for each check."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise

from attrs import Factory, define, evolve, frozen

from ..._protocol.interfaces import IDialect
from ..history.events import EXAMINATION, Kind
from ..judges.judgement import Judgement, Verdict
from ..judges.replies import LOGIN_REFUSED
from ..judges.roster import KnownLogins
from ..probe.player import Player
from .checks import CHECKS, Need
from .confirming import Proof
from .evidence import Evidence, Result
from .scenarios.common import Scenario

INTERRUPTED = "the run was interrupted"

_LOGINS = {Need.ADMIN: "admin-login", Need.OBSERVER: "observer-login"}
_ONLY_ONCE = "seen once, and not again on a fresh server"


@define
class Observations:
    """All that one run has seen."""

    dialect: IDialect
    accounts: KnownLogins
    names: list[str]
    """The checks that were asked for."""
    lives: list[Player] = Factory(list)
    finished: set[Scenario] = Factory(set)
    judgements: list[Judgement] = Factory(list)
    proofs: dict[Hashable, Proof | None] = Factory(dict)
    """By a finding's identity. None means that it did not come again."""
    ended_early: str | None = None
    """Why some scenarios were not played."""

    def lacking(self, name: str) -> str | None:
        """What the dialect lacks, if the check does not apply to it."""
        for feature in CHECKS[name].features:
            is_shown = feature.comes_with_an_account and self.accounts.observer
            if not (is_shown or feature.is_in(self.dialect)):
                return feature.name
        return None


@frozen
class Report:
    results: list[Result]
    findings: list[Result]
    """The worst comes first."""
    login_refused: bool
    unchecked_access: list[str]
    """The checks of access that apply, and could not be checked."""
    was_interrupted: bool


def _findings(seen: Observations) -> list[Judgement]:
    """A breakdown counts even if its check was not asked for, since it spoils the others."""
    found: dict[object, Judgement] = {}
    for each in seen.judgements:
        if each.is_finding and (each.check in seen.names or each.failure):
            found.setdefault((each.check, each.identity), each)
    return sorted(found.values(), key=_rank)


def _is_noise(seen: Observations, finding: Judgement) -> bool:
    did_not_recur = seen.proofs.get(finding.identity, True) is None
    return did_not_recur and CHECKS[finding.check].is_measured


def _origin(finding: Judgement, findings: list[Judgement]) -> str | None:
    """The check that has another finding of which this one is only an effect."""
    first = next(each for each in findings if each.identity == finding.identity)
    if first is not finding:
        return first.check
    if (
        finding.cause is None
        and not finding.failure
        and any(e.failure and e.check == finding.check for e in findings)
    ):
        return finding.check
    causes = (each.check for each in findings if _may_explain(each, finding))
    return next((name for name in causes if name in CHECKS[finding.check].follows_from), None)


def _may_explain(cause: Judgement, effect: Judgement) -> bool:
    """Nothing may hide a finding that is worse than itself, or a crash in another place."""
    is_alike = (cause.failure, cause.place) == (effect.failure, effect.place)
    is_as_bad = cause.verdict is Verdict.FAIL or effect.verdict is Verdict.WARNING
    return is_alike and is_as_bad and (cause.is_a_breach or not effect.is_a_breach)


def reported(seen: Observations) -> list[Judgement]:
    """One finding for each cause."""
    findings = [each for each in _findings(seen) if not _is_noise(seen, each)]
    return [each for each in findings if not _origin(each, findings)]


def write_report(seen: Observations) -> Report:
    proofs = [each.transcript for each in seen.proofs.values() if each]
    evidence, seconds = Evidence.of(seen.lives, proofs), _seconds(seen)
    findings = [_shown(seen, evidence, each) for each in reported(seen)]
    failing = {each.check for each in _findings(seen)}
    results = []
    for name in (each for each in CHECKS if each in seen.names or each in failing):
        own = [each for each in findings if each.name == name]
        result = evolve(own[0], also=tuple(own[1:])) if own else _no_finding(seen, name)
        why = result.why if own else evidence.sentence(result.why)
        results.append(evolve(result, why=why, seconds=round(seconds[name], 3)))
    skipped = [each.name for each in results if each.verdict is Verdict.SKIPPED and each.applies]
    return Report(
        results,
        findings,
        any(each.cause == LOGIN_REFUSED for each in seen.judgements),
        [name for name in skipped if CHECKS[name].guards_access and name not in failing],
        seen.ended_early == INTERRUPTED,
    )


def _rank(finding: Judgement) -> tuple[bool, ...]:
    """A refused login hides most else. Then come the breaches, and then the breakdowns."""
    signs = (
        finding.verdict is Verdict.FAIL,
        finding.cause == LOGIN_REFUSED,
        finding.is_a_breach,
        finding.failure,
    )
    return tuple(not each for each in signs)


def _shown(seen: Observations, evidence: Evidence, finding: Judgement) -> Result:
    result = evidence.result(finding)
    if proof := seen.proofs.get(finding.identity):
        return evolve(result, steps=evidence.steps(proof.transcript))
    if finding.identity in seen.proofs:
        return evolve(result, why=f"{result.why} ({_ONLY_ONCE})")
    return result


def _no_finding(seen: Observations, name: str) -> Result:
    findings = _findings(seen)
    for each in (each for each in findings if each.check == name):
        origin = _origin(each, findings)
        note = f"this may follow from {origin}" if origin else _ONLY_ONCE
        return Result(name, Verdict.SKIPPED, f"{note}: {each.why}")
    if feature := seen.lacking(name):
        return Result(name, Verdict.SKIPPED, f"{seen.dialect.name} has no {feature}", applies=False)
    own = [each for each in seen.judgements if each.check == name]
    is_complete = seen.finished.issuperset(CHECKS[name].scenarios[:1])
    if passes := [each for each in own if each.verdict is Verdict.PASS and is_complete]:
        return Result(name, Verdict.PASS, passes[0].why or None)
    reasons = [
        *_hindrances(seen, name),
        *(e.why for e in own[::-1] if e.verdict is Verdict.SKIPPED),
    ]
    return Result(name, Verdict.SKIPPED, next(iter(reasons), "nothing was seen that decides it"))


def _hindrances(seen: Observations, name: str) -> Iterator[str]:
    lives, breakdowns = seen.lives, [each.check for each in seen.judgements if each.failure]
    needs = CHECKS[name].needs
    logins = [login for need, login in _LOGINS.items() if need in needs]
    if seen.ended_early and not seen.finished.issuperset(CHECKS[name].scenarios[:1]):
        yield seen.ended_early
    for cause in (each for each in logins if each in breakdowns):
        yield f"the server broke down (see {cause})"
    if breakdowns and not seen.finished.issuperset(CHECKS[name].scenarios[:1]):
        hint = "" if lives[0].server.process else "; with --run it is started again"
        yield f"the server broke down (see {breakdowns[-1]}){hint}"
    is_met = {
        Need.DRIVING: not lives[0].settings.read_only,
        Need.PROCESS: lives[0].server.process is not None,
        Need.ADMIN: lives[-1].can_enter(lives[-1].admin),
        Need.OBSERVER: lives[-1].can_enter(lives[-1].observer),
        Need.SANITIZER: any(each.check == "sanitizer" for each in seen.judgements),
        Need.READINGS: any(each.transcript.readings for each in lives),
    }
    yield from (need.value for need in needs if not is_met[need])


def _seconds(seen: Observations) -> defaultdict[str, float]:
    """An examination's time goes to the check that caused it."""
    seconds: defaultdict[str, float] = defaultdict(float)
    for events in (each.transcript.events for each in seen.lives):
        marks = [each for each in events if each.kind is Kind.MARK and each.detail != EXAMINATION]
        for mark, following in pairwise([*marks, *events[-1:]]):
            seconds[str(mark.detail)] += following.time - mark.time
    return seconds
