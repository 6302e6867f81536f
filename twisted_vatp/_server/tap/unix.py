"""Unix sockets that outlive a crash, and those that belong to systemd."""

from __future__ import annotations

import os
import socket
import stat
from contextlib import suppress
from typing import Any

from twisted.internet.address import UNIXAddress
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IProtocolFactory, IReadDescriptor
from zope.interface import implementer

from ..._support.view import ReactorView


class UnixSocketReactor(ReactorView):
    """A view of the reactor that changes how endpoints listen on Unix sockets."""

    def listenUNIX(self, address: str, factory: IProtocolFactory, **options: Any) -> Any:
        if not address.startswith("\0"):
            # The path must survive twistd's change of directory.
            address = os.path.abspath(address)
            _clear_if_stale(address)
        # Twisted's lock names a process, and in a container every run has the same number.
        return self.real.listenUNIX(address, factory, **options | {"wantPID": False})

    def adoptStreamPort(self, descriptor: int, family: int, factory: IProtocolFactory) -> Any:
        if family == socket.AF_UNIX:
            return _InheritedPort(self.real, descriptor, factory)
        return self.real.adoptStreamPort(descriptor, family, factory)


def _clear_if_stale(path: str) -> None:
    with suppress(FileNotFoundError), socket.socket(socket.AF_UNIX) as trial:
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            return
        trial.setblocking(False)
        try:
            with suppress(BlockingIOError):  # A server whose queue is full is still there.
                trial.connect(path)
        except ConnectionRefusedError:
            os.remove(path)
            if os.path.islink(f"{path}.lock"):
                os.remove(f"{path}.lock")
        else:
            raise CannotListenError(None, path, "in use")


@implementer(IReadDescriptor)
class _InheritedPort:
    """A Unix socket from systemd. Twisted's port would open its file to all, and delete it."""

    def __init__(self, reactor: Any, descriptor: int, factory: IProtocolFactory) -> None:
        self._reactor = reactor
        self._factory = factory
        self._socket = socket.socket(fileno=os.dup(descriptor))
        self._socket.setblocking(False)
        factory.doStart()
        reactor.addReader(self)

    def getHost(self) -> UNIXAddress:
        return UNIXAddress(self._socket.getsockname())

    def fileno(self) -> int:
        return self._socket.fileno()

    def logPrefix(self) -> str:
        return "systemd"

    def doRead(self) -> None:
        with suppress(OSError), self._socket.accept()[0] as accepted:
            accepted.setblocking(False)
            self._reactor.adoptStreamConnection(accepted.fileno(), socket.AF_UNIX, self._factory)

    def stopListening(self) -> None:
        self._reactor.removeReader(self)
        self._socket.close()
        self._factory.doStop()

    def connectionLost(self, reason: object) -> None:
        self._socket.close()
