"""What lies under a transport: its wrappers, its socket, and that socket's options."""

from __future__ import annotations

import socket
import sys
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from twisted.internet.interfaces import INegotiated, ISSLTransport, ISystemHandle
from twisted.protocols.policies import ProtocolWrapper

_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    # A dead peer is found in two minutes, whether or not we have sent it something.
    "TCP_KEEPIDLE": 60,
    "TCP_KEEPALIVE": 60,  # This is macOS's name for TCP_KEEPIDLE.
    "TCP_KEEPINTVL": 10,
    "TCP_KEEPCNT": 6,
    "TCP_USER_TIMEOUT": 120_000,
    # Else the kernel would queue megabytes of stale telemetry for a slow reader.
    "TCP_NOTSENT_LOWAT": 16 * 1024,
}
# A Python that was built for old systems, as conda's is, lacks a name that the kernel has.
_NUMBERS = ({"TCP_NOTSENT_LOWAT": 25} if sys.platform == "linux" else {}) | vars(socket)
_OPTIONS = [(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)] + [
    (socket.IPPROTO_TCP, _NUMBERS[name], value)
    for name, value in _TCP_OPTIONS.items()
    if name in _NUMBERS
]
_TUNED_LISTENERS: WeakSet[socket.socket] = WeakSet()


def layers(transport: Any) -> list[Any]:
    """The transport, each that it wraps, and last the socket's own."""
    found = [transport]
    while isinstance(found[-1], ProtocolWrapper):
        found.append(found[-1].transport)
    return found


def socket_of(transport: Any) -> socket.socket | None:
    handle = transport.getHandle() if ISystemHandle.providedBy(transport) else None
    return handle if isinstance(handle, socket.socket) else None


def is_encrypted(transport: object) -> bool:
    return any(
        INegotiated.providedBy(each) or ISSLTransport.providedBy(each) for each in layers(transport)
    )


def is_proxied(transport: object) -> bool:
    """Whether a transport uses the PROXY protocol. Its wrapper has no interface to test for."""
    return any(
        type(each).__module__.startswith("twisted.protocols.haproxy") for each in layers(transport)
    )


def awaits_proxy_header(transport: Any) -> bool:
    is_wrapped = isinstance(transport, ProtocolWrapper) and is_proxied(transport)
    return is_wrapped and transport.getPeer() == layers(transport)[-1].getPeer()


def has_unread_input(transport: object) -> bool:
    """Whether the kernel holds bytes from the peer that the reactor has not read yet."""
    *_, bottom = layers(transport)
    try:
        return bool((handle := socket_of(bottom)) and handle.recv(1, socket.MSG_PEEK))
    except (OSError, AttributeError):  # A transport that has closed has no socket.
        return False


def tune(transport: object) -> None:
    """Set each option that this platform and this kind of transport have."""
    *_, bottom = layers(transport)
    if getattr(getattr(bottom, "server", None), "socket", None) in _TUNED_LISTENERS:
        return
    _set(transport, _OPTIONS)


def tune_listener(handle: socket.socket) -> None:
    """On Linux, each socket that it accepts has its options, which spares seven system calls."""
    if sys.platform == "linux":
        with suppress(OSError):
            for option in _OPTIONS:
                handle.setsockopt(*option)
            _TUNED_LISTENERS.add(handle)


def cork(transport: object) -> None:
    """Hold back what is written until the close, where the platform can."""
    names = [name for name in ("TCP_CORK", "TCP_NOPUSH") if hasattr(socket, name)]
    _set(transport, [(socket.IPPROTO_TCP, getattr(socket, name), 1) for name in names])


def narrow(transport: object) -> None:
    """Ask for small segments and a small buffer, so that the peer's buffer soon fills up."""
    options = [(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)]
    if hasattr(socket, "TCP_MAXSEG"):
        options.append((socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536))
    _set(transport, options)


def _set(transport: object, options: list[tuple[int, int, int]]) -> None:
    *_, transport = layers(transport)
    if handle := socket_of(transport):
        for option in options:
            try:  # noqa: SIM105 (suppress would cost more than the call)
                handle.setsockopt(*option)
            except OSError:
                pass
