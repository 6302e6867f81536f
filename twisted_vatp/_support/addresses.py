"""Network addresses, as people and user lists want them."""

from __future__ import annotations

from ipaddress import ip_address, ip_network

from twisted.internet.address import IPv4Address, IPv6Address, UNIXAddress

NO_HOST = "local"


def host_and_port(address: object) -> tuple[str, int]:
    """A peer's plain IP address and port; ``(NO_HOST, 0)`` for one that has none."""
    if not isinstance(address, IPv4Address | IPv6Address):
        return NO_HOST, 0
    host = address.host.partition("%")[0]
    # A socket that serves both families reports IPv4 peers in IPv6 form.
    return host.removeprefix("::ffff:") if "." in host else host, address.port


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def address_key(host: str) -> str:
    """Return what limits count a host by: its address, or its /64 network for IPv6."""
    return str(ip_network((host, 64), strict=False)) if ":" in host else host


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_local(address: object) -> bool:
    """Whether only this machine can reach a listening address."""
    return isinstance(address, UNIXAddress) or is_loopback(host_and_port(address)[0])
