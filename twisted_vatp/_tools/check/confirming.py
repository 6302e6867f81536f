"""Showing a finding again on a fresh server, with as few steps as will do."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress

from attrs import evolve, frozen

from ..history.transcript import Transcript
from ..judges import judge
from ..judges.judgement import Judgement
from ..probe.player import BrokeDown, Player, Settings, Step
from ..probe.replay import shrink
from ..probe.server import ServerUnderTest
from .scenarios.common import Scenario

_WAITS_IN_A_SCENARIO = 3
_TO_SHRINK = 3.0
_TO_SHRINK_A_BREAKDOWN = 10.0


class OutOfTime(Exception):
    """There was no time to try all ways, so nothing is known."""


@frozen
class Sighting:
    """A finding, and the steps that came before it in its life of the server."""

    finding: Judgement
    settings: Settings
    earlier: Sequence[Step]
    steps: Sequence[Step]
    """Those of the scenario after which it was first seen."""
    scenarios: Sequence[Scenario] = ()
    """Those of its check, which adapt to the server as mere steps cannot."""


@frozen
class Proof:
    """A finding on a fresh server."""

    finding: Judgement
    steps: Sequence[Step]
    transcript: Transcript


def is_the_same(a: Judgement, b: Judgement) -> bool:
    """A breakdown may get another check's name once the steps that hid its cause are gone."""
    if a.failure or b.failure:
        return (a.failure, a.signal, a.place) == (b.failure, b.signal, b.place)
    return a.identity == b.identity and b.is_finding


async def confirm(
    server: ServerUnderTest, sighting: Sighting, deadline: float, *, far: bool
) -> Proof | None:
    """Look in the finding's own scenario, or with ``far``, in the whole life up to its end."""
    proofs: list[Proof] = []

    async def shows(steps: Sequence[Step]) -> bool:
        proof = await _replay(server, sighting, steps, deadline)
        proofs.extend([proof] if proof else [])
        return proof is not None

    def spend(waits: int) -> None:
        if server.reactor.seconds() + waits * interval > deadline:
            raise OutOfTime

    interval = sighting.settings.interval or 0
    for steps in _candidates(sighting, far=far):
        spend(_waits(steps) // 2)  # A replay ends as soon as the finding shows.
        if await shows(steps):
            break
    else:
        if sighting.scenarios and not far:
            spend(_WAITS_IN_A_SCENARIO)
            proofs.extend(filter(None, [await _play_afresh(server, sighting)]))
    if proofs and _waits(proofs[0].steps) * interval < _TO_SHRINK:
        seconds = _TO_SHRINK_A_BREAKDOWN if sighting.finding.failure else _TO_SHRINK
        end = server.reactor.seconds() + seconds
        with suppress(OutOfTime):
            await shrink(proofs[0].steps, shows, lambda: server.reactor.seconds() < end)
    return proofs[-1] if proofs else None


def _waits(steps: Sequence[Step]) -> int:
    return sum(each.waits_for_a_reading for each in steps)


def _candidates(sighting: Sighting, *, far: bool) -> Iterable[tuple[Step, ...]]:
    """The quickest come first."""
    whole = (*sighting.earlier, *sighting.steps) if far else tuple(sighting.steps)
    quick = tuple(each for each in whole if not each.waits_for_a_reading)
    last = quick[-1:] if sighting.finding.failure and not far else ()
    is_new = bool(sighting.earlier) or not far
    return dict.fromkeys(filter(None, [last, quick, whole] if is_new else []))


async def _replay(
    server: ServerUnderTest, sighting: Sighting, steps: Sequence[Step], deadline: float
) -> Proof | None:
    async def replay(player: Player) -> None:
        for step in steps:
            if server.reactor.seconds() > deadline:
                await player.finish([])
                raise OutOfTime
            await player.replay(step)
            if step.waits_for_a_reading and _among(judge(player.case()), sighting):
                return

    return await _play_afresh(server, evolve(sighting, scenarios=[replay]))


async def _play_afresh(server: ServerUnderTest, sighting: Sighting) -> Proof | None:
    await server.restart()
    player, steps = Player(server, evolve(sighting.settings, hurries=True)), None
    with suppress(BrokeDown):
        for scenario in sighting.scenarios:
            await scenario(player)
        steps = list(player.steps)
        if sighting.finding.failure:
            await player.pause(0.05)
            await player.examine()
    finding = _among(await player.finish(), sighting)
    steps = player.steps if steps is None else steps
    return Proof(finding, steps, player.transcript) if finding else None


def _among(judgements: list[Judgement], sighting: Sighting) -> Judgement | None:
    return next((each for each in judgements if is_the_same(sighting.finding, each)), None)
