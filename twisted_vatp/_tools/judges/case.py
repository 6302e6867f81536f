"""All that a judge is given: a history in its dialect, and what the user said about the server."""

from __future__ import annotations

from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import cached_property
from math import inf

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..history.events import Event, Kind
from ..history.stream import Item
from ..history.transcript import Exchange, Key, RecordedConnection, Transcript
from .roster import MAY_BE_ADMIN, ClientKind, KnownLogins, Roster
from .situations import find_breakdown

_NEARLY_ALIKE = 0.75
_MOST_COMPARED = 200
_SUBJECTS: dict[type, str] = {
    m.Login: "a login",
    m.TokenLogin: "a login by token",
    m.Observe: "an observer's login",
    m.ListUsers: "a request for the user list",
    m.Subscribe: "a subscription",
    m.Poll: "a poll",
    m.Ping: "a ping",
    m.Quit: "a goodbye",
    m.Logout: "a logout",
    m.Hello: "a hello",
    m.Step: "a step of the login",
    ProtocolError: "a request that is not in the table",
}


def subject_of(exchange: Exchange) -> str:
    """A request in a few words."""
    return exchange.action.value if exchange.action else _SUBJECTS.get(exchange.kind, "a request")


class Case:
    """It leaves out what happened once the server had stopped serving, which proves nothing."""

    def __init__(
        self,
        transcript: Transcript,
        accounts: KnownLogins,
        interval: float | None = None,
        timeout: float = inf,
    ) -> None:
        self.transcript = transcript
        self.dialect = transcript.dialect
        self.accounts = accounts
        self.interval = interval
        self.timeout = timeout
        self.breakdown = find_breakdown(transcript)
        self.end = end = self.breakdown.time if self.breakdown else inf
        self.exchanges = [each for each in transcript.exchanges if each.time < end]
        self.connections = [each for each in transcript.connections.values() if each.opened < end]
        self.readings = [each for each in transcript.readings if each.time < end]

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.transcript, self.accounts)

    @cached_property
    def polled(self) -> set[Item | None]:
        """The readings that are replies."""
        return {each.received for each in self.transcript.exchanges if each.kind is m.Poll}

    def sender(self, exchange: Exchange) -> ClientKind:
        return self.roster.of[exchange]

    def events(self, kind: Kind) -> list[Event]:
        return [
            each for each in self.transcript.events if each.kind is kind and each.time < self.end
        ]

    def items(self, side: Kind) -> Iterator[tuple[RecordedConnection, Item]]:
        for connection in self.connections:
            for item in connection.items[side]:
                if item.time < self.end:
                    yield connection, item

    def mark_at(self, time: float) -> str | None:
        marks = [each.detail for each in self.events(Kind.MARK) if each.time < time]
        return str(marks[-1]) if marks else None

    def by_admin(self, kind: type, action: m.Action | None = None) -> list[Exchange]:
        """An admin's plain requests of one sort."""
        return self._by_admin.get((kind, action), [])

    @cached_property
    def _by_admin(self) -> dict[Key, list[Exchange]]:
        found: dict[Key, list[Exchange]] = {}
        for exchange in self.exchanges:
            if exchange.is_plain and self.sender(exchange) is ClientKind.ADMIN:
                found.setdefault(exchange.key, []).append(exchange)
        return found

    def ran(self, exchange: Exchange) -> bool | None:
        """Whether the reply says that a command was carried out; None if it does not say.

        An admin's reply that cannot be read is a yes if it is like the first such reply, and a no
        if it is quite unlike it.
        """
        is_admins_command = exchange.kind is m.Command and self.sender(exchange) in MAY_BE_ADMIN
        if isinstance(exchange.reply, ProtocolError):
            likeness = self._likeness(exchange) if is_admins_command else 0
            return None if _NEARLY_ALIKE < likeness < 1 else likeness == 1
        if exchange.reply is None or m.is_unconfirmed(exchange.reply):
            return None if is_admins_command else False
        return isinstance(exchange.reply, m.Accepted | m.Done)

    def is_optional(self, exchange: Exchange) -> bool:
        """Whether the specification lacks this request, so that a server need not know it."""
        unspecified = self.dialect.rules.unspecified
        return exchange.kind is not m.Quit and not unspecified.isdisjoint(exchange.key)

    def is_like_the_admins(self, exchange: Exchange) -> bool:
        return self._likeness(exchange) == 1

    def _likeness(self, exchange: Exchange) -> float:
        """How like the reply is to the first that an admin got to such a request, from 0 to 1."""
        for first in self.by_admin(*exchange.key)[:1]:
            usual, own = (each.wording[:_MOST_COMPARED] for each in (first, exchange))
            return SequenceMatcher(None, usual, own).ratio()
        return 0
