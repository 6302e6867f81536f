"""Playing the scenarios. With ``--run``, a server that breaks down gets a new life."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress

from attrs import evolve
from twisted.internet.defer import CancelledError

from ..._protocol.errors import Disconnected
from ..judges import judge
from ..judges.judgement import Judgement
from ..judges.replies import LOGIN_REFUSED
from ..judges.service import LIFETIME, breakdown
from ..probe.player import BrokeDown, Player, Settings
from ..probe.server import ServerUnderTest
from .checks import CHECKS
from .confirming import OutOfTime, Proof, Sighting, confirm, is_the_same
from .results import INTERRUPTED, Observations, Report, reported, write_report
from .scenarios import GENTLE, SCENARIOS, load, requests
from .scenarios.common import Scenario

_TRIES = 4
_MANY_CONNECTIONS = 8
_TO_CONFIRM = 45.0


async def run_checks(
    server: ServerUnderTest, settings: Settings, only: Collection[str] = ()
) -> Report:
    """Raises Disconnected or TimedOut if the server cannot be reached at all."""
    await server.start()
    runner = _Runner(server, settings, [name for name in CHECKS if not only or name in only])
    try:
        await runner.run()
    except Disconnected as error:  # What was seen until then still counts.
        server.progress(str(error))
        runner.seen.ended_early = "the server could not be started again"
    except CancelledError:
        if not runner.seen.lives:
            raise
        runner.seen.ended_early = INTERRUPTED
    finally:
        await runner.end_the_life()
    return write_report(runner.seen)


def _scenarios_for(seen: Observations) -> list[Scenario]:
    usable = {name: each.scenarios for name, each in CHECKS.items() if not seen.lacking(name)}
    gentle = [each for own in usable.values() for each in own if each in GENTLE]
    wanted = {each for name in usable.keys() & seen.names for each in usable[name] or gentle}
    return [each for each in SCENARIOS if each in wanted or each is requests.arrive]


class _Runner:
    def __init__(self, server: ServerUnderTest, settings: Settings, names: list[str]) -> None:
        self.seen = Observations(server.url.dialect, settings.accounts, names)
        self._server = server
        self._settings = settings
        self._player: Player | None = None
        self._sightings: dict[object, Sighting] = {}
        self._lifetime: list[Proof] | None = None

    async def run(self) -> None:
        scenarios = _scenarios_for(self.seen)
        for number, scenario in enumerate(scenarios, 1):
            self._server.progress(f"{number}/{len(scenarios)} {SCENARIOS[scenario]}")
            await self._play_to_its_end(scenario)
            if not (self._player or self._server.process):
                return
        await self.end_the_life()
        deadline = self._server.reactor.seconds() + _TO_CONFIRM
        for finding in reported(self.seen) if self._server.process else ():
            if not finding.failure and finding.cause != LOGIN_REFUSED:
                with suppress(OutOfTime):
                    proof = await self._confirm(self._sightings[finding.identity], deadline)
                    self.seen.proofs[finding.identity] = proof

    async def _play_to_its_end(self, scenario: Scenario) -> None:
        for _ in range(_TRIES):
            was_fresh = self._player is None
            if (sighting := await self._play(scenario)) is None:
                self.seen.finished.add(scenario)
                return
            if not self._server.process:
                self.seen.judgements.append(sighting.finding)
                return
            if not await self._steer_round(sighting) and was_fresh:
                return

    async def _play(self, scenario: Scenario) -> Sighting | None:
        """Return the breakdown, if there is one."""
        if self._player is None:
            if self.seen.lives:
                await self._server.restart()
            self._player = Player(self._server, self._settings)
            self.seen.lives.append(self._player)
        player, start = self._player, len(self._player.steps)
        try:
            await scenario(player)
        except BrokeDown:
            judgements = await self.end_the_life(start)
            finding = next(each for each in judgements if each.failure)
            return Sighting(finding, player.settings, player.steps[:start], player.steps[start:])
        if self._server.process:
            self._note_sightings(player, start, judge(player.case()))
        return None

    def _note_sightings(self, player: Player, start: int, judgements: list[Judgement]) -> None:
        steps = player.steps[:start], player.steps[start:]
        for each in (each for each in judgements if each.is_finding):
            own = CHECKS[each.check].scenarios[:1]
            self._sightings.setdefault(each.identity, Sighting(each, player.settings, *steps, own))

    async def end_the_life(self, start: int = 0) -> list[Judgement]:
        """A breakdown is noted later, once it is known which check is to blame."""
        player, self._player = self._player, None
        if player is None:
            return []
        judgements = await player.finish()
        self._note_sightings(player, start, judgements)
        self.seen.judgements += [each for each in judgements if not each.failure]
        return judgements

    async def _steer_round(self, sighting: Sighting) -> bool:
        """Find what broke the server, and return whether something new is avoided from now on."""
        finding = sighting.finding
        if not any(each.identity == finding.identity for each in self.seen.judgements):
            try:
                proof = await self._confirm(sighting, self._server.reactor.seconds() + _TO_CONFIRM)
                finding = proof.finding if proof else finding
                self.seen.proofs[finding.identity] = proof
            except OutOfTime:
                pass
            finally:  # The server may not start again.
                self.seen.judgements.append(finding)
        avoided = self._settings.avoided
        self._settings = evolve(self._settings, avoided=avoided | {finding.check})
        return finding.check not in avoided

    async def _confirm(self, sighting: Sighting, deadline: float) -> Proof | None:
        finding = sighting.finding
        self._server.progress(f"trying {finding.check} again on a fresh server")
        proof = await confirm(self._server, sighting, deadline, far=False)
        if finding.failure and (not proof or len(proof.transcript.connections) > _MANY_CONNECTIONS):
            proof = await self._by_wear(finding) or proof
        return proof or await confirm(self._server, sighting, deadline, far=True)

    async def _by_wear(self, finding: Judgement) -> Proof | None:
        """The same breakdown from ordinary clients alone, if enough of them bring it about."""
        if self._lifetime is None:
            await self._server.restart()
            avoided = self._settings.avoided - {LIFETIME}
            player = Player(self._server, evolve(self._settings, avoided=avoided, hurries=True))
            with suppress(BrokeDown):
                await load.pass_through(player)
            found = await player.finish([breakdown])
            self._lifetime = [Proof(each, player.steps, player.transcript) for each in found]
        return next((each for each in self._lifetime if is_the_same(finding, each.finding)), None)
