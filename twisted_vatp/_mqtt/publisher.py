"""``--publish``: our vehicle, told to a broker, and perhaps driven from there."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Collection
from itertools import count
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred

from .._server.hub import Hub
from .._server.visit import Visit
from .._support.text import blank_out
from .._support.timing import Timer
from .._wire.messages import Accepted, Command, Reason, Refusal, Telemetry
from . import payloads
from .link import Link
from .payloads import COMMAND, REPLY, STATUS, TELEMETRY, BadPayload, Order, Status

HEARTBEAT = 1.0
TICKET_LIFE = 3.0  # less than an edge waits, so that what it has given up on never runs
_RETAIN_EVERY = 30  # beats. It mends what a late will, or a broker's restart, has undone


class Tickets:
    """A command must quote a fresh ticket, which tells its age with no clock in common."""

    def __init__(self, clock: Any) -> None:
        self._clock = clock
        self._issued: dict[str | None, tuple[float, set[str]]] = {}

    def issue(self) -> str:
        now = self._clock.seconds()
        self._issued = {each: held for each, held in self._issued.items() if held[0] > now}
        self._issued[ticket := secrets.token_hex(8)] = (now + TICKET_LIFE, set())
        return ticket

    def is_repeat(self, order: Order) -> bool:
        return any(order.id in used for _, used in self._issued.values())

    def redeem(self, order: Order) -> bool:
        expires, used = self._issued.get(order.ticket, (float("-inf"), set()))
        if fresh := bool(self._clock.seconds() < expires):
            used.add(order.id)
        return fresh


class Publisher(MultiService):
    def __init__(self, hub: Hub, make_link: Callable[..., Link], *, take_commands: bool) -> None:
        super().__init__()
        self._hub = hub
        self._link = make_link(self, [COMMAND] * take_commands, payloads.write(Status(False)))
        self._link.setServiceParent(self)
        self._timer = Timer(hub.reactor)
        hub.on_reading(self._report)

    def linked(self, granted: Collection[str]) -> None:
        self._obeys = COMMAND in granted
        self._tickets = Tickets(self._hub.reactor)  # so nothing from before a reconnect runs
        self._beats = count()
        self._retained: bool | None = None
        self._beat()

    def unlinked(self) -> None:
        self._timer.cancel()

    def _beat(self) -> None:
        """A cluster sends no will for the clients of a node that dies, so edges need this."""
        self._timer.set(HEARTBEAT, self._beat)
        online = self._hub.vehicle_available and not self._hub.overdue
        retain = next(self._beats) % _RETAIN_EVERY == 0 or online != self._retained
        ticket = self._tickets.issue() if self._obeys else None
        status = payloads.write(Status(online, self._obeys, HEARTBEAT, ticket))
        if self._link.publish(STATUS, status, retain=retain):
            self._retained = online

    def _report(self, reading: Telemetry) -> None:
        self._link.publish(TELEMETRY, payloads.write_reading(reading))

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            raise BadPayload("it was retained, and so is old")
        order = payloads.read_order(payload)
        if not self._timer.running or self._tickets.is_repeat(order):
            raise BadPayload("it came too early, or for the second time")
        if not self._tickets.redeem(order):
            self._link.publish(REPLY, payloads.write_reply(order, Refusal(Reason.UNAVAILABLE)))
            raise BadPayload("it has no fresh ticket")
        Deferred.fromCoroutine(self._obey(order))

    async def _obey(self, order: Order) -> None:
        visit = Visit(self._hub, f"{_word(order.edge)}@mqtt", 0)
        visit.vouch_for(_word(order.account))
        reply = await visit.ask(Command(order.action))
        assert isinstance(reply, Accepted | Refusal)
        self._link.publish(REPLY, payloads.write_reply(order, reply))


def _word(name: str | None) -> str:
    return blank_out((name or "UNKNOWN")[:64], also="[]: ")
