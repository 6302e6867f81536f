"""All that a judge is given: a history in its dialect, and what the user said about the server."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from difflib import SequenceMatcher
from functools import cached_property
from itertools import chain, islice, takewhile
from math import inf
from typing import TypeVar

from ..._protocol import messages as m
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import Sender
from ..history.events import Health, Probed, TimedEvent
from ..history.stream import Item
from ..history.transcript import Exchange, Key, RecordedConnection, Transcript
from .judgement import Judgement
from .roster import MAY_BE_ADMIN, ClientKind, KnownLogins, Roster
from .situations import Situations, oddity_of, variation_of

E = TypeVar("E", bound=TimedEvent)

LIMITS: dict[m.Action | None, m.Reason] = {
    m.Action.SPEED_UP: m.Reason.TOP_SPEED,
    m.Action.SLOW_DOWN: m.Reason.STOPPED,
}

_NEARLY_ALIKE = 0.75
_MOST_COMPARED = 200
_WORDS: dict[type, str] = {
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


def in_words(exchange: Exchange) -> str:
    """A request in a few words."""
    return exchange.action.value if exchange.action else _WORDS.get(exchange.kind, "a request")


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
        self.probes = [each for each in transcript.events if isinstance(each, Probed)]
        self.breakdown = next((each for each in self.probes if each.is_a_breakdown), None)
        self.end = end = _first_sign(transcript, self.breakdown) if self.breakdown else inf
        self.exchanges = [each for each in transcript.exchanges if each.time < end]
        self.connections = [each for each in transcript.connections.values() if each.opened < end]
        self.readings = [each for each in transcript.readings if each.time < end]

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.transcript, self.accounts)

    @cached_property
    def situations(self) -> Situations:
        return Situations(self.transcript)

    @cached_property
    def polled(self) -> set[Item | None]:
        """The readings that are replies."""
        return {each.received for each in self.transcript.exchanges if each.kind is m.Poll}

    def sender(self, exchange: Exchange) -> ClientKind:
        return self.roster.of[exchange]

    def events(self, kind: type[E]) -> list[E]:
        return [e for e in self.transcript.events if isinstance(e, kind) and e.time < self.end]

    def items(self, side: Sender) -> Iterator[tuple[RecordedConnection, Item]]:
        for connection in self.connections:
            for item in connection.items[side]:
                if item.time < self.end:
                    yield connection, item

    @cached_property
    def sorts(self) -> dict[tuple[Key, ClientKind], list[Exchange]]:
        """The plain requests, by what they ask and who asks it."""
        found: dict[tuple[Key, ClientKind], list[Exchange]] = {}
        for exchange in self.exchanges:
            if exchange.is_plain and not variation_of(self.dialect, exchange):
                found.setdefault((exchange.key, self.sender(exchange)), []).append(exchange)
        return found

    def alike(self, exchange: Exchange) -> list[Exchange]:
        return self.sorts.get((exchange.key, self.sender(exchange)), [])

    def by_admin(self, kind: type, action: m.Action | None = None) -> list[Exchange]:
        return self.sorts.get(((kind, action), ClientKind.ADMIN), [])

    def is_in_a_probe(self, time: float) -> bool:
        return any(each.since <= time <= each.time for each in self.probes)

    def is_awaited(self, item: Item) -> bool:
        """Whether some client waited in vain when it came, so that it may be that one's reply."""
        return any(each.time <= item.time <= (each.timed_out or 0) for each in self._unanswered)

    @cached_property
    def _unanswered(self) -> list[Exchange]:
        return [each for each in self.exchanges if each.is_unanswered]

    def is_misread(self, exchange: Exchange) -> bool:
        """Whether it is refused as a request is that the server does not understand."""
        reason = exchange.reply.reason if isinstance(exchange.reply, m.Refusal) else None
        is_named = reason in (m.Reason.MALFORMED, m.Reason.UNKNOWN_ACTION)
        return is_named or exchange.wording in self._replies_to_nonsense

    @cached_property
    def _replies_to_nonsense(self) -> set[bytes]:
        tries = (e for e in self.exchanges if e.kind is ProtocolError and e.is_plain and e.received)
        return {e.wording for e in tries if not (e.succeeded or self.roster.offers_a_secret(e))}

    def must_be_refused(self, exchange: Exchange) -> ClientKind | None:
        """The kind of client that has no right to this request, if it comes from such a one."""
        sender = self.sender(exchange)
        if sender in MAY_BE_ADMIN:
            return None
        if exchange in self.roster.logins:
            return None if sender in (ClientKind.OBSERVER, ClientKind.CLAIMS_ADMIN) else sender
        if not self.is_for_admins(exchange.kind):
            return None
        return ClientKind.ADMIN_WITH_BAD_TOKEN if sender is ClientKind.WRONG_TOKEN else sender

    def is_for_admins(self, kind: type) -> bool:
        is_free = kind in self.dialect.rules.unspecified
        return kind is m.Command or (kind is m.ListUsers and not is_free)

    def subject_of(self, exchange: Exchange) -> Hashable:
        """What a judgement of this exchange is about."""
        if unusual := oddity_of(self.dialect, exchange) or variation_of(self.dialect, exchange):
            return unusual
        if kind := self.must_be_refused(exchange):
            return kind
        if isinstance(error := exchange.request, ProtocolError):
            if self.roster.offers_a_secret(exchange):
                return ClientKind.NEAR_PASSWORD
            is_nameless = error.reason is m.Reason.MISSING_NAME
            return error.reason if is_nameless else m.Reason.UNKNOWN_ACTION
        if exchange.kind is m.Login and self.sender(exchange) is ClientKind.OBSERVER:
            return m.Observe
        return exchange.action if exchange.action in list(m.Action) else exchange.kind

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
        own = self.by_admin(*exchange.key)
        for first in islice(chain((each for each in own if each.succeeded), own), 1):
            usual, this = (each.wording[:_MOST_COMPARED] for each in (first, exchange))
            return 1 if usual == this else SequenceMatcher(None, usual, this).ratio()
        return 0


Judge = Callable[[Case], Iterator[Judgement]]


def _first_sign(transcript: Transcript, breakdown: Probed) -> float:
    """When the unanswered requests and the lost connections began that led to the probe."""
    asked = [e for e in transcript.exchanges if e.needs_a_reply and e.time < breakdown.since]
    signs = [each.time for each in takewhile(lambda e: e.is_ignored, reversed(asked))]
    connections = [e for e in transcript.connections.values() if e.number]
    if breakdown.health is Health.CLOSING:
        signs += [e.opened for e in takewhile(lambda e: e.was_turned_away, reversed(connections))]
    elif breakdown.health is Health.DEAD:
        last_words = max((e.time for _, side, e in transcript.items if side == "server"), default=0)
        signs += [e.closed for e in connections if e.was_dropped and e.closed > last_words]
    return min([breakdown.since, *signs])
