"""What a dialect and a vehicle must provide."""

from __future__ import annotations

from collections.abc import Awaitable

from attrs import frozen
from zope.interface import Attribute, Interface

from .messages import Accepted, Action, Message, Telemetry


@frozen(kw_only=True)
class Rules:
    """How a dialect behaves, apart from its spelling."""

    login_first: bool = False
    """The first request must be a login; a failed one closes, and a second one is an error."""

    watch_on_connect: bool = False
    """Telemetry flows from the start."""

    watch_on_silence: bool = False
    """Telemetry flows to a connection that says nothing for a second."""

    datagrams: bool = False
    """Telemetry may go by UDP."""

    unspecified: frozenset[object] = frozenset()
    """Message types and Reasons whose wording ``vatp check`` must not demand of a server."""

    telemetry_pattern: str | None = None
    """What ``vatp check`` demands of a reading, where the codec reads more than is allowed."""


class ICodec(Interface):
    """One end of one connection: turns lines into messages and messages into bytes."""

    def decode(line: bytes) -> Message | None:
        """Read one line, without its delimiter. Return None if it completes no message.

        Raise ProtocolError, and nothing else, for a bad line.
        """

    def flush() -> Message | None:
        """Return the message that was begun and has no end marker, if there is one.

        Raise ProtocolError, and keep what was read, if more of it is known to be due.
        """

    def encode(message: Message) -> bytes:
        """Write a message, with its delimiters.

        Raise Unsupported if the dialect has no words for it, and ProtocolError if a value
        cannot be written safely.
        """


class IDialect(Interface):
    """A line protocol. Provide this and IPlugin from a module in ``twisted/plugins``."""

    name: str = Attribute("The name in options and URLs: a-z, then a-z, 0-9 and hyphens.")
    description: str = Attribute("One line about it.")
    delimiter: bytes = Attribute("What ends a line.")
    max_line_length: int = Attribute("The most bytes in a request's line, with the delimiter.")
    rules: Rules = Attribute("How it behaves.")

    def server_codec() -> ICodec:
        """Make a codec that reads requests, and writes replies and telemetry."""

    def client_codec() -> ICodec:
        """Make a codec that writes requests, and reads replies and telemetry."""


class IVehicle(Interface):
    """What a server reports on and drives. Each method may answer at once or with an awaitable."""

    def read() -> Telemetry | Awaitable[Telemetry | None] | None:
        """Return the present state, or None if there is nothing to report."""

    def perform(action: Action) -> Accepted | Awaitable[Accepted | None] | None:
        """Carry out an action, or raise Refused. Return the new speed and heading if known."""


class IRemoteVehicle(IVehicle):
    """One of our own vehicles that is somewhere else."""

    available: bool = Attribute("Whether it is in reach now.")
