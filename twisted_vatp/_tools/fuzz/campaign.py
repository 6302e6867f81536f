"""Searching for findings, and telling a new one from those that are known."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from random import Random

from attrs import evolve

from ..._protocol.errors import Disconnected
from .conversation import Conversation
from .invention import classics, invent
from .shrinker import Shrinker
from .target import Finding, Kind, Target

SHRINK_SECONDS = 60.0
_SECONDS_EACH = 10.0
_MOST_OF_A_KIND = 5
_PROGRESS_EVERY = 5.0


class Campaign:
    def __init__(self, target: Target, seed: int) -> None:
        self.played = 0
        self._target = target
        self._server = target.server
        self._random = Random(seed)
        self._now = target.server.reactor.seconds
        self._known: list[Finding] = []
        self._shrinking = 0.0

    async def run(self, seconds: float) -> AsyncIterator[Finding]:
        """Each distinct finding. One that breaks a server that we cannot restart is the last."""
        target, progress = self._target, self._server.progress
        began = reported = self._now()
        for conversation in self._conversations():
            if self._now() - began - min(self._shrinking, SHRINK_SECONDS) >= seconds:
                break
            try:
                findings = await target.play(conversation)
            except Disconnected as error:
                progress(str(error))
                break
            self.played += 1
            for finding in findings:
                if not self._is_known(finding) and (studied := await self._study(finding)):
                    self._known.append(studied)
                    yield studied
            if target.broken and not self._server.process:
                progress("with --run 'COMMAND' we could restart the server, shrink this, and go on")
                break
            if self._now() >= reported + _PROGRESS_EVERY:
                reported = self._now()
                progress(f"{self.played} conversations so far, {len(self._known)} finding(s)")
        if target.refused_logins:
            progress(f"the good login was refused {target.refused_logins} times")

    def _conversations(self) -> Iterator[Conversation]:
        dialect, can_log_in = self._target.dialect, self._target.login is not None
        yield from classics(dialect, self._server.url.user, can_log_in=can_log_in)
        while True:
            yield invent(dialect, self._random, can_log_in=can_log_in)

    def _is_known(self, finding: Finding) -> bool:
        if sum(known.kind is finding.kind for known in self._known) >= _MOST_OF_A_KIND:
            return True
        return any(finding.is_like(known) and _one_cause(known, finding) for known in self._known)

    async def _study(self, finding: Finding) -> Finding | None:
        """Replay and shrink it. None if it then turns out to be known."""
        if self._target.broken and not self._server.process:
            return finding
        began, shrinker = self._now(), Shrinker(self._target, finding)
        self._server.progress(f"replaying and shrinking a finding: {finding.kind.value}")
        finding = await shrinker.replay()
        if finding.repeats:
            finding = await shrinker.shrink(min(_SECONDS_EACH, SHRINK_SECONDS - self._shrinking))
        elif finding.kind is Kind.CLOSES:
            finding = evolve(finding, conversation=Conversation(False, ()))  # no one is to blame
        self._shrinking += self._now() - began
        alike = [known for known in self._known if finding.is_like(known)]
        if alike and not finding.repeats:
            return None
        same = (
            k for k in alike if _one_cause(k, finding) or (k.repeats and _one_cause(finding, k))
        )
        return None if any(same) else finding


def _one_cause(known: Finding, new: Finding) -> bool:
    """Two crashes by one signal may have two causes; but every SIGPIPE has the same."""
    if known.kind in (Kind.CLOSES, Kind.GRAMMAR) or known.symptom.endswith("SIGPIPE"):
        return True
    cause = known.conversation
    if known.kind is Kind.NO_LOGIN:  # what opened the door, and not what came through it
        cause = evolve(cause, packets=tuple(b"".join(cause.packets).splitlines(keepends=True)[:-1]))
    return bool(known.repeats) and new.conversation.holds(cause)
