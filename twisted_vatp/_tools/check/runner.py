"""Playing the scenarios. With ``--run``, a server that breaks down is started again."""

from __future__ import annotations

from collections.abc import Collection
from itertools import groupby
from math import inf

from attrs import evolve
from twisted.internet import defer

from ..._protocol.errors import Disconnected, TimedOut
from ..._support.timing import as_deferred
from ..judges.case import LIMITS
from ..judges.judgement import Judgement
from ..judges.replies import LOGIN_REFUSED
from ..probe.player import BrokeDown, Player, Scenario, Settings
from ..probe.server import ServerUnderTest
from .assessment import assess
from .checks import CHECKS
from .confirming import Sighting
from .results import INTERRUPTED, Observations, Report, reported, write_report
from .scenarios import GENTLE, SCENARIOS, requests

_TO_CONFIRM_EACH = 20.0
_TO_CONFIRM_ALL = 60.0
_READINGS_IN_A_SCENARIO = 6


async def run_checks(
    server: ServerUnderTest, settings: Settings, only: Collection[str], deadline: float
) -> Report:
    """Raises Disconnected or TimedOut if the server cannot be reached at all."""
    runner = _Runner(server, settings, [name for name in CHECKS if not only or name in only])
    seen = runner.seen
    try:
        await as_deferred(runner.run()).addTimeout(deadline, server.reactor)
    except Disconnected as error:  # What was seen until then still counts.
        if not seen.lives:
            raise
        server.progress(str(error))
        seen.ended_early = "the server could not be started again"
    except defer.TimeoutError:
        if not seen.lives:
            raise TimedOut(
                f"{server.url} did not come up in {deadline:g} s (see --deadline)"
            ) from None
        seen.ended_early = f"the run's {deadline:g} s were over (see --deadline)"
    except defer.CancelledError:
        if not seen.lives:
            raise
        seen.ended_early = INTERRUPTED
    finally:
        await runner.judge_and_leave()
    return write_report(seen)


class _Runner:
    def __init__(self, server: ServerUnderTest, settings: Settings, names: list[str]) -> None:
        self.seen = Observations(server.url.dialect, settings.accounts, names)
        self._server = server
        self._settings = self._first_settings = settings
        self._player: Player | None = None
        self._starts: list[tuple[float, Scenario]] = []

    def _scenarios_for(self, names: Collection[str]) -> list[Scenario]:
        usable = [each for each in CHECKS.values() if not self.seen.lacking(each.name)]
        gentle = [scenario for each in usable for scenario in each.scenarios if scenario in GENTLE]
        wanted = {
            scenario
            for each in usable
            if each.name in names
            for scenario in (*(each.scenarios or gentle), *each.also_played)
        }
        return [each for each in SCENARIOS if each in wanted or each is requests.arrive]

    def _scenarios_that_show(self, sighting: Sighting) -> list[Scenario]:
        """A check with none of its own has the one during which the finding was seen."""
        if CHECKS[sighting.finding.check].scenarios or sighting.scenario is None:
            return self._scenarios_for([sighting.finding.check])
        return [requests.arrive, sighting.scenario]

    async def run(self) -> None:
        scenarios, now = self._scenarios_for(self.seen.names), self._server.reactor.seconds
        await self._server.start()
        stages = [(words, [*own]) for words, own in groupby(scenarios, SCENARIOS.get)]
        for number, (words, own) in enumerate(stages, 1):
            self._server.progress(f"{number}/{len(stages)} {words}")
            for scenario in own:
                self._starts.append((began := now(), scenario))
                await self._play_to_its_end(scenario)
                self.seen.seconds[scenario] = now() - began
                if self._server.has_broken_down and not self._server.process:
                    return
        await self.judge_and_leave()
        await self._confirm_all(scenarios)

    async def _play_to_its_end(self, scenario: Scenario) -> None:
        """It gets another try, for as long as something will be different then."""
        while True:
            was_fresh = self._player is None
            if self._player is None:
                if self.seen.lives and self._server.process:
                    await self._server.restart()
                self._player = Player(self._server, self._settings)
                self.seen.lives.append(self._player)
            try:
                await scenario(self._player)
            except BrokeDown:
                finding = next(each for each in await self.judge_and_leave() if each.breakdown)
                avoids_more = self._avoid(finding)
                may_be_worn = not (was_fresh or scenario in CHECKS[finding.check].scenarios)
                if not (self._server.process and (avoids_more or may_be_worn)):
                    return
            else:
                self.seen.finished.add(scenario)
                if self._player.is_confused:  # Each further silence would cost a time-out.
                    self._settings = evolve(self._settings, hurries=True)
                    await self.judge_and_leave()
                return

    def _avoid(self, finding: Judgement) -> bool:
        """Return whether a request, or a limit of the vehicle, is avoided that was not before."""
        exchange, avoided = finding.exchange, self._settings.avoided
        new = {finding.about} & {*LIMITS.values()}
        if exchange and finding.about in exchange.key:
            new.add(exchange.key)
        self._settings = evolve(self._settings, avoided=avoided | new | {finding.about})
        return not new <= avoided

    async def judge_and_leave(self) -> list[Judgement]:
        """End this life of the server, as far as our clients are concerned."""
        player, self._player = self._player, None
        if player is None:
            return []
        judgements = assess(player.end())
        for each in judgements:
            if each.is_finding:
                steps = [step for step in player.steps if step.time <= (each.moment or inf)]
                begun = [one for time, one in self._starts if time <= (each.moment or -inf)]
                self.seen.note(Sighting(each, player.settings, steps, begun[-1] if begun else None))
            else:
                self.seen.others.append(each)
        await player.clients.close()
        return judgements

    async def _confirm_all(self, played: list[Scenario]) -> None:
        server, now = self._server, self._server.reactor.seconds
        for_readings = _READINGS_IN_A_SCENARIO * (self._settings.interval or 0)
        for_each, end = _TO_CONFIRM_EACH + for_readings, now() + _TO_CONFIRM_ALL + for_readings
        for sighting in reported(self.seen):
            finding = sighting.finding
            seconds = for_each if finding.breakdown else min(for_each, end - now())
            is_settled = not server.process and (finding.is_repeated or finding.is_a_breach)
            if seconds > 0 and finding.cause != LOGIN_REFUSED and not is_settled:
                server.progress(f"trying {finding.check} again")
                await sighting.confirm(server, self._scenarios_that_show(sighting), seconds)
        for first in reported(self.seen)[:1]:
            alone = self._scenarios_for([first.finding.check])
            is_this_run = alone == played and first.repeats is not False
            if is_this_run or await first.is_shown_by(
                server, self._first_settings, alone, for_each
            ):
                self.seen.shown_alone = first
