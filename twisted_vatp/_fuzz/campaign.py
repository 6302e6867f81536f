"""Searching for findings, and shrinking each to the shortest conversation that shows it."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from random import Random
from typing import TypeVar

from attrs import evolve

from .._wire.errors import Disconnected
from .conversation import Conversation, invent
from .target import Finding, Kind, Target

T = TypeVar("T")

SHRINK_SECONDS = 60.0
_PROGRESS_EVERY = 5.0


class Campaign:
    def __init__(self, target: Target, seed: int, progress: Callable[[str], None]) -> None:
        self.played = 0
        self._target = target
        self._random = Random(seed)
        self._progress = progress
        self._now = target.reactor.seconds

    async def run(self, seconds: float) -> AsyncIterator[Finding]:
        """The first finding of each kind. A crash or a hang ends the search."""
        found = await self._search(seconds)
        if self._target.refused_logins:
            self._progress(f"the good login was refused {self._target.refused_logins} times")
        deadline = self._now() + SHRINK_SECONDS
        broken = any(finding.fatal for finding in found)
        if broken and not self._target.process:
            self._progress("with --run 'COMMAND' we could restart the server, and shrink this")
        for finding in sorted(found, key=lambda finding: not finding.fatal):
            if self._target.process or not broken:
                self._progress(f"shrinking the {finding.kind.value} finding")
                finding = await _Shrinker(self._target, finding, deadline).shrink()
            yield finding

    async def _search(self, seconds: float) -> list[Finding]:
        target = self._target
        found: dict[Kind, Finding] = {}
        began = reported = self._now()
        while self._now() < began + seconds and not any(each.fatal for each in found.values()):
            conversation = invent(target.dialect, self._random, can_log_in=target.login is not None)
            for finding in await target.play(conversation):
                found.setdefault(finding.kind, finding)
            self.played += 1
            if self._now() >= reported + _PROGRESS_EVERY:
                reported = self._now()
                self._progress(f"{self.played} conversations so far, {len(found)} finding(s)")
        return list(found.values())


class _OutOfTime(Exception):
    pass


class _Shrinker:
    def __init__(self, target: Target, finding: Finding, deadline: float) -> None:
        self._target = target
        self._best = finding
        self._deadline = deadline

    async def shrink(self) -> Finding:
        # A server that will not start again must not cost us the finding.
        with suppress(_OutOfTime, Disconnected):
            if not await self._still_shows(self._best.conversation):
                why = f"{self._best.why} (not on a second try: earlier conversations played a part)"
                return evolve(self._best, why=why)
            if self._best.conversation.login:
                await self._still_shows(evolve(self._best.conversation, login=False))
            await _minimize(self._packets, self._try_packets)
            if len(self._packets) > 1:
                await self._try_packets([b"".join(self._packets)])
            for index in reversed(range(len(self._packets))):
                await self._shrink_packet(index)
        return self._best

    @property
    def _packets(self) -> tuple[bytes, ...]:
        return self._best.conversation.packets

    async def _shrink_packet(self, index: int) -> None:
        before, packet, after = (
            self._packets[:index],
            self._packets[index],
            self._packets[index + 1 :],
        )

        async def shows(kept: Sequence[int]) -> bool:
            return await self._try_packets([*before, bytes(kept), *after])

        await _minimize(packet, shows)

    async def _try_packets(self, packets: Sequence[bytes]) -> bool:
        shorter = evolve(self._best.conversation, packets=tuple(filter(None, packets)))
        return await self._still_shows(shorter)

    async def _still_shows(self, conversation: Conversation) -> bool:
        if self._target.reactor.seconds() > self._deadline:
            raise _OutOfTime
        for finding in await self._target.play(conversation):
            if finding.kind is self._best.kind:
                self._best = finding
                return True
        return False


async def _minimize(items: Sequence[T], shows: Callable[[Sequence[T]], Awaitable[bool]]) -> None:
    """Leave out ever smaller runs of items, for as long as what remains still shows the fault."""
    size = len(items)
    while size:
        start = 0
        while start < len(items):
            rest = [*items[:start], *items[start + size :]]
            if await shows(rest):
                items = rest
            else:
                start += size
        size = (size + 1) // 2 if size > 1 else 0
