"""The situations that are hard for a server, and when a history has put it in one."""

from __future__ import annotations

import re
from bisect import bisect, bisect_left
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from math import inf
from typing import NamedTuple

from ..._protocol import messages as m
from ..._protocol.interfaces import IDialect, framing_of
from ..history.events import Closed, Opened, Packet, Probed, StoppedReading
from ..history.stream import Item
from ..history.transcript import Exchange, RecordedConnection, Transcript

A_CROWD = 20
"""With more clients than this, a server need not behave as it does with a few."""

AT_ONCE = 6
"""So many clients who connect before any has spoken have come in one moment."""

_AFTERMATH = 1.0  # The seconds for which a momentary situation may explain a fault.
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1f]|%n")
_LONG_WORD = re.compile(rb"(\w)\1{99}")


class Situation(Enum):
    """Each has the words for it. Where several hold, the first is the likeliest cause."""

    SLOW_READER = "while a client did not read"
    LONG_LIST = "at a user list with {open} clients connected"
    OVERLONG = "after an overlong request"
    BINARY = "after a request with binary bytes and %s%n"
    LONG_ARGUMENT = "after a request with a long argument"
    RESET = "after a client vanished in the middle of a request"
    LEAVES_EARLY = "after a client left without reading its replies"
    AT_ONCE = "when clients connected in the same moment"
    CROWD = "with {open} clients connected"
    # These hold much of the time, so they are blamed only if nothing else is.
    SECOND_CLIENT = "with a second client connected"
    COME_AND_GO = "after a client left"
    LIFETIME = "after {total} connections"


class Variation(Enum):
    """The ways to send a good request that are not the plain one."""

    SPLIT = "is sent in two packets"
    JOINED = "shares its packet"
    CRLF = "ends in CRLF"


def variation_of(dialect: IDialect, exchange: Exchange) -> Variation | None:
    if not isinstance(exchange.request, m.Request):
        return None
    if len(exchange.sent.packets) > 1:
        return Variation.SPLIT
    if exchange.sent.is_joined:
        return Variation.JOINED
    ends_in_lf = framing_of(dialect, "client").separator == b"\n"
    return Variation.CRLF if ends_in_lf and exchange.sent.data.endswith(b"\r\n") else None


def oddity_of(dialect: IDialect, exchange: Exchange) -> Situation | None:
    """The situation that a request makes by its bytes alone."""
    data = exchange.sent.data
    if len(data) > dialect.max_line_length:
        return Situation.OVERLONG
    # A binary length is no part of the request's text.
    if _BINARY.search(data if framing_of(dialect, "client").typed else data[8:]) or b"%n" in data:
        return Situation.BINARY
    return Situation.LONG_ARGUMENT if _LONG_WORD.search(data) else None


class Occurrence(NamedTuple):
    situation: Situation
    start: float
    end: float


class Situations:
    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        connections = [each for each in transcript.connections.values() if each.number]
        self._openings = sorted(each.opened for each in connections)
        self.closings = sorted(each.closed for each in connections)
        self._probes = [each.time for each in transcript.events if isinstance(each, Probed)]
        self._outlived: dict[RecordedConnection, float] = {}
        self.occurrences = [*self._of_requests(), *self._of_connections()]
        self.occurrences.sort(key=lambda each: list(Situation).index(each.situation))

    def open_at(self, time: float) -> int:
        return bisect(self._openings, time) - bisect_left(self.closings, time)

    def total_at(self, time: float) -> int:
        return bisect(self._openings, time)

    def at(self, time: float) -> Situation | None:
        """The situation that holds then, if it is a rare one."""
        found = (each.situation for each in self.occurrences if each.start <= time <= each.end)
        return next(found, Situation.CROWD if self.open_at(time) > A_CROWD else None)

    def describe(self, situation: Situation, time: float) -> str:
        return situation.value.format(open=self.open_at(time), total=self.total_at(time))

    def follows_a_leaving(self, exchange: Exchange) -> bool:
        """Whether an older client has left since this one came, which may have moved its slot."""
        return self._outlived.get(exchange.connection, inf) <= exchange.time

    def is_amid_a_request(self, exchange: Exchange) -> bool:
        """Whether another client has sent only a part of its request."""
        return any(
            first.time < exchange.time < last.time
            for connection, first, last in self._split_requests
            if connection is not exchange.connection
        )

    @cached_property
    def _split_requests(self) -> list[tuple[RecordedConnection, Packet, Item]]:
        """The first packet of each, and the whole."""
        packets = [
            e for e in self._transcript.events if isinstance(e, Packet) and e.sender == "client"
        ]
        found = []
        for packet in packets:
            connection = self._transcript.connections[packet.connection]
            items = connection.items["client"]
            at = bisect_left(items, packet.time, key=lambda each: each.time)
            found += [
                (connection, packet, each) for each in items[at : at + 1] if each.time > packet.time
            ]
        return found

    def disturb(self, exchange: Exchange) -> bool:
        """Whether a fault in the exchange may be the situation's, and not the request's."""
        return self.follows_a_leaving(exchange) or self.at(exchange.time) is not None

    def _momentary(self, situation: Situation, time: float) -> Occurrence:
        """It is over once a probe of health has shown what became of the server."""
        probed = self._probes[bisect(self._probes, time) :][:1]
        return Occurrence(situation, time, min([time + _AFTERMATH, *probed]))

    def _of_requests(self) -> Iterator[Occurrence]:
        for exchange in self._transcript.exchanges:
            if exchange.kind is m.ListUsers and self.open_at(exchange.time) > A_CROWD:
                yield self._momentary(Situation.LONG_LIST, exchange.time)
            elif oddity := oddity_of(self._transcript.dialect, exchange):
                yield self._momentary(oddity, exchange.time)

    def _of_connections(self) -> Iterator[Occurrence]:
        present: dict[RecordedConnection, None] = {}
        silent: list[RecordedConnection] = []
        for event in self._transcript.events:
            if not isinstance(event, Opened | Packet | StoppedReading | Closed):
                continue
            connection = self._transcript.connections[event.connection]
            match event:
                case Opened():
                    present[connection] = None
                    silent.append(connection)
                    if len(silent) == AT_ONCE:
                        yield self._momentary(Situation.AT_ONCE, silent[0].opened)
                case Packet(sender="client"):
                    silent.clear()
                case StoppedReading():
                    yield Occurrence(Situation.SLOW_READER, event.time, connection.closed)
                case Closed() if connection in present:
                    silent.clear()
                    for newer in reversed(present):
                        if newer is connection:
                            break
                        self._outlived.setdefault(newer, event.time)
                    del present[connection]
                    if event.is_abrupt and event.sender == "client":
                        is_cut = any(each.is_unended for each in connection.items["client"][-1:])
                        situation = Situation.RESET if is_cut else Situation.LEAVES_EARLY
                        yield self._momentary(situation, event.time)
