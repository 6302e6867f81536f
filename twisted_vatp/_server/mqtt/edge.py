"""``--upstream=mqtt://…``: a vehicle that someone publishes, as our own."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from attrs import Factory, define, evolve
from twisted.application.service import MultiService
from twisted.internet import defer
from twisted.internet.defer import Deferred

from ..._client.feed import Feed, TelemetryStream
from ..._protocol.errors import Disconnected, Refused, TimedOut
from ..._protocol.messages import (
    EXPLANATIONS,
    Accepted,
    Action,
    Command,
    Reason,
    Refusal,
    Telemetry,
)
from ..._support.clock import Watchdog
from ..._support.outage import Outage
from ..._support.timing import Timer
from ..driver import COMMAND_LIFE, RemoteVehicle
from ..upstream import REPLY_TIMEOUT, STALE
from . import payloads
from .link import EVERY_TOPIC, Link
from .payloads import COMMAND, REPLY, STATUS, TELEMETRY, CommandRequest, Reply, Status
from .presence import MISSED_BEATS, Presence, TicketlessVehicles
from .readings import read_reading
from .values import BadPayload


@define
class _Pending:
    """A command that has been published, and the status that it quoted."""

    status: Status
    others: set[str | None]
    """The other vehicles that may run it, and have not refused it yet."""
    refusal: Refusal | None = None
    """The refusal of the vehicle that it was for, once that has come."""
    outcome: Deferred[Accepted | Refusal] = Factory(Deferred)
    has_other_reply: bool = False


class Edge(MultiService, RemoteVehicle):
    """A vehicle on a broker. ``read`` waits for the next reading, so serve it with interval 0.

    A vehicle with no status counts as away after ``silence`` seconds without a reading.
    If this process stands still for over ``max_stall`` seconds, the edge reconnects.
    """

    available = current = False

    def __init__(
        self,
        reactor: Any,
        make_link: Callable[..., Link],
        *,
        name: str,
        silence: float,
        max_stall: float = STALE,
    ) -> None:
        super().__init__()
        self._reactor = reactor
        self._name = name
        self._silence = silence
        self._link = make_link(self, [TELEMETRY, STATUS, REPLY], optional=[EVERY_TOPIC])
        self._link.setServiceParent(self)
        self._status = Status(online=False)
        self._status_came_at = 0.0
        self._presence = Presence(reactor, self._link.url)
        self._ticketless = TicketlessVehicles(reactor)
        self._has_a_broker = self._hears_replies = False
        self._feed = Feed[Telemetry](reactor)
        self._readings = TelemetryStream(self._feed, 0, None, STALE)
        self._waiting: dict[str, _Pending] = {}
        self._silence_timer = Timer(reactor)
        # Only a new connection leaves behind all that the socket and the broker have kept for us.
        self._watchdog = Watchdog(reactor, max_stall, self._link.lost)
        self._outage = Outage("The vehicle on the broker")

    @property
    def awaited(self) -> bool:
        return self._has_a_broker and not (self.available or self._outage.ongoing)

    @property
    def actions(self) -> list[Action]:
        status = self._status
        if not (status.commands and self._hears_replies):
            return []
        return list(Action if status.actions is None else status.actions)

    @property
    def value_actions(self) -> list[Action]:
        """A vehicle that does not name them, or any other on the prefix, would drop the value."""
        status = self._status
        is_alone = not self._ticketless.publishers() - {status.publisher}
        is_able = status.commands and self._hears_replies and is_alone
        return list(status.value_actions or ()) if is_able else []

    async def read(self) -> Telemetry:
        while True:
            reading = await self._readings.get()
            if self._watchdog.check() and self.available:
                self.current = True
                return reading

    async def carry_out(self, command: Command, account: str | None, deadline: float) -> Accepted:
        action, value = command.action, command.value
        if not (self._watchdog.check() and self.available):
            raise Refused(Reason.UNAVAILABLE)
        if action not in (self.actions if value is None else self.value_actions):
            raise Refused(Reason.UNSUPPORTED)
        ticket = self._status.ticket
        request = CommandRequest(secrets.token_hex(8), action, ticket, self._name, account, value)
        # The ticket was issued before it came, so this errs on the early side.
        if ticket and (within := deadline - self._status_came_at) < COMMAND_LIFE:
            request = evolve(request, within=round(within, 3))
        if not self._link.publish(COMMAND, payloads.write(request)):
            raise Refused(Reason.UNAVAILABLE)
        others = self._ticketless.publishers() - {self._status.publisher}
        self._waiting[request.id] = pending = _Pending(self._status, others)
        try:
            reply = await pending.outcome.addTimeout(REPLY_TIMEOUT, self._reactor)
        except defer.TimeoutError:
            self._ticketless.did_not_answer(pending.others)
            reply = Refusal(Reason.UNCONFIRMED)
        finally:
            self._waiting.pop(request.id, None)
        if isinstance(reply, Accepted):
            return evolve(reply, action=action)
        if reply.reason is Reason.UNCONFIRMED:
            raise TimedOut(EXPLANATIONS[reply.reason])
        raise Refused(reply.reason, reply.text)

    def broker_connected(self, granted: Collection[str]) -> None:
        self._has_a_broker, self._hears_replies = True, REPLY in granted
        self._watchdog.start()
        self._silence_timer.set(self._silence, self._fell_silent, self._silence)

    def broker_disconnected(self) -> None:
        self._has_a_broker = False
        self._watchdog.stop()
        self._presence.clear()
        self._status = evolve(self._status, online=False)
        self._mark_unavailable()

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == STATUS:
            status = payloads.read_status(payload)
            self._ticketless.update(status)
            self._follow(status if retained else self._presence.update(status), retained)
        elif retained:
            raise BadPayload("it was retained, and so is old")
        elif topic == TELEMETRY:
            reading = read_reading(payload, partial(self._link.advise, TELEMETRY))
            self._mark_available()
            self._feed.add(reading)
        else:
            self._settle(payloads.read_reply(payload))

    def _settle(self, reply: Reply) -> None:
        if not (pending := self._waiting.get(reply.id)):  # It is another edge's.
            return
        if pending.has_other_reply:  # This is the second reply to one command.
            self._presence.warn()
        pending.has_other_reply = True
        if outcome := self._final_outcome(pending, reply):
            del self._waiting[reply.id]
            pending.outcome.callback(outcome)

    def _final_outcome(self, pending: _Pending, reply: Reply) -> Accepted | Refusal | None:
        """A command counts as refused only once each vehicle that may run it has refused."""
        if isinstance(reply.outcome, Accepted):
            return reply.outcome
        if reply.publisher in pending.others:
            if reply.outcome.reason is Reason.UNCONFIRMED:
                return reply.outcome
            pending.others.remove(reply.publisher)
        elif self._is_from(pending.status, reply.publisher, reply.outcome):
            pending.refusal = reply.outcome
        return None if pending.others else pending.refusal

    def _is_from(self, quoted: Status, publisher: str | None, refusal: Refusal) -> bool:
        """Whether a refusal comes from the vehicle whose status the command quoted."""
        if publisher:
            return publisher == quoted.publisher
        alone = not self._presence.several
        if refusal.reason is Reason.UNAVAILABLE:
            # Our servers that have no id say this even of a command that another vehicle runs.
            return alone and not quoted.ticket
        was_for_a_vehicle_with_no_id = not quoted.publisher
        return alone or was_for_a_vehicle_with_no_id

    def _follow(self, status: Status, retained: bool) -> None:
        if not status.online:
            self._outage.failed(Disconnected("its status is offline"))
            # The next vehicle on this prefix may have no heartbeat.
            self._status = evolve(self._status, online=False, heartbeat=None)
            self._mark_unavailable()
            return
        if status is not self._status:
            self._status, self._status_came_at = status, self._reactor.seconds()
        # A retained status may be old. If it is still true, the next heartbeat says so.
        if not (retained and status.heartbeat):
            self._mark_available()

    def _mark_available(self) -> None:
        self.available = True
        self._outage.worked()
        heartbeat = self._status.heartbeat
        if self._status.online and not heartbeat:  # Its will tells us when it has gone.
            self._silence_timer.cancel()
            return
        timeout = MISSED_BEATS * heartbeat if heartbeat else self._silence
        self._silence_timer.set(timeout, self._fell_silent, timeout)

    def _fell_silent(self, seconds: float) -> None:
        self._outage.failed(TimedOut(f"nothing has come from it for {seconds:g} s"))
        if self.available and self._status.heartbeat:
            # The broker may be what has stalled. A new connection leaves its backlog behind.
            self._link.lost("the vehicle's heartbeat has stopped")
        self._mark_unavailable()

    def _mark_unavailable(self) -> None:
        self.available = self.current = False
        self.losses += 1
        self._silence_timer.cancel()
        self._feed.backlog.clear()
        waiting, self._waiting = self._waiting, {}
        for pending in waiting.values():
            pending.outcome.callback(Refusal(Reason.UNCONFIRMED))
