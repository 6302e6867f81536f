"""Staying connected to one of several brokers."""

from __future__ import annotations

import secrets
import ssl
from collections.abc import Callable, Collection, Sequence
from itertools import cycle
from typing import Any, Protocol, TypeVar

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.logger import Logger

from ..._protocol.errors import Disconnected, VATPError
from ..._support.addresses import join
from ..._support.outage import Outage
from ..._support.timing import Timer
from ..stats import Stats
from .connection import Connection
from .dialer import Dialer, RetainRefused, TopicRefused, Will
from .inbox import Inbox
from .payloads import STATUS
from .url import BrokerURL

T = TypeVar("T")

EVERY_TOPIC = "#"
"""An edge listens to this until a reading comes, to notice a device that uses other topics."""

_WELCOME_TIMEOUT = 5.0
_LONGEST_PAUSE = 5.0
_EXPLAIN_EVERY = 15.0

_log = Logger("twisted_vatp")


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
        self._dialer = Dialer(url, context, url.client_id or f"vatp{secrets.token_hex(8)}")
        self._listener = listener
        self._topics = topics
        self._optional = optional
        self._optional_is_safe = bool(optional)
        self._wants_every_topic = False
        self._inbox = Inbox(reactor, url.prefix, stats, [*topics, *optional], listener.received)
        self.advise = self._inbox.advise
        self._last_status = will
        self._cannot_retain: set[tuple[str, int]] = set()
        self._hang_ups: dict[tuple[str, int], tuple[float, VATPError]] = {}
        """For each broker: until when the explanation of its last hang-up holds, and that."""
        self._brokers = cycle(url.brokers)
        self._broker = url.brokers[0]
        self._connection: Connection | None = None
        self._is_welcome = False
        self._connected_at: float | None = None
        self._failures = 0
        self._timer = Timer(reactor)
        self._outage = Outage(f"The broker {url}")
        self._subscribing = Outage(f"Subscribing at {url}")

    def startService(self) -> None:
        super().startService()
        self._connect_to_next_broker()

    def stopService(self) -> None:
        super().stopService()
        self._timer.cancel()
        if self._last_status:
            self.publish(STATUS, self._last_status, retain=True)
        self._disconnect(cleanly=True)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish a payload, and return whether it went out. Nothing is kept for later."""
        if self._connection is None or self._connected_at is None:
            return False
        return self._connection.publish(self._full(topic), payload, retain and self._may_retain)

    def _full(self, topic: str) -> str:
        return f"{self.url.prefix}/{topic}"

    @property
    def _may_retain(self) -> bool:
        return self._broker not in self._cannot_retain

    @property
    def _will(self) -> Will | None:
        status = self._last_status
        return Will(self._full(STATUS), status, self._may_retain) if status else None

    def _in_a_thread(self, function: Callable[..., T], *arguments: object) -> Deferred[T]:
        pool = self._reactor.getThreadPool()
        return deferToThreadPool(self._reactor, pool, function, *arguments)

    def _connect_to_next_broker(self) -> None:
        self._broker = next(self._brokers)
        Deferred.fromCoroutine(self._connect())

    async def _connect(self) -> None:
        self._is_welcome = False
        try:
            client = await self._in_a_thread(self._dialer.connect, self._broker, self._will)
        except VATPError as error:
            self.failed(error)
            return
        if self.running and client.socket():
            self._connection = Connection(self._reactor, client, self)
            self._timer.set(_WELCOME_TIMEOUT, self._got_no_answer)
        else:
            client.disconnect()
            await self._turned_away("the connection was lost")

    def _got_no_answer(self) -> None:
        why = f"no answer in {_WELCOME_TIMEOUT:g} s"
        self.failed(Disconnected(why) if self._is_welcome else self._dialer.guess(why))

    def logged_in(self) -> None:
        assert self._connection is not None
        self._hang_ups.clear()
        self._is_welcome = True
        if self._topics:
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
        self._inbox.reset()
        if self._outage.ongoing:
            self._outage.worked()
        else:
            _log.info("Connected to the broker {broker}", broker=join(*self._broker))
        topics = [topic for topic, good in zip(self._topics, granted, strict=False) if good]
        if refused := [self._full(topic) for topic in self._topics if topic not in topics]:
            why = f"the broker refused {', '.join(refused)}{self.url.prefix_hint}"
            self._subscribing.failed(TopicRefused(why))
        else:
            self._subscribing.worked()
        self._listener.broker_connected(topics)
        if self._optional_is_safe:
            # Some brokers deny a topic by hanging up, so only one that answers is asked again.
            self._optional_is_safe = False
            self._connection.subscribe([self._full(topic) for topic in self._optional])
            self._wants_every_topic = self._inbox.expects_copies = EVERY_TOPIC in self._optional

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        self._inbox.take(topic, payload, retained)
        if self._connection and self._wants_every_topic and self._inbox.knows_the_topics:
            self._wants_every_topic = False
            self._connection.unsubscribe(self._full(EVERY_TOPIC))

    def unsubscribed(self) -> None:
        self._inbox.expects_copies = False

    def lost(self, why: str) -> None:
        """The connection has ended, and the broker has not said why."""
        if self._connection and not self._is_welcome:
            Deferred.fromCoroutine(self._turned_away(why))
            return
        is_early = (
            self._connected_at and self._reactor.seconds() < self._connected_at + _LONGEST_PAUSE
        )
        if self.url.client_id and is_early:
            why += "; does another client have the same client_id?"
        self.failed(Disconnected(why))

    async def _turned_away(self, why: str) -> None:
        """The broker has hung up before it answered the login."""
        self._timer.cancel()
        self._disconnect()
        if not self.running:
            return
        error = await self._explain_a_hang_up(why)
        if isinstance(error, RetainRefused) and self._may_retain and self.running:
            # The status comes each second, so edges can do without a retained one.
            _log.warn(
                "The broker {broker} keeps no retained messages, as with retain_available false, "
                "so the status is not retained",
                broker=join(*self._broker),
            )
            self._cannot_retain.add(self._broker)
            del self._hang_ups[self._broker]
            await self._connect()
        else:
            self.failed(error)

    async def _explain_a_hang_up(self, why: str) -> VATPError:
        """That costs the broker some connections, so an explanation is kept for a while."""
        known = self._hang_ups.get(self._broker)
        if known and self._reactor.seconds() <= known[0]:
            return known[1]
        explain = self._dialer.explain_a_hang_up
        error = await self._in_a_thread(explain, self._broker, self._will, why)
        self._hang_ups[self._broker] = self._reactor.seconds() + _EXPLAIN_EVERY, error
        return error

    def failed(self, error: VATPError) -> None:
        """Log the cause, and try the next broker."""
        if not self.running:
            return
        self._outage.failed(type(error)(f"{join(*self._broker)}: {error}"))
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
