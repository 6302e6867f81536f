"""Listening before twistd forks, while an error can still reach the terminal."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

from twisted.application.service import Service
from twisted.internet.address import UNIXAddress
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IProtocolFactory
from twisted.python.failure import Failure

from ..._support.addresses import host_and_port, is_local, join
from ..._support.outage import cause
from ..._support.sockets import tune_listener
from ..._support.tls import describe_tls_error
from .unix import UnixSocketReactor

_BACKLOG = 65535  # The kernel lowers this to its own limit.


class Listener(Service):
    """A port that is bound when it is made. Raises ValueError, in one line, if it cannot be."""

    def __init__(self, reactor: Any, description: str, factory: IProtocolFactory) -> None:
        kind = description.removeprefix("haproxy:").partition(":")[0]
        self.tls = kind in ("ssl", "tls")
        try:
            self._port = _immediate_result(
                serverFromString(UnixSocketReactor(reactor), description).listen(factory)
            )
        except Exception as error:
            raise ValueError(f"cannot listen on {description}: {_describe_error(error)}") from None
        self.address = self._port.getHost()
        if kind != "systemd" and hasattr(
            self._port, "socket"
        ):  # systemd's may have clients already.
            tune_listener(self._port.socket)
        if "backlog=" not in description and kind != "systemd":
            with suppress(AttributeError, OSError):
                # Endpoints ask for 50, and a crowd that reconnects at once is far larger.
                self._port.socket.listen(_BACKLOG)

    @property
    def is_local(self) -> bool:
        return is_local(self.address)

    @property
    def is_unix(self) -> bool:
        return isinstance(self.address, UNIXAddress)

    def __str__(self) -> str:
        if self.is_unix:
            return f"unix:{os.fsdecode(self.address.name)}"
        return join(*host_and_port(self.address))

    def reachable_at(self) -> str:
        """An address for a client on this machine."""
        host, port = host_and_port(self.address)
        return join({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)

    def stopService(self) -> Deferred[Any]:
        super().stopService()
        return maybeDeferred(self._port.stopListening)


def _immediate_result(listening: Deferred[Any]) -> Any:
    results: list[Any] = []
    listening.addBoth(results.append)
    if not results:
        listening.cancel()
        raise ValueError("this kind of endpoint needs a running reactor")
    if isinstance(results[0], Failure):
        results[0].raiseException()
    return results[0]


def _describe_error(error: Exception) -> str:
    match error:
        case CannotListenError(socketError=OSError() as reason):
            return cause(reason)
        case CannotListenError():
            return "another server is using it"
        case OSError(filename=str(name)):
            return f"{name}: {cause(error)}"
        case ImportError():
            return "TLS needs the tls extra: twisted-vatp[tls]"
        case LookupError():
            return "systemd passed no such socket"
        case TypeError():
            return "an argument is missing or unknown"
    return describe_tls_error(error)
