"""Writing to a connection at the cost of one system call.

``transport.write`` changes the reactor's poll set twice and waits a turn. So while a plain
socket's transport has nothing buffered, we send to the socket ourselves. Whatever the kernel does
not take goes to the transport, as does everything after it until the transport has drained; that
keeps the bytes in order.
"""

from __future__ import annotations

import socket
from typing import Any, Protocol

from twisted.internet.abstract import FileDescriptor
from twisted.internet.interfaces import IPushProducer, ISystemHandle
from zope.interface import implementer


class Listener(Protocol):
    def fell_behind(self) -> None: ...

    def caught_up(self) -> None: ...


@implementer(IPushProducer)
class Outlet:
    __slots__ = ("_listener", "_socket", "_transport", "behind", "muted")

    def __init__(self, transport: Any, listener: Listener) -> None:
        self._transport = transport
        self._listener = listener
        self._socket = _bare_socket(transport)
        self.behind = False
        """Whether the peer has yet to make room for what was sent."""
        self.muted = False
        """Whether telemetry is unwelcome just now."""
        if self._socket is None:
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
                sent = 0  # full or broken: the transport finds out which
            if sent == len(data):
                return
            data = data[sent:]
            # Only a pull producer hears of every drain; a push producer hears of those of 64 KiB.
            self._transport.registerProducer(self, streaming=False)
            self.pauseProducing()
        self._transport.write(data)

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


def _bare_socket(transport: object) -> socket.socket | None:
    """Wrappers, such as TLS, pass on getHandle but must see every write."""
    if isinstance(transport, FileDescriptor) and ISystemHandle.providedBy(transport):
        handle = ISystemHandle(transport).getHandle()
        if isinstance(handle, socket.socket):
            return handle
    return None
