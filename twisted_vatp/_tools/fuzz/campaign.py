"""Searching for findings, shrinking each, and telling a new one from those that are known."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from random import Random
from typing import Any

from attrs import evolve, frozen

from ..._protocol.errors import Disconnected, LoginFailed, TimedOut
from ..._protocol.logins import possible_logins
from ..._protocol.messages import Login
from ..check.evidence import Evidence
from ..judges.case import Case
from ..judges.judgement import Judgement
from ..judges.roster import KnownLogins
from ..probe.clients import PlayedClient
from ..probe.player import BrokeDown, Player, Scenario, Settings
from ..probe.replay import CannotReplay, Replay, shrink
from ..probe.server import ServerUnderTest
from .conversation import Conversation
from .invention import classics, invent
from .playing import CLOSES, GRAMMAR, NO_LOGIN, converse, findings_in

_TO_SHRINK_ALL = 60.0
_TO_SHRINK_EACH = 10.0
_TO_REPLAY = 300.0
_REPLAYS = 3
_MOST_OF_A_KIND = 5
_PROGRESS_EVERY = 5.0


@frozen
class Counterexample:
    """A finding, and the conversation that shows it."""

    finding: Judgement
    why: str
    """With no secret in it."""
    conversation: Conversation
    repeats: bool | None = None
    """None if we could not try."""

    @property
    def kind(self) -> str:
        return self.finding.check


class Campaign:
    def __init__(self, server: ServerUnderTest) -> None:
        self.played = 0
        self._server = server
        self._now = server.reactor.seconds
        self._settings = Settings(KnownLogins())
        self._known: list[Counterexample] = []
        self._past: list[Conversation] = []
        """What the server has been through since its start."""
        self._refused_logins = 0

    async def prepare(self) -> Counterexample | None:
        """Learn how the server behaves when all is well. Raises if it cannot be reached."""
        server, url = self._server, self._server.url
        await server.start()
        has_an_account = url.password is not None
        for login in (
            possible_logins(url.dialect, url.user, url.password) if has_an_account else [None]
        ):
            admin = login if isinstance(login, Login) else None
            self._settings = Settings(KnownLogins(admin))
            player = Player(server, self._settings)
            found = await self._findings(player, [_visit], Conversation(bool(admin), ()))
            if server.has_broken_down and found[-1].finding.check == CLOSES:
                raise Disconnected(f"{url} accepts each connection and closes it at once")
            if server.has_broken_down:
                return found[-1]
            if server.habits.asked and not server.habits.answered:
                raise TimedOut(f"{url} does not answer in {url.dialect.name}")
            if not admin or player.can_enter(player.admin):
                return None
        raise LoginFailed("login failed: the server does not take the URL's credentials")

    async def play(self, conversation: Conversation) -> list[Counterexample]:
        """Raises Disconnected if the server must start again, and does not."""
        if self._server.process and self._server.has_broken_down:
            await self._server.restart()
            self._past = []
        player = Player(self._server, self._settings)
        found = await self._findings(player, _scenarios(conversation), conversation)
        self._refused_logins += conversation.login and not player.can_enter(player.admin)
        self._past.append(conversation)
        return found

    async def _findings(
        self, player: Player, scenarios: Sequence[Scenario], conversation: Conversation
    ) -> list[Counterexample]:
        try:
            with suppress(BrokeDown):
                for scenario in scenarios:
                    await scenario(player)
            case = player.case()
            return [_described(each, case, conversation) for each in findings_in(case)]
        finally:
            await player.clients.close()

    async def run(self, seed: int, seconds: float) -> AsyncIterator[Counterexample]:
        """Each distinct finding. One that breaks a server that we cannot restart is the last."""
        server, shrinking = self._server, 0.0
        began = reported = self._now()
        for conversation in self._conversations(Random(seed)):
            if self._now() - began - min(shrinking, _TO_SHRINK_ALL) >= seconds:
                break
            try:
                found = await self.play(conversation)
            except Disconnected as error:
                server.progress(str(error))
                break
            self.played += 1
            for each in (each for each in found if not self._is_known(each)):
                start = self._now()
                each = await self._study(each, min(_TO_SHRINK_EACH, _TO_SHRINK_ALL - shrinking))
                shrinking += self._now() - start
                if not self._turns_out_known(each):
                    self._known.append(each)
                    yield each
            if server.has_broken_down and not server.process:
                server.progress(
                    "with --run 'COMMAND' we could restart the server, shrink this, and go on"
                )
                break
            if self._now() >= reported + _PROGRESS_EVERY:
                reported = self._now()
                server.progress(
                    f"{self.played} conversations so far, {len(self._known)} finding(s)"
                )
        if self._refused_logins:
            server.progress(f"the good login was refused {self._refused_logins} times")

    def _conversations(self, random: Random) -> Iterator[Conversation]:
        url, can_log_in = self._server.url, self._settings.accounts.admin is not None
        yield from classics(url.dialect, url.user, can_log_in=can_log_in)
        while True:
            yield invent(url.dialect, random, can_log_in=can_log_in)

    def _alike(self, new: Counterexample) -> list[Counterexample]:
        return [each for each in self._known if each.finding.symptom == new.finding.symptom]

    def _is_known(self, new: Counterexample) -> bool:
        count = sum(each.finding.check == new.finding.check for each in self._known)
        return count >= _MOST_OF_A_KIND or any(_one_cause(each, new) for each in self._alike(new))

    def _turns_out_known(self, new: Counterexample) -> bool:
        return any(
            not new.repeats or _one_cause(each, new) or (each.repeats and _one_cause(new, each))
            for each in self._alike(new)
        )

    async def _study(self, found: Counterexample, seconds: float) -> Counterexample:
        """Replay and shrink it. A server that will not start must not cost us the finding."""
        best, past = found, self._past[:-1]
        replay = Replay(self._server, self._settings, findings_in, found.finding)

        def shortest_so_far() -> Conversation:
            return best.conversation

        async def shows(conversation: Conversation) -> bool:
            nonlocal best
            # A race shows by luck, and the shorter the conversation the more luck it takes.
            for _ in range(2 if conversation.leaves and best.repeats else 1):
                if not await replay.shows(_scenarios(conversation)):
                    return False
            assert replay.proof
            *earlier, last = [*conversation.earlier, conversation][: replay.proof.needed]
            shortest = evolve(last, earlier=tuple(earlier))
            best = _described(replay.proof.finding, replay.proof.case, shortest, repeats=True)
            return True

        with suppress(CannotReplay, Disconnected):
            self._server.progress(f"replaying and shrinking a finding: {found.finding.check}")
            replay.allow(_TO_REPLAY)
            for earlier in [()] * _REPLAYS + (self._pasts(past) if found.finding.breakdown else []):
                if await shows(evolve(found.conversation, earlier=earlier)):
                    replay.allow(seconds)
                    await _shrink(shortest_so_far, shows)
                    break
            else:
                blameless = Conversation(False, ()) if found.finding.check == CLOSES else None
                best = evolve(found, repeats=False, conversation=blameless or found.conversation)
        self._past = [] if self._server.process else self._past
        return best

    def _pasts(self, past: list[Conversation]) -> list[tuple[Conversation, ...]]:
        """What may have worn the server out: mere connections, or logins, or all that was sent."""
        logins = (False, True) if self._settings.accounts.admin else (False,)
        plain = [(Conversation(login, ()),) * (len(past) + 1) for login in logins]
        return [*plain, tuple(past)] if past else []


def _described(
    finding: Judgement, case: Case, conversation: Conversation, repeats: bool | None = None
) -> Counterexample:
    evidence, seen = Evidence(case.dialect, [case]), None if finding.breakdown else finding.replies
    sent = f": it sent {evidence.items(seen[-1:])}" if seen else ""
    return Counterexample(finding, f"{evidence.sentence(finding.why)}{sent}", conversation, repeats)


async def _visit(player: Player) -> None:
    login = player.admin.login
    client = PlayedClient("visitor", login, enters=bool(login))
    await player.enter(client)
    player.server.habits.closes_after_us = await player.clients.leave(client, player.server.timeout)
    await player.examine()


def _scenarios(conversation: Conversation) -> list[Scenario]:
    return [partial(converse, each) for each in (*conversation.earlier, conversation)]


async def _shrink(
    best: Callable[[], Conversation], shows: Callable[[Conversation], Awaitable[bool]]
) -> None:
    tried: set[Conversation] = set()

    async def attempt(**changes: Any) -> bool:
        conversation = evolve(best(), **changes)
        is_new = conversation != best() and conversation not in tried
        tried.add(conversation)
        return is_new and await shows(conversation)

    def with_packets(packets: Sequence[bytes]) -> Awaitable[bool]:
        return attempt(packets=tuple(filter(None, packets)))

    async def shrink_a_packet(
        before: Sequence[bytes], packet: bytes, after: Sequence[bytes]
    ) -> None:
        await shrink(packet, lambda kept: with_packets([*before, bytes(kept), *after]))

    await attempt(leaves=False)
    await attempt(login=False)
    if len(set(best().earlier)) > 1:
        await shrink(best().earlier, lambda earlier: attempt(earlier=tuple(earlier)))
    await shrink(best().packets, with_packets)
    await with_packets([b"".join(best().packets)])
    for at in reversed(range(len(best().packets))):
        if at < len(packets := best().packets):
            await shrink_a_packet(packets[:at], packets[at], packets[at + 1 :])


def _one_cause(known: Counterexample, new: Counterexample) -> bool:
    """Two crashes by one signal may have two causes; but every SIGPIPE has the same."""
    finding, cause = known.finding, known.conversation
    exit = finding.breakdown and finding.breakdown.exit
    if finding.check in (CLOSES, GRAMMAR) or (exit and exit.signal == "SIGPIPE"):
        return True
    if finding.check == NO_LOGIN:  # The cause is what came before the request that was obeyed.
        cause = evolve(cause, packets=tuple(b"".join(cause.packets).splitlines(keepends=True)[:-1]))
    return bool(known.repeats) and new.conversation.holds(cause)
