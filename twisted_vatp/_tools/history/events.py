"""A history is a list of events. It holds what was seen, and no opinion about it."""

from __future__ import annotations

from enum import Enum

from attrs import frozen


class Kind(Enum):
    OPEN = "open"
    CLIENT = "client"
    """The client sent a packet."""
    SERVER = "server"
    """The server sent a packet."""
    DATAGRAM = "datagram"
    CLIENT_CLOSE = "client-close"
    SERVER_CLOSE = "server-close"
    NO_CONNECTION = "no-connection"
    """A connection could not be made."""
    TIMEOUT = "timeout"
    """The client gave up waiting for a reply or for the server's close."""
    NO_READING = "no-reading"
    """The clients gave up waiting for a reading."""
    STOP_READING = "stop-reading"
    """The client reads no more."""
    MARK = "mark"
    """What follows is done for the check that the detail names."""
    ROUGH = "rough"
    """A proxy cut or joined the server's packets, as the detail says."""
    OUTPUT = "output"
    """A sanitizer reported an error, and the process went on."""
    USAGE = "usage"
    EXIT = "exit"


EXAMINATION = "examination"
"""The mark of the requests that only find out whether the server still serves."""

REFUSED = "refused"
"""The detail of a connection that failed at once, and not by a time-out."""


@frozen
class ProcessExit:
    """How a process ended."""

    how: str
    """Its status or its signal in words, or what a sanitizer reported."""
    signal: str | None = None
    place: str = ""
    """The first frame of a sanitizer's report that is in the user's own code."""
    last_output: str = ""

    def __str__(self) -> str:
        return self.how + (f"; its last output: {self.last_output}" if self.last_output else "")


@frozen
class Usage:
    """What a process and its children use. Memory is in bytes; under a sanitizer it is 0."""

    cpu_seconds: float
    descriptors: int
    threads: int
    memory: int
    address_space: int
    is_sanitized: bool = False


@frozen
class Event:
    time: float
    kind: Kind
    connection: int = 0
    """Connections count from 1. The process and a shared UDP port have 0."""
    data: bytes = b""
    detail: str | ProcessExit | Usage | None = None
