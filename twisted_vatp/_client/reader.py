"""Reading a server's lines and datagrams as messages."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.error import ConnectionClosed, ConnectionDone
from twisted.internet.protocol import DatagramProtocol, connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from .._protocol.abilities import read_all
from .._protocol.errors import ProtocolError
from .._protocol.interfaces import IDialect, framing_of
from .._protocol.messages import Message, Telemetry
from .._protocol.strays import decode_past_strays
from .._receiver import FrameReceiver
from .._support.addresses import host_and_port
from .._support.sockets import tune
from .._support.timing import Timer
from .._support.tls import describe_tls_error

QUIET = 0.5
"""After so long without its next line, a message with no end marker is taken to be whole."""


LONGEST_REPLY = 16 * 1024 * 1024  # A user list is one line in some dialects.

_log = Logger("twisted_vatp")


class Reader(FrameReceiver):
    transport: Any
    pushed = True
    """Whether readings come without a Poll."""
    _udp: Any = None
    _warned_of_strays = False

    def __init__(self, reactor: Any, dialect: IDialect) -> None:
        self.reactor = reactor
        self.dialect = dialect
        self.framing = framing_of(dialect, "server")
        super().__init__(reactor, self.framing, LONGEST_REPLY)
        self.codec = dialect.client_codec()
        self._quiet = Timer(reactor)

    def message_received(self, message: Message) -> None:
        raise NotImplementedError

    def bad_line_received(self, line: bytes, error: ProtocolError) -> None:
        raise NotImplementedError

    def connectionMade(self) -> None:
        tune(self.transport)

    def listen_for_datagrams(self) -> None:
        """Read datagrams at our own address too. Raises CannotListenError."""
        if self._udp:
            return
        host, port = host_and_port(self.transport.getHost())
        server, _ = host_and_port(self.transport.getPeer())
        receiver = Datagrams(server, self.datagram_received)
        self._udp = self.reactor.listenUDP(
            self.dialect.rules.udp_port or port, receiver, interface=host
        )

    def datagram_received(self, datagram: bytes) -> None:
        line = self.framing.trim(datagram)
        try:
            # A datagram has an end of its own, so servers often leave out the delimiter.
            whole = self.framing.wrap(line) if self.framing.typed else datagram
            messages = read_all(self.dialect, "server", whole)
        except ProtocolError as error:
            self.bad_line_received(line, error)
            return
        for message in messages:
            # A datagram is easy to forge, so it never counts as a reply.
            if isinstance(message, Telemetry):
                self.message_received(message)

    def lineReceived(self, line: bytes) -> None:
        try:
            strays, message = decode_past_strays(self.codec, line)
        except ProtocolError as error:
            self.bad_line_received(line, error)
            return
        if strays and not self._warned_of_strays:
            self._warned_of_strays = True
            _log.warn(
                "Skipping {count} stray bytes after a message; the length that the server gives "
                "to send() may be too great",
                count=len(strays),
            )
        if message is None:
            self._quiet.set(QUIET, self._flush)
        else:
            self.message_received(message)

    def _flush(self) -> None:
        with suppress(ProtocolError):  # The error means that more of the message is due.
            if (message := self.codec.flush()) is not None:
                self.message_received(message)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.input_ended = True
        self.dataReceived(b"")
        self._quiet.cancel()
        if self._udp:
            self._udp.stopListening()
        self._flush()


def describe_loss(reason: Failure) -> str:
    if reason.check(ConnectionDone) or reason.value is None:
        return "the server closed the connection"
    return (
        "the connection was lost"
        if reason.check(ConnectionClosed)
        else describe_tls_error(reason.value)
    )


class Datagrams(DatagramProtocol):
    noisy = False

    def __init__(self, server: str, receive: Callable[[bytes], None]) -> None:
        self._server = server
        self._receive = receive

    def datagramReceived(self, datagram: bytes, addr: Any) -> None:
        if addr[0].partition("%")[0] == self._server:
            self._receive(datagram)
