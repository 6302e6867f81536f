"""From the judgements of all the server's lives to one result for each check."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import Factory, define, evolve, frozen

from ..._protocol.interfaces import IDialect
from ..._protocol.messages import Command, ListUsers
from ..history.events import Health
from ..judges.judgement import Judgement, Verdict, as_warning
from ..judges.replies import LOGIN_REFUSED
from ..judges.roster import KnownLogins
from ..judges.situations import Situation
from ..probe.player import Player, Scenario
from .checks import CHECKS
from .conditions import Need
from .confirming import Sighting
from .evidence import Evidence, Result

INTERRUPTED = "the run was interrupted"

_LOGINS = {Need.ADMIN: "admin-login", Need.OBSERVER: "observer-login"}
_PRIVILEGES = (Command, ListUsers)
_NOT_TRIED = "seen once, and there was no time to try it again"
_ONLY_ONCE = "seen once, and not when it was tried again"


@define
class Observations:
    """All that one run has seen."""

    dialect: IDialect
    accounts: KnownLogins
    names: list[str]
    """The checks that were asked for."""
    lives: list[Player] = Factory(list)
    finished: set[Scenario] = Factory(set)
    seconds: dict[Scenario, float] = Factory(dict)
    sightings: list[Sighting] = Factory(list)
    others: list[Judgement] = Factory(list)
    """The judgements that are no findings."""
    shown_alone: Sighting | None = None
    """The finding that has come again with only its own check."""
    ended_early: str | None = None
    """Why some scenarios were not played."""

    def note(self, sighting: Sighting) -> None:
        """A breakdown counts even if its check was not asked for, since it spoils the others."""
        if sighting.finding.check in self.names or sighting.finding.breakdown:
            self.sightings.append(sighting)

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
    questions: list[Result]
    login_refused: bool
    unchecked_access: list[str]
    """The checks of access that apply, and could not be checked."""
    ended_early: str | None
    left_out: list[str]
    """The checks that the early end has cost."""
    first_shows_alone: bool


def _final(seen: Observations, sighting: Sighting) -> Judgement:
    """What was seen only once may be chance. A crash or a breach is bad enough even so."""
    finding = sighting.finding
    times = sum(
        each.finding.identity == finding.identity and each.finding.check == finding.check
        for each in seen.sightings
    )
    if sighting.repeats or finding.is_repeated or times > 1:
        return finding
    if sighting.repeats is None:
        is_cut_short = seen.ended_early and finding.cause != LOGIN_REFUSED
        return evolve(finding, why=f"{finding.why} ({_NOT_TRIED})") if is_cut_short else finding
    finding = evolve(finding, why=f"{finding.why} ({_ONLY_ONCE})")
    is_a_crash = finding.breakdown and finding.breakdown.health is Health.DEAD
    return finding if is_a_crash or finding.is_a_breach else as_warning(finding)


def _ranked(seen: Observations) -> dict[Sighting, Judgement]:
    """A refused login hides most else. Then come the breaches, and then the breakdowns."""
    final = {each: _final(seen, each) for each in seen.sightings}

    def gravity(sighting: Sighting) -> tuple[bool, ...]:
        each = final[sighting]
        is_a_failure = each.verdict is Verdict.FAIL
        return is_a_failure, each.cause == LOGIN_REFUSED, each.is_a_breach, bool(each.breakdown)

    return {each: final[each] for each in sorted(final, key=gravity, reverse=True)}


def _origin(sighting: Sighting, ranked: dict[Sighting, Judgement]) -> str | None:
    """The check that has another finding of which this one is only an effect."""
    finding, findings = ranked[sighting], ranked.values()
    first = next(each for each in findings if each.identity == finding.identity)
    if first is not finding:
        return first.check
    for cause in findings:
        is_obeyed = cause.is_a_breach and cause.exchange and cause.exchange.kind in _PRIVILEGES
        is_worse = cause.breakdown or (is_obeyed and cause.about is Situation.COME_AND_GO)
        if is_worse and cause.check == finding.check and finding.cause is None:
            return cause.check
        # A server that wears out breaks down in the middle of whatever comes then.
        is_wear = cause.about is Situation.LIFETIME and cause.symptom == finding.symptom
        if is_wear and cause is not finding and sighting.repeats is False:
            return cause.check
        # A server that mixes its clients up gives each of them the wrong replies too.
        is_mixed_up = cause.about is Situation.COME_AND_GO and cause.check != finding.check
        is_mixed_up &= sighting.scenario in CHECKS[cause.check].scenarios
        follows = is_mixed_up or cause.check in CHECKS[finding.check].follows_from
        if follows and _may_explain(cause, finding):
            return cause.check
    return None


def _may_explain(cause: Judgement, effect: Judgement) -> bool:
    """Nothing may hide a finding that is worse than itself, or a crash in another place."""
    is_alike = cause.symptom == effect.symptom or not (cause.breakdown or effect.breakdown)
    is_as_bad = cause.verdict is Verdict.FAIL or effect.verdict is Verdict.WARNING
    return is_alike and is_as_bad and (cause.is_a_breach or not effect.is_a_breach)


def reported(seen: Observations) -> list[Sighting]:
    """One finding for each cause."""
    ranked = _ranked(seen)
    return [each for each in ranked if not _origin(each, ranked)]


def unreachable(names: list[str], why: str) -> list[Result]:
    """The results for a server that could not be reached at all."""
    skipped = (Result(name, Verdict.SKIPPED, "the server could not be reached") for name in names)
    failure = Result("connection", Verdict.FAIL, why)
    return [failure, *(each for each in skipped if each.name != failure.name)]


def write_report(seen: Observations) -> Report:
    cases = [each.case() for each in seen.lives] + [e.proof.case for e in seen.sightings if e.proof]
    evidence, ranked, worst_first = Evidence(seen.dialect, cases), _ranked(seen), reported(seen)
    findings = [
        evolve(
            evidence.result(ranked[each]),
            steps=evidence.steps(each.proof.events if each.proof else ()),
        )
        for each in worst_first
    ]
    questions = evidence.questions(each for each in seen.others if each.check in seen.names)
    failing = {each.check for each in ranked.values()}
    results = []
    for name in (each for each in CHECKS if each in seen.names or each in failing):
        if own := [each for each in findings if each.name == name]:
            result = evolve(own[0], also=tuple(own[1:]))
        else:
            result = _no_finding(seen, name, ranked)
            result = evolve(result, why=evidence.sentence(result.why))
        seconds = sum(seen.seconds.get(each, 0) for each in CHECKS[name].scenarios)
        own_questions = tuple(each for each in questions if each.name == name)
        results.append(evolve(result, seconds=round(seconds, 3), questions=own_questions))
    skipped = [each for each in results if each.verdict is Verdict.SKIPPED and each.applies]
    return Report(
        results,
        findings,
        questions,
        any(each.cause == LOGIN_REFUSED for each in ranked.values()),
        [e.name for e in skipped if CHECKS[e.name].guards_access and e.name not in failing],
        seen.ended_early,
        [each.name for each in skipped if each.why == seen.ended_early],
        seen.shown_alone in worst_first[:1],
    )


def _no_finding(seen: Observations, name: str, ranked: dict[Sighting, Judgement]) -> Result:
    for sighting, finding in ranked.items():
        if finding.check == name:
            why = f"this may follow from {_origin(sighting, ranked)}: {finding.why}"
            return Result(name, Verdict.SKIPPED, why)
    if feature := seen.lacking(name):
        return Result(name, Verdict.SKIPPED, f"{seen.dialect.name} has no {feature}", applies=False)
    own = [each for each in seen.others if each.check == name]
    if any(each.is_a_question for each in own):
        return Result(name, Verdict.SKIPPED, "it rests on a question about the table")
    passes = [each for each in own if each.verdict is Verdict.PASS]
    if passes and seen.finished.issuperset(CHECKS[name].scenarios):
        return Result(name, Verdict.PASS, passes[-1].why or None)
    skips = (each.why for each in own[::-1] if each.verdict is Verdict.SKIPPED)
    reasons = [*_hindrances(seen, name), *skips, "nothing was seen that decides it"]
    return Result(name, Verdict.SKIPPED, reasons[0])


def _hindrances(seen: Observations, name: str) -> Iterator[str]:
    lives, needs = seen.lives, CHECKS[name].needs
    breakdowns = [each.finding.check for each in seen.sightings if each.finding.breakdown]
    is_unfinished = not seen.finished.issuperset(CHECKS[name].scenarios)
    if seen.ended_early and is_unfinished:
        yield seen.ended_early
    for cause in (
        login for need, login in _LOGINS.items() if need in needs and login in breakdowns
    ):
        yield f"the server broke down (see {cause})"
    if breakdowns and is_unfinished:
        hint = "" if lives[0].server.process else "; with --run it is started again"
        yield f"the server broke down (see {breakdowns[-1]}){hint}"
    is_met = {
        Need.DRIVING: not lives[0].settings.read_only,
        Need.PROCESS: lives[0].server.process is not None,
        Need.ADMIN: lives[-1].can_enter(lives[-1].admin),
        Need.OBSERVER: lives[-1].can_enter(lives[-1].observer),
        Need.SANITIZER: any(each.check == "sanitizer" for each in seen.others),
        Need.READINGS: any(each.transcript.readings for each in lives),
    }
    yield from (need.value for need in needs if not is_met[need])
