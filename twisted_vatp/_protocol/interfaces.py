"""What a dialect and a vehicle must provide."""

from __future__ import annotations

from collections.abc import Awaitable, Iterable, Sequence
from typing import Literal, Protocol

from attrs import field, frozen

from .._support.interface import AsInterface, runtime_checkable
from .basic_framings import Delimiter
from .framing import Framing
from .messages import Accepted, Action, Message, Request, Telemetry

Sender = Literal["client", "server"]
SENDERS: tuple[Sender, ...] = ("client", "server")


def _as_steps(steps: Sequence[Request]) -> Sequence[Request]:
    if not isinstance(steps, Sequence) or not all(isinstance(step, Request) for step in steps):
        raise ValueError("the steps of a login are a list of requests, such as [Step()]")
    return tuple(steps)


def _as_set(items: Iterable[object]) -> frozenset[object]:
    return frozenset(items)


def _check_port(rules: object, attribute: object, port: int | None) -> None:
    if port is not None and not (isinstance(port, int) and 0 < port < 65536):
        raise ValueError("udp_port must be a number from 1 to 65535")


@frozen(kw_only=True)
class Rules:
    """How a dialect behaves, apart from its spelling."""

    login_first: bool = False
    """The first request must be a login; a failed one closes, and a second one is an error."""

    watch_on_connect: bool = False
    """Telemetry flows from the start."""

    watch_on_silence: bool = False
    """Telemetry flows to a connection that says nothing for a second."""

    watch_on_login: bool = True
    """Telemetry flows after a login. Otherwise a client must subscribe, or poll."""

    before_login: Sequence[Request] = field(default=(), converter=_as_steps)
    """What a client must send before it may log in."""

    after_login: Sequence[Request] = field(default=(), converter=_as_steps)
    """What a client sends once it has logged in."""

    issues_tokens: bool | None = None
    """A password login gets a token. By default it does if there is a login by token."""

    datagrams: bool = False
    """Telemetry may go by UDP, to the port number that the connection comes from."""

    udp_port: int | None = field(default=None, validator=_check_port)
    """Telemetry always goes by UDP, to this port at the connection's own address."""

    unspecified: frozenset[object] = field(default=frozenset(), converter=_as_set)
    """Message types, Reasons and Actions that ``vatp check`` must not demand of a server."""

    telemetry_pattern: str | None = None
    """What ``vatp check`` demands of a reading, where the codec reads more than is allowed."""


@runtime_checkable
class ICodec(Protocol, metaclass=AsInterface):
    """One end of one connection: turns lines into messages and messages into bytes."""

    def decode(self, line: bytes, /) -> Message | None:
        """Read one frame, such as a line without its delimiter. None if it ends no message.

        Raise ProtocolError, and nothing else, for a bad line.
        """

    def flush(self) -> Message | None:
        """Return the message that was begun and has no end marker, if there is one.

        Raise ProtocolError, and keep what was read, if more of it is known to be due.
        """

    def encode(self, message: Message, /) -> bytes:
        """Write a message, with its delimiters.

        Raise Unsupported if the dialect has no words for it, and ProtocolError if a value
        cannot be written safely.
        """


@runtime_checkable
class IDialect(Protocol, metaclass=AsInterface):
    """A line protocol. Provide this and IPlugin from a module in ``twisted/plugins``.

    It may also have ``request_framing`` and ``reply_framing``, which replace the delimiter, and
    ``extra_actions``, as a vehicle may.
    """

    @property
    def name(self) -> str:
        """The name in options and URLs: a-z, then a-z, 0-9 and hyphens."""

    @property
    def description(self) -> str:
        """One line about it."""

    @property
    def delimiter(self) -> bytes:
        """What ends a line."""

    @property
    def max_line_length(self) -> int:
        """The most bytes in a request's line, with the delimiter."""

    @property
    def rules(self) -> Rules:
        """How it behaves."""

    def server_codec(self) -> ICodec:
        """Make a codec that reads requests, and writes replies and telemetry."""

    def client_codec(self) -> ICodec:
        """Make a codec that writes requests, and reads replies and telemetry."""


def framing_of(dialect: IDialect, sender: Sender) -> Framing:
    framing = getattr(dialect, "request_framing" if sender == "client" else "reply_framing", None)
    return framing if isinstance(framing, Framing) else Delimiter.exactly(dialect.delimiter)


def reader_of(dialect: IDialect, sender: Sender) -> ICodec:
    return dialect.server_codec() if sender == "client" else dialect.client_codec()


@runtime_checkable
class IVehicle(Protocol, metaclass=AsInterface):
    """What a server reports on and drives. Each method may answer at once or with an awaitable.

    It is handed Action.STOP, or a team's own action, only if its ``extra_actions`` hold that. It is
    handed a command's value only if its ``perform`` also has a parameter named ``value``. The
    actions in its ``needs_a_value`` get no button.
    """

    def read(self) -> Telemetry | Awaitable[Telemetry | None] | None:
        """Return the present state, or None if there is nothing to report."""

    def perform(self, action: Action, /) -> Accepted | Awaitable[Accepted | None] | None:
        """Carry out an action, or raise Refused. Return the new speed and heading if known."""
