"""A conversation as a scenario, and the judges that read it."""

from __future__ import annotations

import re
from collections.abc import Iterator

from attrs import evolve

from ..._support.timing import sleep
from ..check.assessment import assess
from ..history.events import GaveUp, Health
from ..judges import access, breakdown, wire, wording
from ..judges.case import Case, Judge
from ..judges.judgement import Judgement, Verdict, failed
from ..judges.roster import MAY_BE_ADMIN
from ..probe.clients import PlayedClient
from ..probe.player import Player
from .conversation import Conversation, with_token

CRASH, HANG, CLOSES = "crash", "hang", "accepts-and-closes"
GRAMMAR, NO_LOGIN = "grammar", "obeyed-without-login"

_KINDS = {Health.DEAD: CRASH, Health.FROZEN: HANG, Health.CLOSING: CLOSES}
_BETWEEN_PACKETS = 0.005
_LAST_WORDS = 0.1


async def converse(conversation: Conversation, player: Player) -> None:
    login = player.admin.login if conversation.login else None
    guesses = conversation.guesses(player.dialect)
    client = PlayedClient("fuzzer", login, enters=bool(login), guesses=guesses)
    player.clients.got_in.pop(login, None)  # A throttle may pass.
    if await player.enter(client):
        await _send(conversation, player, client)
    await player.examine()


async def _send(conversation: Conversation, player: Player, client: PlayedClient) -> None:
    probe = player.clients.probe_of(client)
    assert probe
    replies = probe.connection.items["server"]
    token = next(filter(None, (getattr(each.message, "token", None) for each in replies)), None)
    packets = [with_token(player.dialect, p, token) if token else p for p in conversation.packets]
    last = packets.pop() if conversation.leaves and packets else b""
    for packet in packets:
        if probe.is_open:
            known = len(replies)
            probe.send(packet)
            await player.recorder.until(lambda: len(replies) > known, _BETWEEN_PACKETS)  # noqa: B023
    if conversation.leaves:
        probe.send_and_close(last)
        await sleep(player.server.reactor, _LAST_WORDS / 2)
    elif not player.server.habits.closes_after_us:
        await player.clients.leave(client, _LAST_WORDS)
    elif not await player.clients.leave(client, 3 * player.server.timeout):
        player.recorder.record(GaveUp, probe.connection.number)


def findings_in(case: Case) -> list[Judgement]:
    """Each has one of the fuzzer's kinds in place of a check."""
    return [*_of_the_grammar(case), *_of_access(case), *_of_the_health(case)]


def _of_the_grammar(case: Case) -> Iterator[Judgement]:
    for each in _failures(case, wire.ends, wire.strays, wording.unreadable)[:1]:
        keyword = re.split(rb"[^A-Za-z]", (each.replies or ())[0].data, maxsplit=1)[0][:12]
        yield evolve(
            each, check=GRAMMAR, cause=(GRAMMAR, keyword if each.needs_a_whole_table else None)
        )


def _of_access(case: Case) -> Iterator[Judgement]:
    admins = {each.connection for each in case.roster.logins if case.sender(each) in MAY_BE_ADMIN}
    for each in _failures(case, access.breaches, access.stray_successes):
        if each.exchange and each.exchange.connection not in admins:
            yield evolve(each, check=NO_LOGIN, cause=None)
            return


def _of_the_health(case: Case) -> Iterator[Judgement]:
    for each in breakdown.breakdown(case):
        assert each.breakdown
        yield evolve(each, check=_KINDS[each.breakdown.health])
        return
    for event in case.events(GaveUp):
        connection = case.transcript.connections[event.connection]
        if connection.closed_by == "client" and connection.closed < event.time:
            why = "the server neither finished nor closed the connection"
            yield evolve(failed(why), check=HANG)
            return


def _failures(case: Case, *judges: Judge) -> list[Judgement]:
    return [e for e in assess(case, judges) if e.is_finding and e.verdict is Verdict.FAIL]
