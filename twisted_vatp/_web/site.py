"""The limits and guards that hold for every request."""

from __future__ import annotations

from typing import Any
from urllib.parse import urlsplit

from twisted.internet.abstract import isIPAddress, isIPv6Address
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from twisted.web import http, pages
from twisted.web.resource import IResource
from twisted.web.server import Request, Site

MOST_CONNECTIONS = 256
MOST_BODY_BYTES = 4096
IDLE_TIMEOUT = 60

_HEADERS = {
    b"content-security-policy": b"default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    b"x-content-type-options": b"nosniff",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"no-referrer",
    b"cache-control": b"no-store",
}


class _SmallRequest(Request):
    """With a cap on its body, which twisted.web would store on disk at any size."""

    channel: Any
    _received = 0

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # which keeps it in memory

    def handleContentChunk(self, data: bytes) -> None:
        self._received += len(data)
        if self._received <= MOST_BODY_BYTES:
            super().handleContentChunk(data)
        else:
            self.channel.transport.abortConnection()

    def render(self, resrc: Any) -> None:
        if self.method == b"HEAD":
            # twisted.web would log a warning about the unwanted body, each time.
            resrc.render(self)
            self.finish()
        else:
            super().render(resrc)


class _CountedChannel(http.HTTPChannel):
    site: GuardedSite

    def connectionMade(self) -> None:
        self.site.connections += 1
        super().connectionMade()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.site.connections -= 1
        super().connectionLost(reason)


class GuardedSite(Site):
    protocol: Any = _CountedChannel
    noisy = False

    def __init__(self, root: IResource, reactor: Any, *, local_only: bool) -> None:
        super().__init__(root, requestFactory=_SmallRequest, timeout=IDLE_TIMEOUT, reactor=reactor)
        self.connections = 0
        self._local_only = local_only

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if self.connections < MOST_CONNECTIONS else None

    def logPrefix(self) -> str:
        return "dashboard"

    def log(self, request: object) -> None:
        """No access log: anyone could flood it, and the audit log has what matters."""

    def getResourceFor(self, request: Any) -> Any:
        for name, value in _HEADERS.items():
            request.setHeader(name, value)
        if self._local_only and not _is_literal(request.getHeader(b"host") or b"localhost"):
            # Another site could point its own name at 127.0.0.1, and use the demo passwords.
            return pages.forbidden(
                message="With the demo accounts, use localhost or an IP address."
            )
        return super().getResourceFor(request)


def _is_literal(host_header: bytes) -> bool:
    try:
        host = urlsplit("//" + host_header.decode("ascii")).hostname or ""
    except ValueError:
        return False
    return host == "localhost" or isIPAddress(host) or isIPv6Address(host)
