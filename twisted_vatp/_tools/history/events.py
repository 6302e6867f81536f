"""A history is a list of events. It holds what was seen, and not who made it or why."""

from __future__ import annotations

from enum import Enum

from attrs import frozen

from ..._protocol.interfaces import Sender


@frozen
class TimedEvent:
    time: float


@frozen
class ConnectionEvent(TimedEvent):
    connection: int
    """Connections count from 1. A UDP port that they share has 0."""


@frozen
class Opened(ConnectionEvent):
    """A client connected."""


@frozen
class Packet(ConnectionEvent):
    sender: Sender
    data: bytes


@frozen
class Datagram(ConnectionEvent):
    data: bytes


@frozen
class Closed(ConnectionEvent):
    sender: Sender
    is_abrupt: bool = False
    """Whether it did not wait for what the other side still sends."""


@frozen
class GaveUp(ConnectionEvent):
    """The client waits no longer for a reply, or for the server's close."""


@frozen
class StoppedReading(ConnectionEvent):
    """The client stays, and reads no more."""


@frozen
class Unreachable(ConnectionEvent):
    """A proxy could not connect its client to the server."""

    why: str


@frozen
class Roughened(ConnectionEvent):
    """A proxy cut or joined the server's packets."""

    deed: str


@frozen
class NoReading(TimedEvent):
    """The clients wait no longer for a reading."""


@frozen
class Usage:
    """What a process and its children use. Memory is in bytes; under a sanitizer it is 0."""

    cpu_seconds: float = 0
    processes: int = 0
    threads: int = 0
    descriptors: int = 0
    memory: int = 0
    address_space: int = 0
    is_sanitized: bool = False


@frozen
class Measured(TimedEvent):
    usage: Usage


@frozen
class Reported(TimedEvent):
    """A sanitizer reported an error."""

    text: str
    place: str


@frozen
class ProcessExit:
    how: str
    """Its status or its signal in words, or what a sanitizer reported."""
    signal: str | None = None
    place: str = ""
    """The first frame of a sanitizer's report that is in the user's own code."""
    last_output: str = ""

    def __str__(self) -> str:
        return self.how + (f"; its last output: {self.last_output}" if self.last_output else "")


class Health(Enum):
    """What a new client meets."""

    SERVING = "serving"
    FULL = "full"
    """It is served only once the others have left."""
    FROZEN = "frozen"
    """It gets no reply to a request that used to get one."""
    CLOSING = "closing"
    """It is closed at once, though all others have left."""
    DEAD = "dead"


@frozen
class Probed(TimedEvent):
    """The result of a probe of health. The connections from ``since`` on were the probe's."""

    since: float
    health: Health
    exit: ProcessExit | None = None

    @property
    def is_a_breakdown(self) -> bool:
        return self.health not in (Health.SERVING, Health.FULL)
