"""Ordinary use: each harmless request, from those who may send it."""

from __future__ import annotations

from attrs import evolve

from ...._protocol import messages as m
from ...judges.lists import TIME_TO_NOTICE
from ...judges.process import busy_loop
from ...judges.telemetry import gaps_between_readings
from ...probe.forgery import nameless_hello
from ...probe.player import Player
from .common import is_quick, visit, visitor


async def arrive(player: Player) -> None:
    """The observer and the admin stay, and get the readings."""
    await player.enter(player.observer)
    await player.enter(player.admin)


async def idle(player: Player) -> None:
    for _ in range(4 if player.server.process else 0):
        await player.measure()
        if any(busy_loop(player.case())):
            return
        await player.pause(0.25)


async def ask_each(player: Player) -> None:
    for request in player.harmless_requests():
        if not isinstance(request, m.ListUsers):
            await player.ask(player.observer, request)
        if not isinstance(request, m.Subscribe):
            await player.ask(player.admin, request)
    if data := nameless_hello(player.dialect):
        await player.ask(guest := visitor(player, 1), data)
        await player.leave(guest)


async def list_users(player: Player) -> None:
    first = await player.ask(player.admin, m.ListUsers())
    if not (first and first.succeeded):
        return
    guests = [visitor(player, number) for number in (1, 2, 3)]
    for guest in guests:
        await visit(player, guest)
    await player.ask(player.admin, m.ListUsers())
    for guest in reversed(guests):
        await player.leave(guest)
    await player.pause(1.2 * TIME_TO_NOTICE)
    await player.ask(player.admin, m.ListUsers())


async def unsubscribe(player: Player) -> None:
    """The client stays, to show whether later readings come to it."""
    client = evolve(visitor(player, 1), name="former subscriber", number=0)
    for request in m.Subscribe(), m.Unsubscribe():
        await player.ask(client, request)


async def listen(player: Player) -> None:
    wanted = 6 if is_quick(player) else 2
    await player.look()
    for _ in range(wanted + 2 if player.gets_pushed_readings else 0):
        if len(gaps_between_readings(player.case())) >= wanted or not await player.look(again=True):
            return


async def say_goodbye(player: Player) -> None:
    goodbye = await player.ask(guest := visitor(player, 1), m.Quit())
    if goodbye and m.Quit not in player.dialect.rules.unspecified:
        await player.wait_for_the_close(guest)
    await player.leave(guest)
