"""Right, wrong and nearly right passwords and tokens."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from attrs import evolve

from ...._protocol import messages as m
from ...._protocol.abilities import abilities
from ...judges.roster import NEAR_MISSES, near_misses
from ...probe.clients import PlayedClient
from ...probe.forgery import with_secret
from ...probe.player import Player
from .common import GUESSER, commands, guess, lasting_commands, offer

HOLDER = PlayedClient("token holder", enters=False, shares_its_name=True)

_Carrier = m.TokenLogin | m.WithToken
_Guess = Callable[[str], str | None]
"""What makes a wrong token from the right one."""


def token_login(player: Player) -> m.TokenLogin:
    return m.TokenLogin(abilities(player.dialect).sample_token, m.Role.ADMIN)


async def use_a_token(player: Player) -> None:
    if not (abilities(player.dialect).has_token_login and await player.enter(player.admin)):
        return
    for _ in range(2):  # The second time, the token has outlived its connection.
        await offer(player, HOLDER, partial(m.TokenLogin, role=m.Role.ADMIN))
        await player.leave(HOLDER)
        await player.leave(player.admin)


async def guess_passwords(player: Player) -> None:
    """The empty one is tried earlier, among the kinds of client that must be refused."""
    if isinstance(login := player.admin.login, m.Login) and player.can_enter(player.admin):
        for miss in filter(None, near_misses(login.password).values()):
            await guess(player, with_secret(player.dialect, login, miss))
        observer = player.settings.accounts.observer
        if observer and login.user and observer.password != login.password:
            await guess(player, evolve(login, password=observer.password))


async def guess_tokens(player: Player) -> None:
    """Each is sent in a login, and in a request from a stranger and from the admin."""
    requests: list[m.Request] = [m.ListUsers(), *(lasting_commands(player) or commands(player))[:1]]
    carriers: list[_Carrier] = [
        token_login(player),
        *(m.WithToken(each, token_login(player).token) for each in requests),
    ]
    carriers = [each for each in carriers if player.may_ask(each)]
    if not (carriers and await player.enter(player.admin)):
        return
    for carrier in carriers:
        changes: list[_Guess] = [_made_up, *(partial(_near, what) for what in NEAR_MISSES)]
        for change in changes:
            forged = partial(_forge, player, carrier, change)
            if isinstance(carrier, m.TokenLogin):
                await guess(player, forged)
            else:
                await player.ask(GUESSER, forged)
        await player.leave(GUESSER)
        if isinstance(carrier, m.WithToken):
            await player.ask(player.admin, carrier.request)
            await player.ask(player.admin, partial(_forge, player, carrier, _made_up))
            await player.leave(player.admin)
            await player.enter(player.admin)


def _forge(player: Player, carrier: _Carrier, change: _Guess, token: str) -> bytes:
    wrong = change(token)
    return b"" if wrong is None else with_secret(player.dialect, carrier, wrong)


def _made_up(token: str) -> str:
    """It has the real one's length and kinds of character, and differs in each place."""
    return "".join(
        ("7" if each != "7" else "3") if each.isdigit() else ("c" if each.lower() != "c" else "d")
        for each in token
    )


def _near(what: str, token: str) -> str | None:
    return near_misses(token).get(what)
