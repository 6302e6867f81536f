"""One connection to one broker: paho's client, driven by the reactor."""

from __future__ import annotations

import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode
from twisted.internet.interfaces import IReadWriteDescriptor
from zope.interface import implementer

from ..._protocol.errors import Disconnected, LoginFailed, VATPError
from ..._support.timing import Timer
from .dialer import VersionRefused

_PACKETS_PER_TURN = 64
_BAD_CLIENT_ID, _UNAVAILABLE = 0x85, 0x88  # paho gives CONNACK's codes as those of MQTT 5.


class Events(Protocol):
    def logged_in(self) -> None: ...

    def subscribed(self, granted: list[bool]) -> None: ...

    def unsubscribed(self) -> None: ...

    def received(self, topic: str, payload: bytes, retained: bool) -> None: ...

    def lost(self, why: str) -> None: ...

    def failed(self, error: VATPError) -> None: ...


@implementer(IReadWriteDescriptor)
class Connection:
    """This drives a newly connected paho client, which is never reused and so resends nothing."""

    def __init__(self, reactor: Any, client: Client, events: Events) -> None:
        self._reactor = reactor
        self._client = client
        self._events = events
        sock: Any = client.socket()
        self._socket = sock
        self._open = True
        # paho must not be entered again from its callbacks, so what they bring waits here.
        self._due: deque[Callable[[], None]] = deque()
        self._timer, self._rest = Timer(reactor), Timer(reactor)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: self._due.append(events.unsubscribed)
        client.on_message = self._on_message
        client.on_socket_close = lambda *_: self._forget_socket()
        with suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        reactor.addReader(self)
        self._tick()

    def subscribe(self, topics: list[str]) -> None:
        self._client.subscribe([(topic, 0) for topic in topics])
        self._watch_writes()

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)
        self._watch_writes()

    def publish(self, topic: str, payload: bytes, retain: bool) -> bool:
        """Publish, or return False if the broker is behind: a queued payload would grow stale."""
        if not self._open or self._client.want_write():
            return False
        self._client.publish(topic, payload, retain=retain)
        self._watch_writes()
        return True

    def close(self, *, cleanly: bool = False) -> None:
        """Close the socket. Only a clean close keeps the broker from sending our will."""
        if cleanly and self._open:
            self._client.disconnect()
        self._forget_socket()
        self._socket.close()
        self._timer.cancel()
        self._rest.cancel()
        self._due.clear()

    def doRead(self) -> None:
        for _ in range(_PACKETS_PER_TURN):
            try:
                self._client.loop_read()
            except VersionRefused as error:
                self._events.failed(error)
                return
            except Exception:
                self._events.lost("what it sends is not MQTT")
                return
            if not self._due:
                break
            while self._due:
                self._due.popleft()()
            if not self._open:
                return
        self._watch_writes()
        if self._open and isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            # The reactor cannot see the bytes that TLS has buffered.
            self._rest.set(0, self.doRead)

    def doWrite(self) -> None:
        self._client.loop_write()
        self._watch_writes()

    def fileno(self) -> int:
        return int(self._socket.fileno())

    def logPrefix(self) -> str:
        return "mqtt"

    def connectionLost(self, reason: object) -> None:
        self._forget_socket()

    def _tick(self) -> None:
        self._timer.set(0.5, self._tick)
        self._client.loop_misc()
        self._watch_writes()

    def _watch_writes(self) -> None:
        if self._open:
            wanted = self._client.want_write()
            (self._reactor.addWriter if wanted else self._reactor.removeWriter)(self)

    def _forget_socket(self) -> None:
        if self._open:
            self._open = False
            self._reactor.removeReader(self)
            self._reactor.removeWriter(self)
            self._rest.set(0, self._events.lost, "the connection was lost")

    def _on_connect(self, client: Client, data: None, flags: object, code: Any, _: object) -> None:
        failed = partial(self._events.failed, _refusal(code)) if code.is_failure else None
        self._due.append(failed or self._events.logged_in)

    def _on_subscribe(self, client: Client, data: None, mid: int, codes: Any, _: object) -> None:
        self._due.append(partial(self._events.subscribed, [not code.is_failure for code in codes]))

    def _on_message(self, client: Client, data: None, message: Any) -> None:
        received = self._events.received
        self._due.append(partial(received, message.topic, message.payload, bool(message.retain)))


def _refusal(code: ReasonCode) -> VATPError:
    if code.value == _UNAVAILABLE:
        return Disconnected("it is unavailable")
    if code.value == _BAD_CLIENT_ID:
        return LoginFailed("it refused our id; add ?client_id=NAME to the URL")
    return LoginFailed(f"it refused the login: {code}")
