"""The probe of health: what does a new client meet?"""

from __future__ import annotations

from ..._protocol import messages as m
from ..._protocol.errors import Disconnected, TimedOut
from ..._support.timing import sleep
from ..history.events import Health
from ..history.transcript import key_of
from .clients import Clients, PlayedClient

_TRIES_ALONE = 3
_TO_BE_TURNED_AWAY = 0.1


async def probe_health(clients: Clients, client: PlayedClient, request: m.Request | None) -> Health:
    """If the client is not served, all others leave, and it tries again."""
    first = health = await _visit(clients, client, request)
    for tries in range(1, 1 + _TRIES_ALONE) if first is not Health.SERVING else ():
        await clients.leave_all()
        await sleep(clients.server.reactor, 0.1 * tries**2)
        health = await _visit(clients, client, request)
        if health is Health.SERVING:
            return Health.FULL
        if health is not Health.CLOSING:  # It may take a while to notice that they have left.
            break
    # A server that has frozen may die when its clients give up. The freeze came first.
    return first if first is Health.FROZEN else health


async def _visit(clients: Clients, client: PlayedClient, request: m.Request | None) -> Health:
    recorder, habits = clients.recorder, clients.server.habits
    number = recorder.next_number()
    try:
        last = await clients.attempt(client, request)
    except TimedOut:
        return Health.FROZEN
    except Disconnected:
        return Health.DEAD
    connection = recorder.transcript.connections[number]
    if not connection.exchanges:
        await recorder.until(lambda: connection.was_dropped, _TO_BE_TURNED_AWAY)
    await clients.leave(client)
    is_usual = last and key_of(last.request) in habits.served
    if connection.was_turned_away and (is_usual or not (last and last.received)):
        return Health.CLOSING
    return Health.FROZEN if last and last.is_unanswered else Health.SERVING
