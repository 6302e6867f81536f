"""Opening a client's sockets, and saying why one has closed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import CancelledError
from twisted.internet.error import ConnectingCancelledError, ConnectionClosed, ConnectionDone
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import DatagramProtocol, Factory
from twisted.python.failure import Failure

from .._protocol.errors import Disconnected, TimedOut
from .._support.addresses import host_and_port
from .._support.outage import cause
from .._support.tls import describe_tls_error


async def open_connection(
    reactor: Any, endpoint: IStreamClientEndpoint, protocol: Any, timeout: float, name: object
) -> None:
    """Connect a protocol. Raises Disconnected or TimedOut, which call the server ``name``."""
    factory = Factory.forProtocol(lambda: protocol)
    factory.noisy = False
    connecting = endpoint.connect(factory)
    deadline = reactor.callLater(timeout, connecting.cancel)
    try:
        await connecting
    except Exception as error:
        if not deadline.active():
            raise TimedOut(f"cannot reach {name}: no answer in {timeout:g} s") from None
        if isinstance(error, CancelledError | ConnectingCancelledError):
            raise CancelledError() from None
        raise Disconnected(f"cannot reach {name}: {_short_cause(error)}") from error
    finally:
        if deadline.active():
            deadline.cancel()


def _short_cause(error: Exception) -> str:
    return cause(error).partition(":")[0].rstrip(".")


def describe_loss(reason: Failure) -> str:
    if reason.check(ConnectionDone) or reason.value is None:
        return "the server closed the connection"
    if reason.check(ConnectionClosed):
        return "the connection was lost"
    return describe_tls_error(reason.value)


def listen_for_datagrams(
    reactor: Any, transport: Any, port: int | None, receive: Callable[[bytes], None]
) -> Any:
    """Listen to a connection's server on a port, or else on the connection's own.

    Returns the listening port. Raises CannotListenError.
    """
    host, own_port = host_and_port(transport.getHost())
    server, _ = host_and_port(transport.getPeer())
    return reactor.listenUDP(port or own_port, _Datagrams(server, receive), interface=host)


class _Datagrams(DatagramProtocol):
    noisy = False

    def __init__(self, server: str, receive: Callable[[bytes], None]) -> None:
        self._server = server
        self._receive = receive

    def datagramReceived(self, datagram: bytes, addr: Any) -> None:
        if addr[0].partition("%")[0] == self._server:
            self._receive(datagram)
