"""``--publish``: publishing our vehicle to a broker, and taking commands from there."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Collection
from itertools import count
from math import inf
from typing import Any

from attrs import Factory, define, evolve
from twisted.application.service import MultiService
from twisted.internet.defer import Deferred

from ..._protocol.messages import Accepted, Command, Reason, Refusal, Telemetry
from ..._support.text import blank_out
from ..._support.timing import Timer
from ..driver import COMMAND_LIFE
from ..hub import Hub
from ..virtual_connection import VirtualConnection
from . import payloads
from .link import Link
from .payloads import COMMAND, REPLY, STATUS, TELEMETRY, CommandRequest, Reply, Status
from .presence import Presence
from .values import BadPayload

HEARTBEAT = 1.0
# One heartbeat in so many is retained, since a late will or a broker's restart replaces it.
_RETAIN_EVERY = 30
_TICKETS_KEPT = 30  # A late copy of a command that has run must not be refused.
_HANDOVER = 10.0  # For so many seconds an edge may quote the process that ran here before us.
_NO_TICKET = "it lacks a ticket; copy it from the latest status, or use --plain-commands"


@define
class _Ticket:
    issued: float
    used_by: set[str] = Factory(set)


class Tickets:
    """A command must quote a fresh ticket, which tells its age with no clock in common.

    Each begins with its issuer's id, so the issuer knows its own however old they are.
    """

    def __init__(self, clock: Any, issuer: str) -> None:
        self._clock = clock
        self._prefix = f"{issuer}-"
        self._issued: dict[str | None, _Ticket] = {}

    def issue(self) -> str:
        if len(self._issued) >= _TICKETS_KEPT:
            del self._issued[next(iter(self._issued))]
        ticket = self._prefix + secrets.token_hex(8)
        self._issued[ticket] = _Ticket(self._clock.seconds())
        return ticket

    def revoke_all(self) -> None:
        for ticket in self._issued.values():
            ticket.issued = -inf

    def is_own(self, ticket: str) -> bool:
        return ticket.startswith(self._prefix)

    def is_repeat(self, command: CommandRequest) -> bool:
        oldest = self._clock.seconds() - COMMAND_LIFE
        return any(
            command.id in ticket.used_by and (name == command.ticket or ticket.issued > oldest)
            for name, ticket in self._issued.items()
        )

    def redeem(self, command: CommandRequest) -> float | None:
        """The command's deadline; None if that has passed.

        It comes before an edge stops waiting, so a command that an edge has given up on never runs.
        """
        if (ticket := self._issued.get(command.ticket)) is None:
            return None
        life = COMMAND_LIFE if command.within is None else min(command.within, COMMAND_LIFE)
        if ticket.issued + life <= self._clock.seconds():
            return None
        ticket.used_by.add(command.id)
        return ticket.issued + life


class Publisher(MultiService):
    def __init__(
        self,
        hub: Hub,
        make_link: Callable[..., Link],
        *,
        take_commands: bool,
        plain_commands: bool = False,
    ) -> None:
        super().__init__()
        self._takes_plain_commands = plain_commands
        self._hub = hub
        self._id = secrets.token_hex(8)
        will = payloads.write(Status(online=False, publisher=self._id))
        self._link = make_link(
            self, [COMMAND] if take_commands else [], will=will, optional=[STATUS]
        )
        self._link.setServiceParent(self)
        self._tickets = Tickets(hub.reactor, self._id)
        self._presence = Presence(hub.reactor, self._link.url)
        self._timer = Timer(hub.reactor)
        hub.on_reading(self._report)

    def broker_connected(self, granted: Collection[str]) -> None:
        self._takes_commands = COMMAND in granted
        self._connected_at = self._hub.reactor.seconds()
        self._beats = count()
        self._retained: bool | None = None
        self._beat()

    def broker_disconnected(self) -> None:
        self._timer.cancel()
        self._tickets.revoke_all()  # Nothing from before a reconnect may run.
        self._presence.clear()

    def _beat(self) -> None:
        """Publish the status each second, since a cluster sends no will if our node dies."""
        self._timer.set(HEARTBEAT, self._beat)
        online = self._hub.vehicle_available and not self._hub.overdue
        retain = next(self._beats) % _RETAIN_EVERY == 0 or online != self._retained
        ticket = self._tickets.issue() if self._takes_commands else None
        status = Status(online, self._takes_commands, HEARTBEAT, ticket, self._id)
        if self._takes_commands:
            driver = self._hub.driver
            with_a_value = (*driver.value_actions(),) or None
            status = evolve(status, actions=(*driver.actions(),), value_actions=with_a_value)
        if self._link.publish(STATUS, payloads.write(status), retain=retain):
            self._retained = online

    def _report(self, reading: Telemetry) -> None:
        self._link.publish(TELEMETRY, payloads.write_reading(reading))

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == STATUS:
            if not retained:
                self._presence.update(payloads.read_status(payload))
        elif retained:
            raise BadPayload("it was retained, and so is old")
        else:
            self._take(payloads.read_command(payload))

    def _take(self, command: CommandRequest) -> None:
        if not self._timer.running or self._tickets.is_repeat(command):
            raise BadPayload("it came too early, or for the second time")
        if not (command.ticket or command.edge):
            self._take_plain(command)
            return
        # We must not refuse what another vehicle may run. For that, an edge may send no ticket.
        if not (command.ticket and self._tickets.is_own(command.ticket)):
            # Where the broker lets us read no status, this is the only sign of another vehicle.
            if command.edge and self._hub.reactor.seconds() - self._connected_at > _HANDOVER:
                self._presence.warn()
            raise BadPayload("it has no ticket from this server")
        if (deadline := self._tickets.redeem(command)) is None:
            self._reply(command, Refusal(Reason.UNAVAILABLE))
            raise BadPayload("it has no fresh ticket")
        Deferred.fromCoroutine(self._execute(command, deadline))

    def _take_plain(self, command: CommandRequest) -> None:
        """It comes from a person or a button, and nothing tells its age."""
        if self._takes_plain_commands:
            deadline = self._hub.reactor.seconds() + COMMAND_LIFE
            Deferred.fromCoroutine(self._execute(command, deadline))
            return
        if not self._presence.several:
            self._reply(command, Refusal(Reason.OTHER, text=_NO_TICKET))
        raise BadPayload(_NO_TICKET)

    async def _execute(self, command: CommandRequest, deadline: float) -> None:
        connection = VirtualConnection(self._hub, f"{_word(command.edge)}@mqtt", 0)
        connection.trust_as_admin(_word(command.account))
        reply = await connection.ask(Command(command.action, command.value), deadline)
        assert isinstance(reply, Accepted | Refusal)
        self._reply(command, reply)

    def _reply(self, command: CommandRequest, outcome: Accepted | Refusal) -> None:
        self._link.publish(REPLY, payloads.write_reply(Reply(command.id, outcome, self._id)))


def _word(name: str | None) -> str:
    return blank_out((name or "UNKNOWN")[:64], also="[]: ")
