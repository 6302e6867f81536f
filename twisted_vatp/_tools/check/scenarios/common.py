"""The moves that several scenarios make."""

from __future__ import annotations

from attrs import evolve

from ...._protocol import messages as m
from ...._protocol.abilities import abilities
from ...._protocol.logins import steps_before
from ...history.transcript import Exchange
from ...probe.clients import Edit, PlayedClient
from ...probe.player import Asked, Player, observers_login

GUESSER = PlayedClient("guesser", enters=False, guesses=True, shares_its_name=True)


def is_quick(player: Player) -> bool:
    """Whether readings come so often that waiting for a few more costs little."""
    return (player.settings.interval or 0) <= 1


def visitor(player: Player, number: int) -> PlayedClient:
    """One more client. It is an observer with a name of its own, as far as that is possible."""
    model = player.anyone
    if player.can_enter(player.observer):
        login = observers_login(player.server.url, player.settings.accounts, f"guest{number}")
        model = evolve(player.observer, login=login)
    return evolve(model, number=number, shares_its_name=True)


def stranger(number: int = 0) -> PlayedClient:
    return PlayedClient("stranger", enters=False, number=number)


async def visit(player: Player, client: PlayedClient) -> bool:
    """Get some reply for a client, and return whether it is still connected."""
    await player.enter(client)
    probe = player.clients.probe_of(client)
    if probe and not any(each.received for each in probe.connection.exchanges):
        for request in player.harmless_requests()[:1]:
            await player.ask(client, request)
    return bool(player.clients.probe_of(client))


async def offer(
    player: Player, client: PlayedClient, login: Asked, edit: Edit | None = None
) -> Exchange | None:
    """Send a login on a new connection, after the steps that the dialect has before a login."""
    await player.leave(client)
    for request in steps_before(player.dialect, player.admin.login):
        await player.ask(client, request)
    return await player.ask(client, login, edit)


async def guess(player: Player, login: Asked) -> None:
    """Unless a wrong login is plainly refused, a command tells whether it has let us in."""
    attempt = await offer(player, GUESSER, login)
    if attempt and not attempt.was_refused:
        await try_while_connected(player, GUESSER)
    await player.leave(GUESSER)


async def try_while_connected(player: Player, client: PlayedClient) -> None:
    """A new connection would be another kind of client."""
    for request in privileges(player):
        if player.clients.probe_of(client):
            await player.ask(client, request)
    await player.leave(client)


def privileges(player: Player) -> list[m.Request]:
    """The lasting commands come again at the end, since the others may cancel each other."""
    listing = [m.ListUsers()] if m.ListUsers() in player.harmless_requests() else []
    return [*listing, *commands(player), *lasting_commands(player)]


def commands(player: Player) -> list[m.Command]:
    """Each command that may be sent. Those that only this dialect has come last."""
    actions = abilities(player.dialect).actions
    usual = [each for each in m.Action if each in actions]
    found = (m.Command(each) for each in [*usual, *(e for e in actions if e not in usual)])
    return [each for each in found if player.may_ask(each) and not player.is_never_answered(each)]


def lasting_commands(player: Player) -> list[m.Command]:
    """The commands whose effect would show in the readings."""
    lasting = map(m.Command, (m.Action.TURN_LEFT, m.Action.SPEED_UP))
    return [each for each in lasting if player.may_ask(each)]


def one_of_each_kind(player: Player) -> list[m.Request]:
    """The requests that can be sent again and again."""
    return [*player.harmless_requests(), *(lasting_commands(player) or commands(player))[:1]]
