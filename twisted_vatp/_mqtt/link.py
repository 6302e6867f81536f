"""Staying connected to one of several brokers."""

from __future__ import annotations

import secrets
import ssl
from collections.abc import Collection, Sequence
from itertools import cycle
from typing import Any, Protocol

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.logger import Logger

from .._server.stats import Stats
from .._support.addresses import join
from .._support.outage import Outage, cause
from .._support.timing import Timer
from .._wire.errors import Disconnected, LoginFailed, VATPError
from .connection import KEEPALIVE, Connection
from .payloads import STATUS, BadPayload
from .url import BrokerURL

_CONNECT_TIMEOUT = 3.0
_WELCOME_TIMEOUT = 5.0
_LONGEST_PAUSE = 5.0
_WARN_EVERY = 600.0

_log = Logger("twisted_vatp")


class _Untrusted(VATPError):
    """A certificate failed. This has its own type, so that it is logged during an outage too."""


class LinkListener(Protocol):
    """What a link reports to: an edge or a publisher. Topics are named without the prefix."""

    def broker_connected(self, granted: Collection[str]) -> None: ...

    def broker_disconnected(self) -> None: ...

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Handle one message from the broker. Raises BadPayload."""


class Link(Service):
    """A broker connection. It subscribes to ``topics``, then to any ``optional`` it is allowed."""

    def __init__(
        self,
        reactor: Any,
        url: BrokerURL,
        context: ssl.SSLContext | None,
        stats: Stats,
        listener: LinkListener,
        topics: Sequence[str],
        *,
        will: bytes | None = None,
        optional: Sequence[str] = (),
    ) -> None:
        self._reactor = reactor
        self.url = url
        self._context = context
        self._stats = stats
        self._listener = listener
        self._topics = topics
        self._optional = optional
        self._optional_is_safe = bool(optional)
        self._will = will
        self._id = f"vatp{secrets.token_hex(8)}"
        self._brokers = cycle(url.brokers)
        self._broker = ""
        self._connection: Connection | None = None
        self._connected_at: float | None = None
        self._failures = 0
        self._timer = Timer(reactor)
        self._outage = Outage(f"The broker {url}")
        self._subscribing = Outage(f"Subscribing at {url}")
        self._next_warning_at: dict[str, float] = {}

    def startService(self) -> None:
        super().startService()
        self._connect_to_next_broker()

    def stopService(self) -> None:
        super().stopService()
        self._timer.cancel()
        if self._will:
            self.publish(STATUS, self._will, retain=True)
        self._disconnect(cleanly=True)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish a payload, and return whether it went out. Nothing is kept for later."""
        if self._connection is None or self._connected_at is None:
            return False
        return self._connection.publish(self._full(topic), payload, retain)

    def _full(self, topic: str) -> str:
        return f"{self.url.prefix}/{topic}"

    def _connect_to_next_broker(self) -> None:
        Deferred.fromCoroutine(self._connect(*next(self._brokers)))

    async def _connect(self, host: str, port: int) -> None:
        self._broker = join(host, port)
        client = Client(CallbackAPIVersion.VERSION2, self._id, reconnect_on_failure=False)
        client.connect_timeout = _CONNECT_TIMEOUT
        client.username_pw_set(self.url.user, self.url.password)
        if self._context:
            client.tls_set_context(self._context)
        if self._will:
            client.will_set(self._full(STATUS), self._will, retain=True)
        try:
            # Only this blocks: the name's lookup, and the handshakes of TCP and TLS.
            pool = self._reactor.getThreadPool()
            await deferToThreadPool(self._reactor, pool, client.connect, host, port, KEEPALIVE)
        except ssl.SSLCertVerificationError as error:
            self._fail(_Untrusted(f"{self._broker}: TLS failed: {error.verify_message}"))
        except (OSError, ValueError) as error:
            self.lost(cause(error))
        else:
            if not (self.running and client.socket()):
                client.disconnect()
                self.lost("the connection was lost")
                return
            self._connection = Connection(self._reactor, client, self)
            self._timer.set(_WELCOME_TIMEOUT, self.lost, f"no answer in {_WELCOME_TIMEOUT:g} s")

    def logged_in(self, refusal: str | None) -> None:
        assert self._connection is not None
        if refusal == "Server unavailable":
            self.lost("it is unavailable")
        elif refusal:
            self._fail(LoginFailed(f"{self._broker} refused the login: {refusal}"))
        elif self._topics:
            self._connection.subscribe([self._full(topic) for topic in self._topics])
        else:
            self.subscribed([])

    def subscribed(self, granted: list[bool]) -> None:
        assert self._connection is not None
        if self._connected_at is not None:  # This answer is about the optional topics.
            self._optional_is_safe = bool(self._optional)
            return
        self._timer.cancel()
        self._connected_at = self._reactor.seconds()
        if self._outage.ongoing:
            self._outage.worked()
        else:
            _log.info("Connected to the broker {broker}", broker=self._broker)
        topics = [topic for topic, good in zip(self._topics, granted, strict=False) if good]
        if refused := [self._full(topic) for topic in self._topics if topic not in topics]:
            self._subscribing.failed(VATPError(f"the broker refused {', '.join(refused)}"))
        else:
            self._subscribing.worked()
        self._listener.broker_connected(topics)
        if self._optional_is_safe:
            # Some brokers deny a topic by hanging up, so only one that answers is asked again.
            self._optional_is_safe = False
            self._connection.subscribe([self._full(topic) for topic in self._optional])

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        topic = topic.removeprefix(self._full(""))
        try:
            if topic in self._topics or topic in self._optional:
                self._listener.received(topic, payload, retained)
        except BadPayload as error:
            self._stats.skipped_payloads += 1
            now = self._reactor.seconds()
            if now >= self._next_warning_at.get(topic, now):
                self._next_warning_at[topic] = now + _WARN_EVERY
                _log.warn(
                    "Skipped a payload on {topic}: {why}. {count:,} skipped so far",
                    topic=self._full(topic),
                    why=str(error),
                    count=self._stats.skipped_payloads,
                )

    def lost(self, why: str) -> None:
        self._fail(Disconnected(f"{self._broker}: {why}"))

    def _fail(self, error: VATPError) -> None:
        if not self.running:
            return
        self._outage.failed(error)
        if self._connected_at and self._reactor.seconds() - self._connected_at > _LONGEST_PAUSE:
            self._failures = 0
        self._disconnect()
        rounds, tried = divmod(self._failures, len(self.url.brokers))
        self._failures += 1
        pause = 0 if tried else min(_LONGEST_PAUSE, 0.1 * 2 ** min(rounds, 10))
        self._timer.set(pause, self._connect_to_next_broker)

    def _disconnect(self, *, cleanly: bool = False) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close(cleanly=cleanly)
        if self._connected_at is not None:
            self._connected_at = None
            self._listener.broker_disconnected()
