"""Trying a finding again: does it repeat, with which steps, and with its check alone?"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from attrs import define

from ..judges.judgement import Judgement, Verdict
from ..probe.player import PlayedStep, Scenario, Settings
from ..probe.replay import CannotReplay, Proof, Replay, shrink
from ..probe.server import ServerUnderTest
from .assessment import assess

_LAST_STEPS = (1, 4, 16, 64)
_MOST_STEPS_TO_SHRINK = 128
_TO_SHRINK = 6.0


@define(eq=False)
class Sighting:
    """A finding, the steps that led to it, and what became of it when it was tried again."""

    finding: Judgement
    settings: Settings
    steps: Sequence[PlayedStep]
    scenario: Scenario | None
    """The one during which it was seen, if that is known."""
    repeats: bool | None = None
    """None means that it was not tried to the end."""
    proof: Proof | None = None
    """The shortest, if it was on a fresh server."""

    async def confirm(
        self, server: ServerUnderTest, scenarios: Sequence[Scenario], seconds: float
    ) -> None:
        """``scenarios`` are those of its check. They adapt to the server as mere steps cannot."""
        # A few steps do not prove a guessed row, as the whole run has done.
        replay = Replay(server, self.settings, partial(assess, asks=False), self.finding)
        replay.allow(seconds)
        is_decided = False
        with suppress(CannotReplay):
            quick = [each.play for each in self.steps if not each.waits_for_a_reading]
            for count in dict.fromkeys(min(each, len(quick)) for each in _LAST_STEPS):
                if not server.process or await replay.shows(quick[len(quick) - count :]):
                    break
            if not (replay.proof or await replay.shows(scenarios)):
                # A server that is not fresh may only be in another state.
                verdicts = {e.verdict for e in replay.judgements if e.check == self.finding.check}
                is_decided = bool(server.process) or Verdict.PASS in verdicts
                if server.process and not self.finding.is_repeated:
                    await replay.shows([each.play for each in self.steps])
            if server.process and replay.proof:
                await _shrink(replay, replay.proof.steps, self.settings.interval or 0)
        if replay.proof:
            self.repeats, self.proof = True, replay.proof if server.process else None
            self.finding = replay.proof.finding if self.finding.breakdown else self.finding
        elif is_decided:
            self.repeats = False

    async def is_shown_by(
        self,
        server: ServerUnderTest,
        settings: Settings,
        scenarios: Sequence[Scenario],
        seconds: float,
    ) -> bool:
        if self.repeats is False:
            return False
        replay = Replay(server, settings, assess, self.finding)
        replay.allow(seconds)
        with suppress(CannotReplay):
            return await replay.shows(scenarios)
        return False


async def _shrink(replay: Replay, steps: Sequence[PlayedStep], interval: float) -> None:
    waits = sum(each.waits_for_a_reading for each in steps)
    if len(steps) <= _MOST_STEPS_TO_SHRINK and waits * interval < _TO_SHRINK / 2:
        replay.allow(_TO_SHRINK)
        await shrink([each.play for each in steps], replay.shows)
