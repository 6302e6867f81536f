"""Clients that come and go among each other.

Each client has a short script, and chance decides whose turn it is. The judges hold all that
happens to one model of who is there, so no order is written by hand for any one bug.
"""

from __future__ import annotations

from collections import deque
from enum import Enum, auto
from functools import partial
from random import Random

from ...._protocol import messages as m
from ...._protocol.logins import login_sequence, steps_before
from ...judges import service, wire
from ...judges.judgement import Verdict
from ...judges.roster import ClientKind
from ...judges.situations import Variation
from ...probe.clients import PlayedClient
from ...probe.forgery import with_secret
from ...probe.player import Asked, Player, Scenario, observers_login
from .common import commands, lasting_commands, offer, stranger
from .secrets import HOLDER

_ROUNDS = 12
_CLIENTS_IN_A_ROUND = 8
_MOST_AT_A_TIME = 4
_MOST_TURNS_TO_WAIT = 4
_SHARE_OF_HALVES = 0.15
_SHARE_OF_EARLY_LEAVERS = 0.1
_SHARE_OF_AUDITS = 0.7


class _Plan(Enum):
    """How a client logs in."""

    NOT_AT_ALL = auto()
    AS_AN_OBSERVER = auto()
    AS_AN_ADMIN = auto()
    TWICE = auto()
    AS_AN_ADMIN_AND_THEN_AN_OBSERVER = auto()
    WITH_AN_EMPTY_PASSWORD = auto()


_WEIGHTS = dict(zip(_Plan, [3, 4, 3, 2, 1, 2], strict=True))
_ADMINS = (_Plan.AS_AN_ADMIN, _Plan.TWICE)
_WITH_NO_RIGHTS = (_Plan.NOT_AT_ALL, _Plan.AS_AN_OBSERVER, _Plan.WITH_AN_EMPTY_PASSWORD)


async def _play_a_round(seed: int, player: Player) -> None:
    if not player.transcript.exchanges:
        await _show_who_is_refused(player)
    splits = {e.verdict for e in wire.packets(player.case()) if e.about is Variation.SPLIT}
    halves = splits - {Verdict.SKIPPED} == {Verdict.PASS}
    random = Random(seed)
    await player.leave_all()
    waiting = [_script(player, random, n, halves=halves) for n in range(_CLIENTS_IN_A_ROUND)]
    present: list[deque[Scenario]] = []
    while waiting or present:
        has_room = len(present) < min(_MOST_AT_A_TIME, player.clients.room)
        if waiting and has_room and random.random() < 1 / (1 + len(present) / 2):
            present.append(script := waiting.pop())
        else:
            script = random.choice(present)
        await script.popleft()(player)
        if not script:
            present.remove(script)
    await player.examine()
    player.is_confused = any(service.neglect(player.case()))


async def _show_who_is_refused(player: Player) -> None:
    """Only then is a later breach known to come from the company."""
    for client in filter(player.can_enter, [stranger(), player.observer]):
        for request in _tries(player, Random(0), is_admin=False):
            await player.ask(client, request)


ROUNDS: list[Scenario] = [partial(_play_a_round, seed) for seed in range(_ROUNDS)]


def _script(player: Player, random: Random, number: int, *, halves: bool) -> deque[Scenario]:
    logins = _logins(player, number)
    (plan,) = random.choices([*logins], [_WEIGHTS[each] for each in logins])
    client = PlayedClient(
        plan,
        enters=False,
        number=1 + number,
        guesses=plan is _Plan.WITH_AN_EMPTY_PASSWORD,
        shares_its_name=True,
        tries_again=False,
    )
    steps: list[Scenario] = [lambda player: player.enter(client)]
    # Others come and go while it has a place, and has not yet said who it is.
    steps += [_wait_a_turn] * random.randint(0, _MOST_TURNS_TO_WAIT)
    is_admin = plan in _ADMINS
    for asked in [*logins[plan], *_tries(player, random, is_admin=is_admin)]:
        if halves and isinstance(asked, m.Request) and random.random() < _SHARE_OF_HALVES:
            steps.append(partial(_begin, client, asked))
        steps.append(partial(_ask, client, asked))
        if is_admin and asked is player.admin.login and random.random() < _SHARE_OF_AUDITS:
            steps.append(_see_who_has_rights)
    if random.random() < _SHARE_OF_EARLY_LEAVERS:
        del steps[random.randint(1, len(steps)) :]
    return deque([*steps, lambda player: player.leave(client)])


def _logins(player: Player, number: int) -> dict[_Plan, list[Asked]]:
    """What each kind of client sends first, if the dialect and the accounts allow that kind."""
    dialect, accounts, admin = player.dialect, player.settings.accounts, player.admin.login
    found: dict[_Plan, list[Asked]] = {_Plan.NOT_AT_ALL: []}
    if player.can_enter(player.observer):
        guest = observers_login(player.server.url, accounts, f"guest{number}")
        found[_Plan.AS_AN_OBSERVER] = [*login_sequence(dialect, guest)]
    if not (isinstance(admin, m.Login) and player.can_enter(player.admin)):
        return found
    found[_Plan.AS_AN_ADMIN] = [*login_sequence(dialect, admin)]
    before = steps_before(dialect, admin)
    if ClientKind.NEAR_PASSWORD not in player.settings.avoided:
        found[_Plan.WITH_AN_EMPTY_PASSWORD] = [*before, with_secret(dialect, admin, "")]
    if not dialect.rules.login_first:
        found[_Plan.TWICE] = [*found[_Plan.AS_AN_ADMIN], admin]
        if (
            _Plan.AS_AN_OBSERVER in found
            and accounts.observer
            and accounts.observer == player.observer.login
        ):
            found[_Plan.AS_AN_ADMIN_AND_THEN_AN_OBSERVER] = [
                *found[_Plan.AS_AN_ADMIN],
                accounts.observer,
            ]
    return found


def _tries(player: Player, random: Random, *, is_admin: bool) -> list[Asked]:
    """An admin seldom drives, since that may drain the battery."""
    listing: list[Asked] = [e for e in player.harmless_requests() if isinstance(e, m.ListUsers)]
    driving: list[Asked] = [*(lasting_commands(player) or commands(player))[:1]]
    if is_admin and listing:
        return [*listing, random.choice([*listing, *listing, *driving])]
    tries = [*driving, *listing] or [*player.harmless_requests()[:1]]
    return random.sample(tries, len(tries))


async def _see_who_has_rights(player: Player) -> None:
    """A login must give the others no rights, and take none from an earlier login."""
    for client in player.clients.connected:
        probe = player.clients.probe_of(client)
        if client.name in _WITH_NO_RIGHTS and probe and not probe.unsent:
            for request in [*lasting_commands(player), *player.harmless_requests()[::-1]][:1]:
                await player.ask(client, request)
    if (m.TokenLogin, None) in player.server.habits.served:
        await offer(player, HOLDER, partial(m.TokenLogin, role=m.Role.ADMIN))
        await player.leave(HOLDER)


async def _wait_a_turn(player: Player) -> None:
    """Another client goes on."""


async def _begin(client: PlayedClient, request: m.Request, player: Player) -> None:
    if player.clients.probe_of(client):
        await player.begin(client, request)


async def _ask(client: PlayedClient, asked: Asked, player: Player) -> None:
    """A new connection would be another kind of client."""
    if player.clients.probe_of(client):
        await player.ask(client, asked)
