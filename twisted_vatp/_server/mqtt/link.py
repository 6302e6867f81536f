"""Staying connected to one of several brokers."""

from __future__ import annotations

import secrets
import ssl
from collections.abc import Collection, Sequence
from itertools import cycle
from math import inf
from typing import Any, Protocol

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.logger import Logger

from ..._protocol.errors import Disconnected, LoginFailed, VATPError
from ..._support.addresses import join
from ..._support.outage import Outage, cause
from ..._support.text import escape
from ..._support.timing import Timer
from ..stats import Stats
from .connection import Connection
from .payloads import STATUS, TELEMETRY, TOPICS
from .url import BrokerURL
from .values import BadPayload

EVERY_TOPIC = "#"
"""An edge listens to this until a reading comes, to notice a device that uses other topics."""

_CONNECT_TIMEOUT = 3.0
_WELCOME_TIMEOUT = 5.0
_LONGEST_PAUSE = 5.0
_WARN_EVERY = 600.0
_MOST_CAUSES = 100
_AT_ONCE = 0.05

_log = Logger("twisted_vatp")


class _Untrusted(VATPError):
    """A certificate failed. This has its own type, so that it is logged during an outage too."""


class _Unwelcome(VATPError):
    """The broker is there, and hangs up before it says why."""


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
        self._id = url.client_id or f"vatp{secrets.token_hex(8)}"
        self._brokers = cycle(url.brokers)
        self._broker = ""
        self._connection: Connection | None = None
        self._connected_at: float | None = None
        self._failures = 0
        self._timer = Timer(reactor)
        self._outage = Outage(f"The broker {url}")
        self._subscribing = Outage(f"Subscribing at {url}")
        self._next_warning_at: dict[tuple[str, str], float] = {}
        self._is_welcome = False
        self._wants_every_topic = self._gets_every_topic = False
        self._last: tuple[float, str, bytes] = -inf, "", b""
        self._retained: set[str] = set()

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
            pool, keepalive = self._reactor.getThreadPool(), self.url.keepalive
            await deferToThreadPool(self._reactor, pool, client.connect, host, port, keepalive)
        except ssl.SSLCertVerificationError as error:
            self._fail(_Untrusted(f"{self._broker}: TLS failed: {error.verify_message}"))
        except (ssl.SSLError, ConnectionResetError) as error:
            self._turned_away(getattr(error, "reason", None) or cause(error), in_the_handshake=True)
        except (OSError, ValueError) as error:
            if "handshake" in cause(error):
                self._turned_away("the TLS handshake did not end", in_the_handshake=True)
            else:
                self.lost(cause(error))
        else:
            if not (self.running and client.socket()):
                client.disconnect()
                self._turned_away("the connection was lost")
                return
            self._is_welcome = False
            self._connection = Connection(self._reactor, client, self)
            self._timer.set(_WELCOME_TIMEOUT, self.lost, f"no answer in {_WELCOME_TIMEOUT:g} s")

    def logged_in(self, refusal: str | None) -> None:
        assert self._connection is not None
        self._is_welcome = True
        if refusal == "Server unavailable":
            self.lost("it is unavailable")
        elif refusal == "Client identifier not valid":
            self._fail(
                LoginFailed(f"{self._broker} refused our id; add ?client_id=NAME to the URL")
            )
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
        self._retained.clear()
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
            self._wants_every_topic = self._gets_every_topic = EVERY_TOPIC in self._optional

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        whole, topic = topic, topic.removeprefix(self._full(""))
        if self._gets_every_topic and self._is_a_copy(topic, payload, retained):
            return
        try:
            if topic in self._topics or topic in self._optional:
                self._listener.received(topic, payload, retained)
            elif topic.rpartition("/")[2] not in TOPICS:
                self._note_another_topic(whole)
        except BadPayload as error:
            self._stats.skipped_payloads += 1
            if self._is_news(topic, str(error), _WARN_EVERY):
                _log.warn(
                    "Skipped a payload on {topic}: {why}. {count:,} skipped so far",
                    topic=self._full(topic),
                    why=str(error),
                    count=self._stats.skipped_payloads,
                )
        if topic == TELEMETRY and not retained:
            self._leave_other_topics()

    def _is_a_copy(self, topic: str, payload: bytes, retained: bool) -> bool:
        """A broker may send a message once for each subscription that it fits."""
        if retained and topic in self._topics:
            is_known = topic in self._retained
            self._retained.add(topic)
            return is_known
        (time, *last), now = self._last, self._reactor.seconds()
        self._last = now, topic, payload
        return last == [topic, payload] and now - time < _AT_ONCE

    def _note_another_topic(self, topic: str) -> None:
        if self._is_news("", "another topic", inf):
            _log.warn(
                "Something publishes on {topic}, which is ignored. A reading is one JSON object "
                "on {ours}, with all its values, as in {example}",
                topic=escape(topic[:200]),
                ours=self._full(TELEMETRY),
                example='{"speed": 12.5, "battery": 80}',
            )
        self._leave_other_topics()

    def _leave_other_topics(self) -> None:
        if self._connection and self._wants_every_topic:
            self._wants_every_topic = False
            self._connection.unsubscribe(self._full(EVERY_TOPIC))

    def unsubscribed(self) -> None:
        self._gets_every_topic = False

    def advise(self, topic: str, advice: str) -> None:
        """Say once what is odd about the payloads on a topic, though they are used."""
        if self._is_news(topic, advice, inf):
            _log.warn("In a payload on {topic}, {advice}", topic=self._full(topic), advice=advice)

    def _is_news(self, topic: str, why: str, for_seconds: float) -> bool:
        """Whether to log a cause now. Advice can name any key, so there is a limit to that."""
        now, known = self._reactor.seconds(), self._next_warning_at
        has_room = for_seconds < inf or len(known) < _MOST_CAUSES
        if is_news := has_room and now >= known.get((topic, why), now):
            known[topic, why] = now + for_seconds
        return is_news

    def lost(self, why: str) -> None:
        if self._connection and not self._is_welcome:
            self._turned_away(why)
            return
        is_early = (
            self._connected_at and self._reactor.seconds() < self._connected_at + _LONGEST_PAUSE
        )
        if self.url.client_id and is_early:
            why += "; does another client have the same client_id?"
        self._fail(Disconnected(f"{self._broker}: {why}"))

    def _turned_away(self, why: str, *, in_the_handshake: bool = False) -> None:
        """A broker does not say that it wants TLS or a certificate, so this is a guess."""
        if not self.url.tls:
            likely = "it may want TLS, with mqtts://, or be a port for WebSockets"
        elif in_the_handshake and "ALERT" not in why:
            likely = "it may not speak TLS on this port; try mqtt://"
        else:
            likely = "it may want a client certificate, or a different one"
        self._fail(_Unwelcome(f"{self._broker}: {why}; {likely}"))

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
