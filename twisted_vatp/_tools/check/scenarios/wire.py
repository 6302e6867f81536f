"""Requests whose packets or bytes are not the usual ones."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

from ...._protocol import messages as m
from ...._protocol.abilities import abilities, can_ask, spell
from ...._protocol.interfaces import framing_of
from ...._protocol.logins import steps_after
from ...judges.situations import Variation
from ...judges.wire import packets
from ...probe.clients import Edit, PlayedClient
from ...probe.forgery import framed, replaced, word_for
from ...probe.player import Player
from .common import GUESSER, offer, one_of_each_kind, visitor
from .secrets import token_login

_FORMATS = b"%s%s%s%s%s%s%s%s%n%n%n%n"
_NEWCOMER = PlayedClient("newcomer", enters=False)
_LONG_ARGUMENTS = (200, 900)


async def split(player: Player) -> None:
    for edit in _halves, _last_byte_apart:
        await _send_each(player, Variation.SPLIT, edit)
        await _send_the_login(player, Variation.SPLIT, edit)


async def join(player: Player) -> None:
    await _send_each(player, Variation.JOINED, lambda data: [data + data])
    # A request can follow a login at once only if it needs nothing from the login's reply.
    for request in player.harmless_requests()[:1]:
        token = abilities(player.dialect).sample_token
        needs_a_token = can_ask(player.dialect, m.WithToken(request, token))
        if not (needs_a_token or steps_after(player.dialect, player.admin.login)):
            more = spell(player.dialect.client_codec(), request) or b""
            await _send_the_login(player, Variation.JOINED, partial(_followed_by, more))


async def end_in_crlf(player: Player) -> None:
    await _send_each(player, Variation.CRLF, _with_crlf)
    await _send_the_login(player, Variation.CRLF, _with_crlf)


def _halves(data: bytes) -> list[bytes]:
    return [data[: len(data) // 2], data[len(data) // 2 :]]


def _last_byte_apart(data: bytes) -> list[bytes]:
    return [data[:-1], data[-1:]]


def _followed_by(more: bytes, data: bytes) -> list[bytes]:
    return [data + more]


def _with_crlf(data: bytes) -> list[bytes]:
    return [data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")]


def _has_failed(player: Player, variation: Variation) -> bool:
    """Each further try would cost a time-out, and show the same."""
    return any(each.is_finding and each.about is variation for each in packets(player.case()))


async def _send_each(player: Player, variation: Variation, edit: Edit) -> None:
    """Each request is first sent plainly, to see what its reply is like."""
    client = player.anyone
    for request in one_of_each_kind(player):
        if _has_failed(player, variation):
            break
        await player.ask(client, request)
        await player.ask(client, request, edit)
    await player.leave(client)


async def _send_the_login(player: Player, variation: Variation, edit: Edit) -> None:
    if player.admin.login and player.can_enter(player.admin) and not _has_failed(player, variation):
        await offer(player, _NEWCOMER, player.admin.login)
        await offer(player, _NEWCOMER, player.admin.login, edit)
        await player.leave(_NEWCOMER)


async def send_a_blank_line(player: Player) -> None:
    client = player.anyone
    await player.send(client, framing_of(player.dialect, "client").wrap(b""))
    if player.clients.probe_of(client):
        for request in one_of_each_kind(player)[:1]:
            await player.ask(client, request)
    await player.leave(client)


async def send_long_arguments(player: Player) -> None:
    await _replace_each_word(player, [b"A" * each for each in _LONG_ARGUMENTS])


async def _replace_each_word(player: Player, texts: list[bytes]) -> None:
    """In each request, each word that the client chooses gives way to each of the texts."""
    dialect = player.dialect
    logins = [player.admin.login, player.observer.login, token_login(player)]
    requests: list[Any] = [*filter(None, logins), *one_of_each_kind(player)]
    for request in filter(player.may_ask, dict.fromkeys(requests)):
        words = [getattr(request, name, None) for name in ("user", "password", "name", "token")]
        chosen = [each.encode() for each in words if each]
        chosen += [word_for(dialect, request.action)] if isinstance(request, m.Command) else []
        for word, text in product(filter(None, chosen), texts):
            client = GUESSER if request in logins else player.anyone
            send = offer if request in logins else Player.ask
            await send(player, client, request, partial(replaced, dialect, word, text))
            await player.leave(client)
            await player.examine()


async def vanish(player: Player) -> None:
    for request in [*one_of_each_kind(player), player.admin.login][:1]:
        data = request and spell(player.dialect.client_codec(), request)
        await _survive(player, _halves(data or b"XYZZY")[0], reset=True)


async def send_binary(player: Player) -> None:
    for frame in _FORMATS, b"\xff\xfe\x01\x80\x00\x1b\xc3\x28":
        await _survive(player, framed(player.dialect, frame))
    await _replace_each_word(player, [_FORMATS])


async def send_an_overlong_line(player: Player) -> None:
    await _survive(player, overlong_line(player))


def overlong_line(player: Player) -> bytes:
    return framed(player.dialect, b"A" * (player.dialect.max_line_length + 4096))


async def _survive(player: Player, data: bytes, *, reset: bool = False) -> None:
    client = visitor(player, 1)
    await player.send(client, data, then="reset" if reset else "wait")
    await player.leave(client)
    await player.examine()
