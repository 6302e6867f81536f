"""Playing one conversation against the server, and judging what happened."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum

from attrs import evolve, frozen

from ..._protocol.errors import Disconnected, LoginFailed, TimedOut
from ..._protocol.logins import possible_logins
from ..._protocol.messages import Login, Request
from ..._support.timing import sleep
from ..check.evidence import Evidence
from ..history import events
from ..judges import access, judge, service, wire
from ..judges.judgement import Failure, Judgement, Verdict
from ..judges.roster import KnownLogins
from ..probe.clients import PlayedClient
from ..probe.player import BrokeDown, Player, Settings
from ..probe.server import ServerUnderTest
from .conversation import Conversation, with_token

_BETWEEN_PACKETS = 0.005
_LAST_WORDS = 0.1


class Kind(Enum):
    CRASH = "crash"
    HANG = "hang"
    CLOSES = "accepts-and-closes"
    GRAMMAR = "grammar"
    NO_LOGIN = "obeyed-without-login"


_KIND_OF = {Failure.DIED: Kind.CRASH, Failure.FROZE: Kind.HANG, Failure.CLOSES: Kind.CLOSES}


@frozen
class Finding:
    kind: Kind
    why: str
    conversation: Conversation
    symptom: str = ""
    """What tells it from other findings of its kind, such as the signal."""
    repeats: bool | None = None
    """None if we could not try."""
    past: tuple[Conversation, ...] = ()
    """What the server had been through since its start."""

    @property
    def fatal(self) -> bool:
        return self.kind in (Kind.CRASH, Kind.HANG, Kind.CLOSES)

    def is_like(self, other: Finding) -> bool:
        return (self.kind, self.symptom) == (other.kind, other.symptom)


class Target:
    """Each conversation is judged in a history of its own, which begins with a healthy visit."""

    def __init__(self, server: ServerUnderTest) -> None:
        self.server = server
        self.dialect = server.url.dialect
        self.login: Request | None = None
        self.refused_logins = 0
        self.broken = False
        self._visit: Sequence[events.Event] = ()
        self._past: list[Conversation] = []
        self._connections = 0
        self._closes_after_us = False

    async def prepare(self) -> Finding | None:
        """Learn how the server behaves when all is well. Raises if it cannot be reached."""
        url = self.server.url
        await self.server.start()
        await sleep(self.server.reactor, _LAST_WORDS)
        has_an_account = url.password is not None
        logins = possible_logins(url.dialect, url.user, url.password) if has_an_account else [None]
        for self.login in logins:
            player = self._new_player()
            try:
                is_in = await self._pay_a_visit(player)
            except BrokeDown:
                return self._first_breakdown(player)
            finally:
                await player.finish(())
            if is_in:
                self._visit = player.transcript.events
                return None
        raise LoginFailed("login failed: the server does not take the URL's credentials")

    def _new_player(self) -> Player:
        admin = self.login if isinstance(self.login, Login) else None
        player = Player(self.server, Settings(KnownLogins(admin)), self._visit)
        player.mark = "fuzz"
        return player

    async def _pay_a_visit(self, player: Player) -> bool:
        """Return whether the login works, if there is one."""
        client = PlayedClient("visitor", self.login, enters=bool(self.login))
        is_in = await player.enter(client)
        self._closes_after_us = await player.clients.leave(client, self.server.timeout)
        await player.examine()
        asked = [each for each in player.transcript.exchanges if each.needs_a_reply]
        if asked and not any(each.received for each in asked):
            raise TimedOut(f"{self.server.url} does not answer in {self.dialect.name}")
        return bool(is_in) or not self.login

    def _first_breakdown(self, player: Player) -> Finding:
        has_logged_in = any(each.kind is Login for each in player.transcript.exchanges)
        *_, finding = self._findings(player, Conversation(has_logged_in, ()))
        if finding.kind is Kind.CLOSES:
            raise Disconnected(f"{self.server.url} accepts each connection and closes it at once")
        return finding

    async def play(self, conversation: Conversation) -> list[Finding]:
        """Raises Disconnected if the server must start again, and does not."""
        if self.server.process and (self.broken or (conversation.earlier and self._past)):
            await self.server.restart()
            self._past, self._connections = [], 0
        for at, earlier in enumerate(conversation.earlier):
            if fatal := [each for each in await self._play_one(earlier) if each.fatal]:
                enough = evolve(earlier, earlier=conversation.earlier[:at])
                return [evolve(each, conversation=enough) for each in fatal]
        return await self._play_one(conversation)

    async def _play_one(self, conversation: Conversation) -> list[Finding]:
        player, has_ended = self._new_player(), True
        known = len(player.transcript.connections)
        with suppress(BrokeDown):
            has_ended = await self._converse(player, conversation)
            await player.examine()
        findings = list(self._findings(player, conversation))
        await player.finish(())
        if not (has_ended or any(each.fatal for each in findings)):
            why = "the server neither finished nor closed the connection"
            findings.append(Finding(Kind.HANG, why, conversation))
        findings = [evolve(each, past=tuple(self._past)) for each in findings]
        self.broken = any(each.fatal for each in findings)
        self._past.append(evolve(conversation, earlier=()))
        self._connections += len(player.transcript.connections) - known
        return findings

    async def _converse(self, player: Player, conversation: Conversation) -> bool:
        """Return whether the connection ended as it does when all is well."""
        login = self.login if conversation.login else None
        guesses = conversation.guesses(self.dialect)
        client = PlayedClient("fuzzer", login, enters=bool(login), guesses=guesses)
        await player.enter(client)
        if not (probe := player.clients.probe_of(client)):
            self.refused_logins += not (guesses or player.can_enter(client))
            return True
        replies = probe.connection.items[events.Kind.SERVER]
        token = next(filter(None, (getattr(e.message, "token", None) for e in replies)), None)
        packets = [with_token(self.dialect, p, token) if token else p for p in conversation.packets]
        last = packets.pop() if conversation.leaves and packets else b""
        for packet in packets:
            if probe.is_open:
                probe.send(packet)
                await _let_it_answer(player, replies)
        if conversation.leaves:
            probe.send_and_close(last)
            await sleep(self.server.reactor, _LAST_WORDS / 2)
            return True
        patience = 3 * self.server.timeout if self._closes_after_us else _LAST_WORDS
        return await player.clients.leave(client, patience) or not self._closes_after_us

    def _findings(self, player: Player, conversation: Conversation) -> Iterator[Finding]:
        case, evidence = player.case(), Evidence.of([player])

        def finding(kind: Kind, judgement: Judgement, symptom: str = "") -> Finding:
            seen = judgement.received if judgement.failure is None else None
            why = evidence.sentence(judgement.why) or ""
            why += f": it sent {evidence.packets(seen[-1:])}" if seen else ""
            return Finding(kind, why, conversation, symptom)

        for each in _failures(judge(case, [wire.ends, wire.unreadable]))[:1]:
            keyword = re.split(rb"[^A-Za-z]", (each.received or [b""])[0], maxsplit=1)[0]
            yield finding(Kind.GRAMMAR, each, keyword[:12].decode() * (each.check == "wording"))
        if not conversation.login:
            for each in _failures(judge(case, [access.breaches, access.stray_successes]))[:1]:
                yield finding(Kind.NO_LOGIN, each)
        for each in service.breakdown(case):
            kind = _KIND_OF[each.failure or Failure.DIED]
            if kind is Kind.CLOSES:
                count = self._connections + len(case.connections)
                each = evolve(each, why=f"after {count} connections it closes each new one at once")
            symptom = each.place or each.signal or "all" * (kind is Kind.HANG)
            yield finding(kind, each, symptom)


def _failures(judgements: list[Judgement]) -> list[Judgement]:
    return [each for each in judgements if each.verdict is Verdict.FAIL]


async def _let_it_answer(player: Player, replies: Sequence[object]) -> None:
    known = len(replies)
    await player.recorder.until(lambda: len(replies) > known, _BETWEEN_PACKETS)
