"""A client's current connection, and making a new one when that is lost."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from twisted.application.internet import ClientService
from twisted.internet.defer import Deferred, fail, succeed
from twisted.internet.interfaces import IStreamClientEndpoint
from twisted.internet.protocol import Factory, Protocol
from twisted.logger import Logger

from .._protocol.client_connection import require_sendable
from .._protocol.errors import NotSent, Refused, TimedOut, Unsupported, VATPError
from .._protocol.messages import (
    EXPLANATIONS,
    Alert,
    Reason,
    Refusal,
    Request,
    Telemetry,
    is_unconfirmed,
)
from .._support.arguments import require_function, require_seconds
from .._support.logs import default_log
from .._support.timing import sleep
from .feed import Closed, Feed, TelemetryStream
from .login_endpoint import LoginEndpoint
from .protocol import ClientProtocol
from .url import URL

OnStatus = Callable[[VATPError | None], object]
RetryPolicy = Callable[[int], float]


class ConnectionManager:
    def __init__(
        self,
        reactor: Any,
        url: URL,
        endpoint: IStreamClientEndpoint,
        *,
        timeout: float = 10.0,
        udp: bool = False,
        on_status: OnStatus | None = None,
        poll_interval: float = 1.0,
        retry_policy: RetryPolicy | None = None,
        log: Logger = default_log,
    ) -> None:
        require_seconds(timeout=timeout, poll_interval=poll_interval)
        require_function(on_status=on_status, retry_policy=retry_policy)
        if udp and not url.dialect.rules.datagrams:
            raise Unsupported(f"{url.dialect.name} has no telemetry by UDP")
        self.dialect = url.dialect
        self.feed = Feed[Telemetry](reactor)
        self.alerts = Feed[Alert](reactor)
        self.reconnects = False
        self._reactor = reactor
        self._poll_interval = poll_interval
        self._on_status = on_status
        self._log = log
        self._protocol: ClientProtocol | None = None
        self._endpoint = LoginEndpoint(
            reactor,
            url,
            endpoint,
            partial(ClientProtocol, reactor, url.dialect, timeout, self._received, log),
            timeout=timeout,
            udp=udp,
            on_result=self._on_connect_result,
        )
        self._retry_policy = retry_policy or self._endpoint.delay
        self._waiting: list[Deferred[None]] = []
        self._reporting = False
        self._reconnector: ClientService | None = None

    async def open(self, *, reconnect: bool) -> None:
        """Make the first connection, which must succeed."""
        self.reconnects = reconnect
        protocol = await self._endpoint.connect_and_log_in()
        self._on_connect_result(protocol)
        protocol.when_lost().addCallback(self._first_connection_lost)

    def _first_connection_lost(self, error: VATPError) -> None:
        if self.reconnects and not self.feed.error:
            self.keep_open()
        else:
            self._end(error)

    def keep_open(self) -> None:
        """Connect, and go on trying until ``close``."""
        self.reconnects = True
        self.feed.error = self.alerts.error = None
        if self._reconnector is None:
            factory = Factory.forProtocol(Protocol)
            self._reconnector = ClientService(self._endpoint, factory, self._delay, self._reactor)
            self._reconnector.startService()

    def _delay(self, failures: int) -> float:
        """ClientService can neither go on nor stop after a policy that fails."""
        with self._log.failuresHandled("The retry policy failed, so the default one is used"):
            return max(0.0, float(self._retry_policy(failures)))
        return self._endpoint.delay(failures)

    def when_connected(self) -> Deferred[None]:
        """It fails with Disconnected once there will be no connection."""
        if self.feed.error:
            return fail(self.feed.error)
        if self.live():
            return succeed(None)
        self._waiting.append(connected := Deferred[None](self._waiting.remove))
        return connected

    def live(self) -> ClientProtocol | None:
        return self._protocol if self._protocol and not self._protocol.error else None

    async def ask(self, request: Request, send_by: float = inf) -> Any:
        """The reply, unless it is a refusal. If its turn comes too late, that is NotSent."""
        require_sendable(self.dialect, request)
        if self._protocol is None:
            raise NotSent("not connected yet")
        reply = await self._protocol.ask(request, send_by)
        if is_unconfirmed(reply):
            raise TimedOut(EXPLANATIONS[Reason.UNCONFIRMED])
        if isinstance(reply, Refusal):
            raise Refused(reply.reason, reply.text)
        return reply

    def stream(self, timeout: float | None, max_age: float | None) -> TelemetryStream:
        if self._protocol and not self.feed.has_streams:
            self._protocol.fetch_readings(self._poll_interval)
        return TelemetryStream(self.feed, self.feed.start_of_a_stream(), timeout, max_age)

    def _received(self, message: Telemetry | Alert) -> None:
        if isinstance(message, Alert):
            self.alerts.add(message)
        else:
            self.feed.add(message)

    def _end(self, error: VATPError) -> None:
        self.feed.end(error)
        self.alerts.end(error)

    async def close(self) -> None:
        """Stop reconnecting, and wait until no connection and no timer is left."""
        reconnector, self._reconnector = self._reconnector, None
        protocols = list(self._endpoint.protocols)
        self._end(Closed("the client was closed"))
        while self._waiting:
            self._waiting.pop(0).errback(self.feed.error)
        if self._reporting:  # ClientService cannot be stopped from within its own attempt.
            await sleep(self._reactor, 0)
        if live := self.live():  # ClientService would close it without waiting for a goodbye.
            await live.close()
        if reconnector:
            await reconnector.stopService()
        for protocol in protocols:
            await protocol.close()

    def _on_connect_result(self, result: ClientProtocol | VATPError) -> None:
        if isinstance(result, VATPError):
            self._report(result)
        else:
            self._protocol = result
            if self.feed.has_streams:
                result.fetch_readings(self._poll_interval)
            self._report(None)
            while self._waiting:
                self._waiting.pop(0).callback(None)
            result.when_lost().addCallback(self._report)

    def _report(self, status: VATPError | None) -> None:
        if self._on_status and not self.feed.error:
            self._reporting = True
            with self._log.failuresHandled("on_status failed"):
                self._on_status(status)
            self._reporting = False
