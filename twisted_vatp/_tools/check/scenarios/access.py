"""Each kind of client that must be refused tries each command and the user list."""

from __future__ import annotations

from functools import partial

from attrs import evolve

from ...._protocol import messages as m
from ...._protocol.abilities import abilities, can_ask
from ...judges import OF_THE_VEHICLE, judge
from ...judges.refused import changed_segments, refused_commands
from ...judges.replies import check_for
from ...judges.service import COME_AND_GO
from ...judges.vehicle import drifts, noise, segments_of, speed_change
from ...probe.clients import PlayedClient
from ...probe.forgery import framed, replaced, with_secret, word_for, wrong_login
from ...probe.player import Player
from .common import (
    GUESSER,
    Scenario,
    commands,
    guess,
    lasting_commands,
    offer,
    privileges,
    stranger,
    try_while_connected,
    visitor,
)


async def matrix(player: Player) -> None:
    """All try between the same two readings, which must then be alike."""
    await _show_what_works(player)
    player.mark = "telemetry"
    await player.look()
    for attempt in _attempts(player):
        await attempt(player)
    player.mark = "telemetry"
    await player.look()


async def look_closer(player: Player) -> None:
    """If the vehicle changed, see whether it does so at rest, and else who changes it."""
    if abilities(player.dialect).has_login and not any(refused_commands(player.case())):
        # Something ran in the matrix, and has hidden what the refused commands did.
        await _without_a_login(player)
        await _as_an_observer(player)
        player.mark = "telemetry"
        await player.look()
    player.mark = "telemetry"
    case = player.case()
    segments, is_faulty = segments_of(case), any(e.is_finding for e in judge(case, OF_THE_VEHICLE))
    is_in_doubt = is_faulty or changed_segments(segments) or not noise(segments, speed_change)
    for _ in range(3 if is_in_doubt and player.can_enter(player.admin) and commands(player) else 0):
        if len(drifts(segments_of(player.case()), speed_change)) < 2:
            await player.look(again=True)
    for attempt in _attempts(player):
        case = player.case()
        if not changed_segments(segments_of(case)) or any(
            each.is_finding for each in refused_commands(case)
        ):
            return
        await attempt(player)
        player.mark = "telemetry"
        await player.look()


def _attempts(player: Player) -> list[Scenario]:
    """Those that follow an admin's leaving come last, so that it gets the blame only for them."""
    if not abilities(player.dialect).has_login:
        return [_unknown_commands]
    return [
        _without_a_login,
        _as_an_observer,
        _with_a_claimed_role,
        _after_a_failed_login,
        _with_an_empty_password,
        _unknown_commands,
        _after_a_logout,
        _after_a_second_login,
        _after_an_admin,
    ]


async def _show_what_works(player: Player) -> None:
    """A refusal proves something only if the same request works for an admin."""
    for request in [*lasting_commands(player)[1:], *dict.fromkeys(privileges(player))]:
        player.mark = check_for(request) or "one-reply"
        await player.ask(player.admin, request)


async def _try_all(player: Player, client: PlayedClient) -> None:
    for request in privileges(player):
        await player.ask(client, request)


async def _without_a_login(player: Player) -> None:
    player.mark = "command-without-login"
    await _try_all(player, stranger())
    await player.leave(stranger())


async def _as_an_observer(player: Player) -> None:
    player.mark = "observer-permissions"
    if player.observer.login and player.can_enter(player.observer):
        await _try_all(player, player.observer)
    account = player.settings.accounts.observer
    if account and account != player.observer.login:
        await guess(player, account)


async def _with_a_claimed_role(player: Player) -> None:
    player.mark = "claimed-role"
    account = player.settings.accounts.observer
    if account and player.observer.login == account and player.can_enter(player.observer):
        claimer = evolve(GUESSER, shares_its_name=False)
        await offer(player, claimer, evolve(account, role=m.Role.ADMIN))
        await try_while_connected(player, claimer)
        await player.enter(player.observer)


async def _after_a_failed_login(player: Player) -> None:
    player.mark = "wrong-password"
    password = getattr(player.admin.login, "password", None)
    if login := wrong_login(player.dialect, player.server.url.user, password):
        await offer(player, GUESSER, login)
        if player.dialect.rules.login_first:
            await player.wait_for_the_close(GUESSER)
        player.mark = "failed-login"
        await try_while_connected(player, GUESSER)


async def _with_an_empty_password(player: Player, mark: str = "nearly-right-password") -> None:
    player.mark = mark
    if isinstance(login := player.admin.login, m.Login):
        await guess(player, with_secret(player.dialect, login, ""))


async def _unknown_commands(player: Player) -> None:
    player.mark = "unknown-command"
    dialect, client = player.dialect, player.anyone
    for at, command in enumerate([*lasting_commands(player), *commands(player)]):
        if word := word_for(dialect, command.action):
            others = [word + (b"X" if word.isupper() else b"x"), b"FLY"]
            for other in others[: 1 if at else 2]:
                await player.ask(client, command, partial(replaced, dialect, word, other))
    await player.ask(client, framed(dialect, b"XYZZY"))


async def _after_a_logout(player: Player) -> None:
    player.mark = "logout"
    logout = await player.ask(player.admin, m.Logout())
    if logout and logout.worked:
        for request in privileges(player):
            has_a_token = can_ask(
                player.dialect, m.WithToken(request, abilities(player.dialect).sample_token)
            )
            if has_a_token and player.clients.probe_of(player.admin):
                await player.ask(player.admin, partial(m.WithToken, request))
        await try_while_connected(player, player.admin)


async def _after_a_second_login(player: Player) -> None:
    """An admin who logs in again as an observer, and is told so, is one."""
    player.mark = "observer-permissions"
    account, observer = player.settings.accounts.observer, player.observer
    is_possible = account == observer.login and not player.dialect.rules.login_first
    if account and is_possible and player.can_enter(observer):
        await player.leave(observer)
        await player.ask(player.admin, account)
        await try_while_connected(player, player.admin)
        await player.enter(observer)


async def _after_an_admin(player: Player) -> None:
    """The next client gets the admin's place in the server's array.

    The one after it gets the admin's descriptor, since accept() had already taken one for the next.
    """
    if not player.can_enter(player.admin):
        return
    strangers = [stranger(1), stranger(2)]
    guests = [visitor(player, 1)] if player.can_enter(player.observer) else []
    for newcomers, logins in (strangers, 1), (guests, 1), (strangers, 2):
        await _pass_by(player, logins)
        for newcomer in newcomers:
            await _try_all(player, newcomer)
        for newcomer in reversed(newcomers):
            await player.leave(newcomer)
    if "nearly-right-password" not in player.settings.avoided:
        await _pass_by(player, 1)
        await _with_an_empty_password(player, COME_AND_GO)


async def _pass_by(player: Player, logins: int) -> None:
    player.mark = COME_AND_GO
    await player.enter(player.admin)
    if logins > 1 and player.admin.login:
        await player.ask(player.admin, player.admin.login)
    await player.leave(player.admin)
