"""A recording's packets as they would be if a program had sent them, and not a person."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from attrs import evolve

from ..._protocol.splitter import PREAMBLE
from ..history.events import ConnectionEvent, Packet

_AT_ONCE = 0.1


def reassembled(events: Sequence[ConnectionEvent]) -> list[ConnectionEvent]:
    """Telnet's negotiation is left out, and the keys of a line are one packet."""
    by_connection: dict[int, list[Packet]] = {}
    for event in events:
        if isinstance(event, Packet):
            by_connection.setdefault(event.connection, []).append(event)
    packets = [each for own in by_connection.values() for each in _lines([*_messages(own)])]
    others = [each for each in events if not isinstance(each, Packet)]
    return sorted([*packets, *others], key=lambda each: each.time)


def _messages(packets: list[Packet]) -> Iterator[Packet]:
    """Those that are neither negotiation nor the echo of a key."""
    begun: set[str] = set()
    for before, packet in pairwise([None, *packets]):
        assert packet
        data = packet.data if packet.sender in begun else PREAMBLE.sub(b"", packet.data, count=1)
        is_an_echo = (
            before
            and (before.sender, packet.sender) == ("client", "server")
            and before.data == data
        )
        if data and not (is_an_echo and len(data) == 1):
            begun.add(packet.sender)
            yield evolve(packet, data=data)


def _lines(packets: list[Packet]) -> Iterator[Packet]:
    """If a client ends its lines, then a key or a piece that gets no reply is part of one."""
    ends = [e.time for e in packets if e.sender == "client" and e.data.endswith(b"\n")]
    begun = b""
    for packet, following in pairwise([*packets, None]):
        assert packet
        if packet.sender == "server":
            yield packet
            continue
        is_answered = (
            following and following.sender == "server" and following.time < packet.time + _AT_ONCE
        )
        goes_on = ends and packet.time < ends[-1] and not packet.data.endswith(b"\n")
        if goes_on and (len(packet.data) == 1 or not is_answered):
            begun += packet.data
        else:
            yield evolve(packet, data=begun + packet.data)
            begun = b""
