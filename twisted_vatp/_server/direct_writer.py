"""Writing to a connection at the cost of one system call.

``transport.write`` changes the reactor's poll set twice and waits a turn. So while a plain
socket's transport has nothing buffered, we send to the socket ourselves. Whatever the kernel does
not take goes to the transport, as does everything after it until the transport has drained; that
keeps the bytes in order. Under TLS and other wrappers the same is done beneath the lowest.
"""

from __future__ import annotations

import socket
import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

from twisted.internet.abstract import FileDescriptor
from twisted.internet.interfaces import IPushProducer
from zope.interface import implementer

from .._support.sockets import layers, socket_of


class FlowListener(Protocol):
    def fell_behind(self) -> None: ...

    def caught_up(self) -> None: ...


@implementer(IPushProducer)
class DirectWriter:
    __slots__ = ("_listener", "_socket", "_transport", "_write", "behind", "muted")

    def __init__(self, transport: Any, listener: FlowListener) -> None:
        self._transport = transport
        self._listener = listener
        self._socket = _bare_socket(transport)
        self.behind = False
        """Whether the peer has yet to make room for what was sent."""
        self.muted = False
        """Whether telemetry is unwelcome just now."""
        self._write: Callable[[bytes], object] | None = None
        if self._socket is None:
            self._write = _bypass_buffering(transport)
            transport.registerProducer(self, streaming=True)

    @property
    def direct(self) -> bool:
        return self._socket is not None

    def offer(self, telemetry: bytes) -> bool:
        """Send what may be skipped. False means that it was, because the peer is behind."""
        if self.behind:
            return False
        if not self.muted:
            self.send(telemetry)
        return True

    def send(self, data: bytes) -> None:
        if self._socket is not None and not self.behind:
            try:
                sent = self._socket.send(data)
            except OSError:
                sent = 0  # The socket is full or broken, and the transport finds out which.
            if sent == len(data):
                return
            data = data[sent:]
            # Only a pull producer hears of every drain; a push producer hears of those of 64 KiB.
            self._transport.registerProducer(self, streaming=False)
            self.pauseProducing()
        (self._write or self._transport.write)(data)

    def release(self) -> None:
        """Stop sending. A transport does not finish closing while it has a producer."""
        self._transport.unregisterProducer()

    def pauseProducing(self) -> None:
        if not self.behind:
            self.behind = True
            self._listener.fell_behind()

    def resumeProducing(self) -> None:
        if self.behind:
            self.behind = False
            if self._socket is not None:
                self._transport.unregisterProducer()
            self._listener.caught_up()

    def stopProducing(self) -> None:
        """The protocol hears of the loss by itself."""


class _DirectTransport:
    """This replaces the socket's transport beneath a wrapper, and writes by a DirectWriter."""

    __slots__ = ("_producer", "_writer", "transport")

    def __init__(self, transport: Any) -> None:
        self.transport = transport
        self._writer = DirectWriter(transport, self)
        self._producer: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.transport, name)

    def write(self, data: bytes) -> None:
        if self.transport.connected and not self.transport.disconnecting:
            self._writer.send(data)
            if self._writer.behind:
                # The end of a TLS handshake resumes the producer, so it is paused again.
                self.fell_behind()

    def writeSequence(self, pieces: Iterable[bytes]) -> None:
        self.write(b"".join(pieces))

    def registerProducer(self, producer: Any, streaming: bool) -> None:
        self._producer = producer

    def unregisterProducer(self) -> None:
        self._producer = None

    def fell_behind(self) -> None:
        if self._producer is not None:
            self._producer.pauseProducing()

    def caught_up(self) -> None:
        if self._producer is not None:
            self._producer.resumeProducing()


def _bypass_buffering(transport: Any) -> Callable[[bytes], object] | None:
    """Make wrappers send at once. Returns what must then replace the transport's ``write``."""
    *wrappers, bottom = layers(transport)
    if wrappers and _bare_socket(bottom):
        wrappers[-1].transport = _DirectTransport(bottom)
        # This module is loaded if TLS is in use. Its buffering would only delay our writes.
        tls = sys.modules.get("twisted.protocols.tls")
        if tls and type(transport) is tls.BufferingTLSTransport:
            return partial(tls.TLSMemoryBIOProtocol.write, transport)
    return None


def _bare_socket(transport: object) -> socket.socket | None:
    """Return an unwrapped transport's socket. A wrapper, such as TLS, must see every write."""
    return socket_of(transport) if isinstance(transport, FileDescriptor) else None
