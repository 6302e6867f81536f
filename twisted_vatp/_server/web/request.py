"""One HTTP request: its guards, its route, and who sent it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any
from urllib.parse import urlsplit

from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.web import http

from ..._support.addresses import NO_HOST, host_and_port

MOST_BODY_BYTES = 4096
JSON = "application/json"
TIME_HEADER = "x-vatp-time"  # It also tells our answers from a proxy's.

Network = IPv4Network | IPv6Network
Handler = Callable[["Request"], object]

POLICY = "default-src 'self'; frame-ancestors 'none'; form-action 'none'"

_HEADERS = {
    b"content-security-policy": POLICY.encode(),
    b"x-content-type-options": b"nosniff",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"no-referrer",
    b"cache-control": b"no-store",
}


class Request(http.Request):
    channel: Any
    body = b""
    """The body is kept here, because Twisted would parse ``content`` as a form."""
    _gone = False

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # For a greater length, Twisted would open a temporary file.

    def handleContentChunk(self, data: bytes) -> None:
        if len(self.body) + len(data) <= MOST_BODY_BYTES:
            self.body += data
        else:
            self._gone = True
            self.channel.transport.abortConnection()

    def process(self) -> None:
        if self._gone:
            return
        site = self.channel.factory
        for name, value in _HEADERS.items():
            self.setHeader(name, value)
        path = "/" + self.path.decode("latin-1").lstrip("/")  # A proxy may double the slash.
        method, handler = site.routes.get(path, (None, None))
        allowed = ["GET", "HEAD"] if method == "GET" else [method]
        if site.local_only and not _is_literal(self.header("host") or "localhost"):
            # Another site could point its own name at 127.0.0.1, and use the demo passwords.
            self.answer(
                b"With the demo accounts, use localhost or an IP address.\n", http.FORBIDDEN
            )
        elif handler is None:
            self.answer(b"There is no such page.\n", http.NOT_FOUND)
        elif self.method.decode("latin-1") not in allowed:
            self.setHeader("allow", ", ".join(allowed))
            self.answer(b"That method is not allowed here.\n", http.NOT_ALLOWED)
        else:
            handler(self)

    def header(self, name: str) -> str:
        return (self.getHeader(name.encode()) or b"").decode("latin-1")

    def argument(self, name: str) -> str:
        values: list[bytes] = (self.args or {}).get(name.encode(), [b""])
        return values[0].decode("latin-1")

    def answer(self, body: bytes, status: int = http.OK, kind: str = "text/plain") -> None:
        if not self._gone:
            site = self.channel.factory
            if site.budget.half_full:  # A socket kept for the next poll may cost a client's place.
                self.channel.persistent = False
                self.setHeader("connection", "close")
            self.setHeader(TIME_HEADER, f"{site.clock.seconds():.3f}")
            self.setResponseCode(status)
            self.setHeader("content-type", kind)
            self.setHeader("content-length", str(len(body)))
            self.write(body)
            self.finish()

    def connectionLost(self, reason: Any) -> None:
        self._gone = True
        super().connectionLost(reason)

    def client_address(self) -> tuple[str, int]:
        """The nearest address that is no trusted proxy's. What lies beyond it could be forged."""
        host, port = host_and_port(self.getClientAddress())
        forwarded = b",".join(self.requestHeaders.getRawHeaders(b"x-forwarded-for") or [])
        hops = forwarded.decode("latin-1").split(",")
        while hops and is_trusted(host, self.channel.factory.proxies):
            if not (hop := _address(hops.pop().strip())):
                break
            host, port = hop, 0
        return host, port


def is_trusted(host: str, proxies: Sequence[Network]) -> bool:
    """Whether a host is a trusted proxy. One on a Unix socket counts as 127.0.0.1."""
    address = ip_address("127.0.0.1" if host == NO_HOST else host)
    return any(address in network for network in proxies)


def _address(text: str) -> str | None:
    """Parse a forwarded address. Some proxies add a port, or write IPv4 in IPv6 form."""
    try:
        bare = text if isIPv6Address(text) else urlsplit(f"//{text}").hostname or ""
        address = ip_address(bare.partition("%")[0])
    except ValueError:
        return None
    return str(getattr(address, "ipv4_mapped", None) or address)


def _is_literal(host_header: str) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or isIPAddress(host) or isIPv6Address(host)
    except ValueError:
        return False
