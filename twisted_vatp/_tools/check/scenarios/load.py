"""Many clients, and clients that leave or do not read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile

from attrs import evolve

from ...._protocol import messages as m
from ...judges.breakdown import A_LIFETIME
from ...judges.situations import Situation
from ...probe.clients import PlayedClient
from ...probe.player import Player
from .common import is_quick, one_of_each_kind, stranger, visit, visitor
from .wire import overlong_line

CROWD = 200

_MOST_SECONDS = 45
_ROUNDS = 4
_AT_ONCE = 8
_UNREAD = 400_000
_MOST_REQUESTS = 50_000


def _numbers(player: Player, most: int) -> Iterator[int]:
    """Count from 1, for as long as a slow server leaves time to."""
    now, end = player.recorder.now, player.recorder.now() + _MOST_SECONDS
    return takewhile(lambda _: now() < end, range(1, most + 1))


def _first_request(player: Player) -> m.Request | None:
    """What a new connection can send in order to get a reply."""
    login = visitor(player, 1).login or player.admin.login
    harmless = None if player.dialect.rules.login_first else player.harmless_requests()
    return harmless[0] if harmless else login


async def connect_at_once(player: Player) -> None:
    await player.leave_all()
    if request := _first_request(player):
        for _ in range(_ROUNDS):
            await player.ask_at_once([stranger(1 + n) for n in range(_AT_ONCE)], request)
            await player.leave_all()
        await player.examine()


async def leave_early(player: Player) -> None:
    for request in one_of_each_kind(player)[:1]:
        await player.send(visitor(player, 1), request, times=100, then="close")
    if Situation.OVERLONG not in player.settings.avoided:
        await player.send(visitor(player, 2), overlong_line(player), then="close")
    for number in range(20):
        await player.send(stranger(1 + number), b"", then="close")
    await player.pause(0.2)
    await player.examine()


async def stop_reading(player: Player) -> None:
    """The client asks for more than the buffers on the way can hold, and reads none of it."""
    await player.enter(player.observer if player.can_enter(player.observer) else player.admin)
    # A server often writes its list while it holds a lock, and only an admin gets that.
    admin = evolve(player.admin, number=1, shares_its_name=True, stalls=True)
    observer = evolve(visitor(player, 1), name="slow reader", stalls=True)
    tries: list[tuple[PlayedClient, m.Request]] = [
        (observer, each) for each in one_of_each_kind(player)
    ]
    for client, request in [(admin, m.ListUsers()), *tries]:
        first = await player.ask(client, request)
        if first and first.received and (client is observer or first.succeeded):
            break
    else:
        return
    if player.clients.probe_of(client):
        times = min(_UNREAD // len(first.received.data), _MOST_REQUESTS)
        await player.send(client, request, times, then="stall")
        await player.pause(0.5)
        await visit(player, visitor(player, 2))
        for _ in range(4 if is_quick(player) else 1):
            if player.clients.probe_of(client):
                await player.look(again=True)
        await player.examine()
    await player.leave_all()
    await player.examine()


async def crowd(player: Player) -> None:
    await player.leave_all()
    await _gather(player)
    await player.examine()
    await player.leave_all()
    await player.examine()


async def list_a_crowd(player: Player) -> None:
    if (
        m.ListUsers() in player.harmless_requests()
        and Situation.CROWD not in player.settings.avoided
    ):
        # A server that has started afresh is full again before we know its limit.
        for _ in range(1 if player.clients.room < CROWD else 2):
            await _gather(player)
        await player.ask(player.admin, m.ListUsers())
        await player.pause(0.1)
        await player.examine()
        await player.leave_all()


async def _gather(player: Player) -> None:
    """Strangers fill the room where no more observers get in. One place stays free."""
    await player.enter(player.admin)
    kinds: list[Callable[[int], PlayedClient]] = [partial(visitor, player), stranger]
    room = player.clients.room
    for number in _numbers(player, CROWD - 1):
        if not kinds or player.clients.room < room or len(player.clients.connected) >= room - 1:
            return
        while kinds and not await visit(player, kinds[0](number)):
            del kinds[0]


async def pass_through(player: Player) -> None:
    """One client in five is the admin. The process is measured after each round."""
    await player.leave_all()
    await player.measure()
    for number in _numbers(player, A_LIFETIME):
        client = visitor(player, number) if number % 5 else player.anyone
        await visit(player, client)
        await player.leave(client)
        if player.server.process and not number % (A_LIFETIME // _ROUNDS):
            await player.pause(0.15)
            await player.measure()
    await player.examine()
