"""Shrinking a finding to the shortest conversation that shows it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from attrs import evolve

from ..._protocol.errors import Disconnected
from ..probe.replay import shrink
from .conversation import Conversation
from .target import Finding, Target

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
                if self._target.broken and not self._target.server.process:
                    break
            if self._best.fatal and self._target.server.process:
                for earlier in self._pasts():
                    if await self._shows(evolve(self._best.conversation, earlier=earlier)):
                        return evolve(self._best, repeats=True)
            return evolve(self._best, repeats=False)
        return self._best

    def _pasts(self) -> list[tuple[Conversation, ...]]:
        """What may have worn the server out: mere connections, or logins, or all that was sent."""
        past = self._best.past
        plain = [(Conversation(login, ()),) * (len(past) + 1) for login in (False, True)]
        return [*plain[: 2 if self._target.login else 1], past] if past else []

    async def shrink(self, seconds: float) -> Finding:
        self._deadline = self._target.server.reactor.seconds() + seconds
        with suppress(_OutOfTime, Disconnected):
            await self._try(evolve(self._best.conversation, leaves=False))
            await self._try(evolve(self._best.conversation, login=False))
            if len(set(earlier := self._best.conversation.earlier)) > 1:
                await shrink(earlier, self._try_earlier)
            await shrink(self._packets, self._try_packets)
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

        await shrink(self._packets[index], shows)

    async def _try_earlier(self, earlier: Sequence[Conversation]) -> bool:
        return await self._try(evolve(self._best.conversation, earlier=tuple(earlier)))

    async def _try_packets(self, packets: Sequence[bytes]) -> bool:
        return await self._try(
            evolve(self._best.conversation, packets=tuple(filter(None, packets)))
        )

    async def _try(self, conversation: Conversation) -> bool:
        target = self._target
        if target.server.reactor.seconds() > self._deadline or (
            target.broken and not target.server.process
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
        is_worn = not conversation.earlier and any(each.fatal and each.past for each in findings)
        if is_worn and self._target.server.process:
            findings = await self._target.play(conversation)  # This time the server is fresh.
        for finding in findings:
            if finding.is_like(self._best):
                self._best = finding
                return True
        return False
