"""Showing a finding again, with as few steps as will do."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from attrs import evolve, frozen
from twisted.internet import defer

from ..._support.timing import as_deferred
from ..history.events import TimedEvent
from ..judges.case import Case
from ..judges.judgement import Judgement
from .player import BrokeDown, PlayedStep, Player, Scenario, Settings
from .server import ServerUnderTest

T = TypeVar("T")

_WORTH_A_LOOK = 0.2  # After a step of so many seconds, it pays to see if the finding has shown.
_TO_DIE = 0.05


class CannotReplay(Exception):
    """The time is up, or the server is down. So nothing is known."""


@frozen
class Proof:
    """A finding that came again."""

    finding: Judgement
    needed: int
    """How many of the scenarios were played until then."""
    steps: Sequence[PlayedStep]
    case: Case
    events: Sequence[TimedEvent]
    """Those of the case, up to where it was judged."""


class Replay:
    """With ``--run``, each try gets a fresh server."""

    def __init__(
        self,
        server: ServerUnderTest,
        settings: Settings,
        judge: Callable[[Case], list[Judgement]],
        finding: Judgement,
    ) -> None:
        self.proof: Proof | None = None
        """That of the last try that showed it."""
        self.judgements: list[Judgement] = []
        """Those of the last try."""
        self._server = server
        self._settings = evolve(settings, hurries=True)
        self._judge = judge
        self._finding = finding
        self._deadline = 0.0

    def allow(self, seconds: float) -> None:
        self._deadline = self._server.reactor.seconds() + seconds

    @property
    def seconds_left(self) -> float:
        return float(self._deadline - self._server.reactor.seconds())

    async def shows(self, scenarios: Sequence[Scenario]) -> bool:
        """Raises CannotReplay, or Disconnected if the server does not start again."""
        server = self._server
        if self.seconds_left <= 0 or (server.has_broken_down and not server.process):
            raise CannotReplay
        if server.process:
            await server.restart()
        player = Player(server, self._settings)
        playing = as_deferred(self._play(player, scenarios))
        try:
            proof = await playing.addTimeout(max(0, self.seconds_left), server.reactor)
        except defer.TimeoutError:
            raise CannotReplay from None
        finally:
            await player.clients.close()
        self.proof = proof or self.proof
        return proof is not None

    async def _play(self, player: Player, scenarios: Sequence[Scenario]) -> Proof | None:
        needed, steps, now = 0, player.steps, self._server.reactor.seconds
        with suppress(BrokeDown):
            for scenario in scenarios:
                needed, began = needed + 1, now()
                await scenario(player)
                if now() - began > _WORTH_A_LOOK and self._found_in(player.case()):
                    break
            if self._finding.breakdown:
                steps = [*steps]
                await player.pause(_TO_DIE)
                await player.examine()
        found = self._found_in(case := player.end())
        return Proof(found, needed, steps, case, [*player.transcript.events]) if found else None

    def _found_in(self, case: Case) -> Judgement | None:
        self.judgements, symptom = self._judge(case), self._finding.symptom
        return next((e for e in self.judgements if e.is_finding and e.symptom == symptom), None)


async def shrink(
    items: Sequence[T], shows: Callable[[Sequence[T]], Awaitable[bool]]
) -> Sequence[T]:
    """Leave out ever smaller runs of items, for as long as the rest still shows a fault."""
    size = len(items)
    while size:
        start = 0
        while start < len(items):
            rest = [*items[:start], *items[start + size :]]
            if await shows(rest):
                items = rest
            else:
                start += size
        size = (min(size, len(items)) + 1) // 2 if size > 1 else 0
    return items
