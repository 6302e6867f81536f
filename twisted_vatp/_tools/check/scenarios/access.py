"""Each kind of client that must be refused tries each command and the user list.

All try between the same two readings, which must then be alike.
"""

from __future__ import annotations

from functools import partial, wraps

from attrs import evolve

from ...._protocol import messages as m
from ...._protocol.abilities import abilities, can_ask
from ...judges import driving, turning
from ...judges.vehicle import VehicleModel
from ...probe.clients import PlayedClient
from ...probe.forgery import cut_before, framed, replaced, with_secret, word_for, wrong_login
from ...probe.player import Player, Scenario
from .common import (
    GUESSER,
    commands,
    guess,
    lasting_commands,
    offer,
    privileges,
    stranger,
    try_while_connected,
)

ATTEMPTS: list[Scenario] = []

_OF_THE_VEHICLE = (driving.effects, driving.top_speed, driving.refused_commands, turning.turns)
_READINGS_AT_REST = 3


def _attempt(scenario: Scenario) -> Scenario:
    """A refusal proves something only if the same request has worked for an admin."""

    @wraps(scenario)
    async def after_the_admin(player: Player) -> None:
        if not any(each.action for each in player.transcript.exchanges):
            for request in [*lasting_commands(player)[1:], *dict.fromkeys(privileges(player))]:
                await player.ask(player.admin, request)
            if commands(player):
                await player.look()
        if abilities(player.dialect).has_login or after_the_admin is unknown_commands:
            await scenario(player)

    ATTEMPTS.append(after_the_admin)
    return after_the_admin


async def _try_all(player: Player, client: PlayedClient) -> None:
    for request in privileges(player):
        await player.ask(client, request)


@_attempt
async def without_a_login(player: Player) -> None:
    await _try_all(player, stranger())
    await player.leave(stranger())


@_attempt
async def as_an_observer(player: Player) -> None:
    if player.observer.login and player.can_enter(player.observer):
        await _try_all(player, player.observer)
    account = player.settings.accounts.observer
    if account and account != player.observer.login:
        await guess(player, account)


@_attempt
async def with_a_claimed_role(player: Player) -> None:
    account = player.settings.accounts.observer
    if account and player.observer.login == account and player.can_enter(player.observer):
        claimer = evolve(GUESSER, shares_its_name=False)
        await offer(player, claimer, evolve(account, role=m.Role.ADMIN))
        await try_while_connected(player, claimer)
        await player.enter(player.observer)


@_attempt
async def after_a_failed_login(player: Player) -> None:
    password = getattr(player.admin.login, "password", None)
    if login := wrong_login(player.dialect, player.server.url.user, password):
        await offer(player, GUESSER, login)
        if player.dialect.rules.login_first:
            await player.wait_for_the_close(GUESSER)
        await try_while_connected(player, GUESSER)


@_attempt
async def with_an_empty_password(player: Player) -> None:
    if isinstance(login := player.admin.login, m.Login) and player.may_ask(login):
        await guess(player, with_secret(player.dialect, login, ""))
        await offer(
            player, GUESSER, login, partial(cut_before, player.dialect, login.password.encode())
        )
        await player.leave(GUESSER)


@_attempt
async def unknown_commands(player: Player) -> None:
    dialect, client = player.dialect, player.anyone
    for at, command in enumerate([*lasting_commands(player), *commands(player)]):
        if word := word_for(dialect, command.action):
            others = [word + (b"X" if word.isupper() else b"x"), b"FLY"]
            for other in others[: 1 if at else 2]:
                await player.ask(client, command, partial(replaced, dialect, word, other))
    await player.ask(client, framed(dialect, b"XYZZY"))


@_attempt
async def after_a_logout(player: Player) -> None:
    logout = await player.ask(player.admin, m.Logout())
    if logout and logout.worked:
        token = abilities(player.dialect).sample_token
        for request in privileges(player):
            has_a_token = can_ask(player.dialect, m.WithToken(request, token))
            if has_a_token and player.clients.probe_of(player.admin):
                await player.ask(player.admin, partial(m.WithToken, request))
        await try_while_connected(player, player.admin)


async def look_closer(player: Player) -> None:
    """If the vehicle changed, see whether it does so at rest, and else who changes it."""
    if not (player.can_enter(player.admin) and commands(player) and await player.look()):
        return
    if not any(driving.refused_commands(player.case())):
        # Something ran among the attempts, and has hidden what the refused commands did.
        await without_a_login(player)
        await as_an_observer(player)
        await player.look()
    case = player.case()
    model = VehicleModel(case)
    is_faulty = any(each.is_finding for judge in _OF_THE_VEHICLE for each in judge(case))
    if is_faulty or model.changed_though_refused or model.speed_noise is None:
        for _ in range(_READINGS_AT_REST):
            if len(VehicleModel(player.case()).speed_drifts) < 2:
                await player.look(again=True)
    for attempt in ATTEMPTS:
        case = player.case()
        is_explained = any(each.is_finding for each in driving.refused_commands(case))
        if is_explained or not VehicleModel(case).changed_though_refused:
            return
        await attempt(player)
        await player.look()
