"""A history as a dialect reads it: connections, and on each the requests with their replies."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import takewhile
from math import inf

from attrs import Factory, define

from ..._protocol import messages as m
from ..._protocol.abilities import abilities, gets_a_reply, spell
from ..._protocol.decoder import datagram_as_a_stream
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, Sender, framing_of
from .events import (
    Closed,
    ConnectionEvent,
    Datagram,
    GaveUp,
    Packet,
    StoppedReading,
    TimedEvent,
)
from .stream import UNENDED_AFTER, Item, Stream

_SOON = 0.5
_UNENDED_AGAIN = 0.05

Key = tuple[type, m.Action | None]
"""What tells one sort of request from another: its kind, and its action."""


def key_of(request: object) -> Key:
    request = request.request if isinstance(request, m.WithToken) else request
    kind = ProtocolError if isinstance(request, ProtocolError) else type(request)
    return kind, getattr(request, "action", None)


@define(eq=False)
class Exchange:
    """A request, and what came back."""

    connection: RecordedConnection
    sent: Item
    is_plain: bool
    """Whether it came whole and alone, on a connection on which nothing was amiss."""
    needs_a_reply: bool
    kind: type
    """The class of the request, or ProtocolError."""
    action: m.Action | None
    received: Item | None = None
    others: list[Item] = Factory(list)
    """Whatever else looked like a reply to it."""
    timed_out: float | None = None

    @property
    def request(self) -> m.Message | ProtocolError | None:
        """The request without its token."""
        message = self.sent.message
        return message.request if isinstance(message, m.WithToken) else message

    @property
    def reply(self) -> m.Message | ProtocolError | None:
        """The reply, where a bare OK is the success of this request."""
        reply = self.received.message if self.received else None
        if isinstance(reply, m.Done) and isinstance(self.request, m.Request):
            return m.as_reply(self.request, reply) or reply
        return reply

    @property
    def key(self) -> Key:
        return self.kind, self.action

    @property
    def is_ordinary(self) -> bool:
        """Whether it is a good request, sent in the plain way."""
        return self.is_plain and self.kind is not ProtocolError

    @property
    def worked(self) -> bool:
        return self.succeeded or not (self.needs_a_reply or self.others)

    @property
    def was_last(self) -> bool:
        """Whether the server closed the connection after it."""
        return self.connection.was_dropped and self is self.connection.exchanges[-1]

    @property
    def is_denied(self) -> bool:
        """Whether it was refused before it could reach the vehicle."""
        return self.was_refused and getattr(self.reply, "reason", None) not in m.VEHICLE_REASONS

    @property
    def succeeded(self) -> bool:
        """Whether the reply says that the request worked."""
        request, reply = self.request, self.reply
        if reply is None or isinstance(reply, ProtocolError) or self.was_refused:
            return False
        return not isinstance(request, m.Request) or m.as_reply(request, reply) is not None

    @property
    def was_refused(self) -> bool:
        reply = self.reply
        return isinstance(reply, m.Refusal) or (isinstance(reply, m.Goodbye) and bool(reply.reason))

    @property
    def is_unanswered(self) -> bool:
        return self.received is None and self.timed_out is not None and self.needs_a_reply

    @property
    def is_ignored(self) -> bool:
        """Whether it got silence, or only a close."""
        return self.needs_a_reply and self.received is None

    @property
    def was_served(self) -> bool:
        return not (self.is_ignored or self.connection.was_turned_away)

    @property
    def time(self) -> float:
        return self.sent.time

    @property
    def end(self) -> float:
        return self.received.time if self.received else self.time

    @property
    def wording(self) -> bytes:
        """The reply without its numbers, to compare replies that cannot be read."""
        return re.sub(rb"[\d\s.+-]+", b"", self.received.data) if self.received else b""


@define(eq=False)
class RecordedConnection:
    number: int
    opened: float
    requests: Stream
    replies: Stream
    exchanges: list[Exchange] = Factory(list)
    pending: list[Exchange] = Factory(list)
    greeting: Item | None = None
    readings: list[Item] = Factory(list)
    unasked: list[Item] = Factory(list)
    items: dict[Sender, list[Item]] = Factory(lambda: {"client": [], "server": []})
    """All that each side sent."""
    closed: float = inf
    closed_by: Sender | None = None
    is_in_step: bool = True
    """Whether each reply is still known to belong to the request before it."""
    reads: bool = True

    @property
    def was_dropped(self) -> bool:
        return self.closed_by == "server"

    @property
    def was_turned_away(self) -> bool:
        """Whether the server closed it without serving it. It may have said that it is full."""
        if not self.was_dropped or self.readings:
            return False
        replies = (each.reply for each in self.exchanges if isinstance(each.reply, m.Message))
        reasons = {getattr(each, "reason", None) for each in replies}
        return reasons <= {m.Reason.SERVER_FULL, m.Reason.OTHER}


class Transcript:
    """It can be read while its history grows."""

    def __init__(self, dialect: IDialect, events: Iterable[TimedEvent] = ()) -> None:
        self.dialect = dialect
        self.events: list[TimedEvent] = []
        self.connections: dict[int, RecordedConnection] = {}
        self.exchanges: list[Exchange] = []
        self.readings: list[Item] = []
        self.items: list[tuple[RecordedConnection, Sender, Item]] = []
        """All that either side sent, in the order in which it was read."""
        self._waiting: dict[int, RecordedConnection] = {}
        self._reading_start = abilities(dialect).reading_start
        self._lacks_ends = False
        self._requests_end = framing_of(dialect, "client").has_an_end
        self._needs_a_reply: dict[Key, bool] = {}
        for event in events:
            self.add(event)

    @property
    def is_idle(self) -> bool:
        """Whether no message has begun without ending."""
        return all(e.requests.is_idle and e.replies.is_idle for e in self._waiting.values())

    def add(self, event: TimedEvent) -> None:
        self.advance(event.time)
        self.events.append(event)
        if isinstance(event, ConnectionEvent):
            connection = self._connection(event)
            if connection.reads or (isinstance(event, Closed) and event.sender == "client"):
                self._apply(connection, event)
            self._waiting[event.connection] = connection

    def advance(self, now: float) -> None:
        """Read what only a silence completes. Infinity says that the history has ended."""
        for number, connection in list(self._waiting.items()):
            if self._lacks_ends:
                connection.replies.unended_after = _UNENDED_AGAIN
            self._read(
                connection, connection.requests.advance(now), connection.replies.advance(now)
            )
            if connection.requests.is_idle and connection.replies.is_idle:
                del self._waiting[number]

    def _connection(self, event: ConnectionEvent) -> RecordedConnection:
        number = event.connection
        if number not in self.connections:
            streams = Stream(self.dialect, "client"), Stream(self.dialect, "server")
            self.connections[number] = RecordedConnection(number, event.time, *streams)
        return self.connections[number]

    def _apply(self, connection: RecordedConnection, event: ConnectionEvent) -> None:
        requests, replies = connection.requests, connection.replies
        match event:
            case Packet(sender="client"):
                requests.unended_after = inf  # A person may pause in the middle of a password.
                self._read(connection, requests.feed(event.data, event.time), [])
            case Packet():
                # The server has not waited for a silence as long as ours.
                if not self._requests_end:
                    self._read(connection, requests.advance(inf), [])
                self._read(connection, [], replies.feed(event.data, event.time))
            case Datagram():
                self._read_datagram(connection, event)
            case GaveUp():
                self._read(connection, [], replies.advance(inf))
                for exchange in connection.pending or connection.exchanges[-1:]:
                    exchange.timed_out = event.time
                connection.pending.clear()
            case StoppedReading():
                connection.reads = False
            case Closed():
                if event.sender == "server":
                    self._read(connection, [], replies.advance(inf))
                else:
                    self._read(connection, requests.advance(inf), [])
                if connection.closed_by is None:
                    connection.closed, connection.closed_by = event.time, event.sender

    def _read(
        self, connection: RecordedConnection, requests: list[Item], replies: list[Item]
    ) -> None:
        for item in requests:
            self._keep(connection, "client", item)
            if item.message is not None:
                self._add_request(connection, item)
        for item in replies:
            self._keep(connection, "server", item)
            self._lacks_ends |= item.is_unended
            if item.message is not None:
                self._add_reply(connection, item)

    def _keep(self, connection: RecordedConnection, sender: Sender, item: Item) -> None:
        connection.items[sender].append(item)
        self.items.append((connection, sender, item))

    def _read_datagram(self, connection: RecordedConnection, event: Datagram) -> None:
        stream = Stream(self.dialect, "server")
        whole = datagram_as_a_stream(self.dialect, event.data)
        for item in stream.feed(whole, event.time) + stream.advance(inf):
            if isinstance(item.message, m.Telemetry | ProtocolError):
                connection.readings.append(item)
                self.readings.append(item)

    def _add_request(self, connection: RecordedConnection, item: Item) -> None:
        request, needs_a_reply = item.message, True
        if isinstance(request, m.Request):
            if (key := key_of(request)) not in self._needs_a_reply:
                self._needs_a_reply[key] = gets_a_reply(self.dialect, request)
            needs_a_reply = self._needs_a_reply[key]
            # A reply may mean more once its request is known.
            spell(connection.replies.decoder.codec, request)
        is_whole = len(item.packets) == 1 and not (item.is_joined or item.is_unended)
        connection.is_in_step &= is_whole and not connection.pending
        is_plain = connection.is_in_step
        exchange = Exchange(connection, item, is_plain, needs_a_reply, *key_of(request))
        if len(item.packets) > 1:  # These replies came before the request's last piece.
            since = connection.exchanges[-1].end if connection.exchanges else -inf
            recent = takewhile(lambda each: each.time >= since, reversed(connection.unasked))
            exchange.others = [*recent][::-1]
        connection.exchanges.append(exchange)
        connection.pending += [exchange] if needs_a_reply else []
        self.exchanges.append(exchange)

    def _add_reply(self, connection: RecordedConnection, item: Item) -> None:
        message, pending = item.message, connection.pending
        last = connection.exchanges[-1] if connection.exchanges else None
        if isinstance(message, m.Alert) or getattr(message, "kind", None) is m.Alert:
            return
        if isinstance(message, m.Telemetry) or self._is_a_bad_reading(item, pending):
            connection.readings.append(item)
            self.readings.append(item)
            if pending and isinstance(pending[0].request, m.Poll):
                pending.pop(0).received = item
        elif isinstance(message, m.Welcome) or (
            isinstance(message, ProtocolError) and not (last or connection.greeting)
        ):
            connection.greeting = item
        elif repeated := _repeats_a_reply(connection, item):
            repeated.others.append(item)
        elif pending:
            # A request that nobody can read may well have got no reply.
            at = next((at for at, each in enumerate(pending) if _may_answer(item, each)), 0)
            pending[at].received = item
            del pending[: at + 1]
        elif last and item.time - last.end < _SOON and _is_the_last_sent(last):
            _add_a_further_reply(last, item)
        else:
            connection.unasked.append(item)
            if isinstance(message, m.Message):  # It may answer a request that lacks its end.
                connection.requests.unended_after = UNENDED_AFTER

    def _is_a_bad_reading(self, item: Item, pending: list[Exchange]) -> bool:
        error, start = item.message, self._reading_start
        if getattr(error, "field", None) and getattr(error, "kind", None) is m.Telemetry:
            return True
        is_alike = isinstance(error, ProtocolError) and bool(start) and item.data.startswith(start)
        # In prose, a reply may begin as a reading does. But it has no two numbers.
        return is_alike and (not pending or len(re.findall(rb"\d+", item.data[:200])) > 1)


def _add_a_further_reply(exchange: Exchange, item: Item) -> None:
    """A line that nobody can read may have come unasked, just before the reply."""
    first = exchange.received
    is_better = isinstance(item.message, m.Message) and _may_answer(item, exchange)
    if first and isinstance(first.message, ProtocolError) and is_better and exchange.is_plain:
        exchange.received = item
        exchange.connection.unasked.append(first)
    else:
        exchange.others.append(item)


def _is_the_last_sent(exchange: Exchange) -> bool:
    """A blank line, or the start of a request, may get a reply of its own."""
    connection = exchange.connection
    return connection.requests.is_idle and connection.items["client"][-1] is exchange.sent


def _may_answer(item: Item, exchange: Exchange) -> bool:
    request, reply = exchange.request, item.message
    if isinstance(reply, m.Message) and isinstance(request, m.Request):
        return m.as_reply(request, reply) is not None
    return isinstance(reply, m.Refusal | ProtocolError)


def _repeats_a_reply(connection: RecordedConnection, item: Item) -> Exchange | None:
    """The exchange whose reply this is once more, if it cannot be the next one's."""
    if connection.pending and not _may_answer(item, connection.pending[0]):
        for exchange in connection.exchanges[-2:-1]:
            if exchange.received and exchange.received.data == item.data:
                is_readable = isinstance(connection.pending[0].request, m.Request)
                return exchange if is_readable else None
    return None
