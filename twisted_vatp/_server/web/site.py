"""The dashboard's connections, and keeping room among them for short requests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from twisted import version  # type: ignore[attr-defined]
from twisted.internet.interfaces import IProtocolNegotiationFactory
from twisted.internet.protocol import ServerFactory, connectionDone
from twisted.python.failure import Failure
from twisted.web import http
from zope.interface import implementer

from ..._support.addresses import NO_HOST, host_and_port
from ..._support.sockets import is_proxied, tune
from ..budget import AddressCounter, Budget
from .request import Handler, Network, Request, is_trusted

IDLE_TIMEOUT = 15
_SOCKETS_BESIDE_PLACES = 16  # A browser opens several sockets to load one page.


class _Channel(http.HTTPChannel):
    factory: Any
    transport: Any
    requestFactory: Any = Request
    _host = NO_HOST

    def connectionMade(self) -> None:
        super().connectionMade()
        tune(self.transport)
        site: Site = self.factory
        site.budget.open += 1
        host, _ = host_and_port(self.transport.getPeer())
        if is_proxied(self.transport) or is_trusted(host, site.proxies):
            host = NO_HOST
        if site.budget.open > site.budget.sockets or not site.by_address.acquire(host):
            self.transport.abortConnection()
            return
        self._host = host
        site.idle[self] = None
        if site.budget.crowded and len(site.idle) > max(1, site.budget.reserve // 2):
            oldest = next(iter(site.idle))
            del site.idle[oldest]
            oldest.transport.abortConnection()

    def headerReceived(self, line: bytes) -> bool:
        try:
            return bool(super().headerReceived(line))
        except ValueError:  # The length has more digits than Python will convert.
            self.transport.abortConnection()
            return False

    def keep_until_answered(self) -> None:
        """The connection need not make way for others while its request is being carried out."""
        self.factory.idle.pop(self, None)

    def requestDone(self, request: Any) -> None:
        self.factory.idle.pop(self, None)
        self.factory.idle[self] = None
        super().requestDone(request)

    def timeoutConnection(self) -> None:
        # The base class would log each time-out, and wait for TLS to close.
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.factory.budget.open -= 1
        self.factory.by_address.release(self._host)
        self.factory.idle.pop(self, None)
        super().connectionLost(reason)


@implementer(IProtocolNegotiationFactory)
class Site(ServerFactory):
    noisy = False

    def __init__(
        self,
        routes: Mapping[str, tuple[str, Handler]],
        clock: Any,
        budget: Budget,
        proxies: Sequence[Network],
        *,
        local_only: bool,
    ) -> None:
        self.routes = routes
        self.budget = budget
        self.proxies = proxies
        self.local_only = local_only
        self.by_address = AddressCounter(budget.per_address + _SOCKETS_BESIDE_PLACES)
        self.idle: dict[_Channel, None] = {}
        """The connections that may have to make way, the longest unused first."""
        self.clock = clock

    def buildProtocol(self, addr: Any) -> Any:
        channel: Any = _Channel()
        channel.factory = self
        channel.callLater = self.clock.callLater
        channel.timeOut = IDLE_TIMEOUT
        return channel

    def acceptableProtocols(self) -> list[bytes]:
        """From 26.4, Twisted fails a browser's handshake unless we offer a protocol by ALPN.

        Before that, it changes a TLS context that is in use to offer one, which pyOpenSSL refuses.
        """
        return [b"http/1.1"] if (version.major, version.minor) >= (26, 4) else []

    def logPrefix(self) -> str:
        return "dashboard"

    def log(self, request: object) -> None:
        """Keep no access log: anyone could flood it, and the audit log has what matters."""
