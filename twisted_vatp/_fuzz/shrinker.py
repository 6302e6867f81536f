"""Shrinking a finding to the shortest conversation that shows it."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from attrs import evolve

from .._wire.errors import Disconnected
from .conversation import Conversation
from .target import Finding, Kind, Target

T = TypeVar("T")

_REPLAYS = 3


class _OutOfTime(Exception):
    pass


class Shrinker:
    def __init__(self, target: Target, finding: Finding) -> None:
        self._target = target
        self._best = finding
        self._deadline = float("inf")
        self._tried: set[Conversation] = set()

    async def replay(self) -> Finding:
        """The finding, and whether it repeats. A server that will not start must not cost us it."""
        with suppress(Disconnected):
            for _ in range(_REPLAYS):
                if await self._shows(self._best.conversation):
                    return evolve(self._best, repeats=True)
                if self._target.broken and not self._target.subject.process:
                    break
            return evolve(self._best, repeats=False)
        return self._best

    async def shrink(self, seconds: float) -> Finding:
        self._deadline = self._target.subject.reactor.seconds() + seconds
        with suppress(_OutOfTime, Disconnected):
            await self._try(evolve(self._best.conversation, leaves=False))
            await self._try(evolve(self._best.conversation, login=False))
            await _minimize(self._packets, self._try_packets)
            if len(self._packets) > 1:
                await self._try_packets([b"".join(self._packets)])
            for index in reversed(range(len(self._packets))):
                await self._shrink_packet(index)
        return evolve(self._best, repeats=True)

    @property
    def _packets(self) -> tuple[bytes, ...]:
        return self._best.conversation.packets

    async def _shrink_packet(self, index: int) -> None:
        before, after = self._packets[:index], self._packets[index + 1 :]

        async def shows(kept: Sequence[int]) -> bool:
            return await self._try_packets([*before, bytes(kept), *after])

        await _minimize(self._packets[index], shows)

    async def _try_packets(self, packets: Sequence[bytes]) -> bool:
        return await self._try(
            evolve(self._best.conversation, packets=tuple(filter(None, packets)))
        )

    async def _try(self, conversation: Conversation) -> bool:
        target = self._target
        if target.subject.reactor.seconds() > self._deadline or (
            target.broken and not target.subject.process
        ):
            raise _OutOfTime
        if conversation == self._best.conversation or conversation in self._tried:
            return False
        self._tried.add(conversation)
        best = self._best
        # A race shows by luck, and the shorter the conversation the more luck it takes.
        if await self._shows(conversation) and (
            not conversation.leaves or await self._shows(conversation)
        ):
            return True
        self._best = best
        return False

    async def _shows(self, conversation: Conversation) -> bool:
        findings = await self._target.play(conversation)
        if self._target.subject.process and any(each.kind is Kind.CLOSES for each in findings):
            findings = await self._target.play(conversation)  # it may just have been worn out
        for finding in findings:
            if finding.is_like(self._best):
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
