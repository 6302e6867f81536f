"""Telemetry by UDP, only ever to the address that a TCP connection comes from."""

from __future__ import annotations

from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, gatherResults, maybeDeferred
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import DatagramProtocol
from twisted.logger import Logger

from .._support.addresses import host_and_port
from .._support.outage import Outage
from .._support.sockets import is_encrypted, is_proxied


class _Quiet(DatagramProtocol):
    noisy = False


@frozen(cache_hash=True)
class Target:
    _port: Any
    _address: tuple[str, int]

    def offer(self, telemetry: bytes) -> bool:
        try:
            self._port.write(telemetry, self._address)
        except OSError:
            return False
        return True


class Datagrams:
    """One socket for each local address, so that datagrams come from where the client dialled."""

    def __init__(self, reactor: Any, log: Logger) -> None:
        self._reactor = reactor
        self._ports: dict[str, Any] = {}
        self._outage = Outage("Opening a UDP socket", log)

    def target(self, transport: Any, port: int | None) -> Target | None:
        """Return where a client's datagrams go, or None if its telemetry must stay in the stream.

        A datagram would leave TLS, and would go to any address that a PROXY header names.
        """
        peer = host_and_port(transport.getPeer())
        local, _ = host_and_port(transport.getHost())
        if not peer[1] or is_encrypted(transport) or is_proxied(transport):
            return None
        if local not in self._ports:
            try:
                self._ports[local] = self._reactor.listenUDP(0, _Quiet(), interface=local)
            except CannotListenError as error:
                self._outage.failed(error)
                return None
            self._ports[local].pauseProducing()  # The server reads no datagrams.
        return Target(self._ports[local], (peer[0], port or peer[1]))

    def close(self) -> Deferred[Any]:
        ports, self._ports = self._ports, {}
        return gatherResults([maybeDeferred(port.stopListening) for port in ports.values()])
