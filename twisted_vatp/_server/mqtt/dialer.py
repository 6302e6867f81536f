"""Opening a connection to a broker, and finding out why one is turned away.

MQTT 3.1.1 has no refusal for most of what a broker may dislike, so the broker just hangs up.
"""

from __future__ import annotations

import ssl
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion

from ..._protocol.errors import Disconnected, VATPError
from ..._support.outage import cause
from .url import BrokerURL

_TIMEOUT = 3.0


# An outage logs each type of error once, so each cause that a user can mend has its own.


class Untrusted(VATPError):
    """The broker's certificate failed."""


class Unwelcome(VATPError):
    """The broker is there, and hangs up before it says why."""


class RetainRefused(VATPError):
    """The broker keeps no retained messages."""


class TopicRefused(VATPError):
    """The broker does not take our topics."""


class VersionRefused(VATPError):
    """The broker does not speak MQTT 3.1.1."""


class Will(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class _Client(Client):
    def reconnect(self) -> MQTTErrorCode:
        """paho tells of CONNACK code 1 in no other way than by trying an older version."""
        if self.protocol != MQTTProtocolVersion.MQTTv311:
            raise VersionRefused("it refuses MQTT 3.1.1, which is the only version that we speak")
        return super().reconnect()


class _Socket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """paho does both handshakes in one call, so only here is an error known to be of TLS."""
        try:
            super().do_handshake(block)
        except ssl.SSLCertVerificationError as error:
            raise Untrusted(f"TLS failed: {error.verify_message}") from None
        except OSError as error:
            code = getattr(error, "reason", None)
            likely = _CERTIFICATE if code and "ALERT" in code else _NO_TLS
            raise Unwelcome(f"TLS failed: {code or cause(error)}; {likely}") from None


_TLS = "it may want TLS, with mqtts://, or be a port for WebSockets"
_NO_TLS = "it may not speak TLS on this port; try mqtt://"
_CERTIFICATE = "it may want a client certificate, or a different one"


class Dialer:
    """``connect`` and ``explain_a_hang_up`` block, so they run in a thread."""

    def __init__(self, url: BrokerURL, context: ssl.SSLContext | None, client_id: str) -> None:
        self._url = url
        self._context = context
        self._id = client_id
        if context:
            context.sslsocket_class = _Socket

    def connect(self, broker: tuple[str, int], will: Will | None) -> Client:
        """A client that has sent its login. Raises VATPError."""
        client = _Client(CallbackAPIVersion.VERSION2, self._id)
        client.connect_timeout = _TIMEOUT
        client.username_pw_set(self._url.user, self._url.password)
        if self._context:
            client.tls_set_context(self._context)
        if will:
            client.will_set(will.topic, will.payload, retain=will.retain)
        try:
            client.connect(*broker, self._url.keepalive)
        except (OSError, ValueError) as error:
            raise Disconnected(cause(error)) from None
        return client

    def guess(self, why: str) -> VATPError:
        """The likely cause, for a broker that answers no login at all."""
        return Unwelcome(f"{why}; {_CERTIFICATE if self._url.tls else _TLS}")

    def explain_a_hang_up(self, broker: tuple[str, int], will: Will | None, why: str) -> VATPError:
        """Connect with no will, with the will, and with one that is not retained."""
        if not (will and self._answers(broker, None)):
            return self.guess(why)
        # The broker may have been starting, or be one of two behind a balancer.
        if any(self._answers(broker, will) for _ in range(2)):
            return Disconnected(why)
        if will.retain and self._answers(broker, will._replace(retain=False)):
            return RetainRefused("it keeps no retained messages")
        return TopicRefused(f"it refuses the will on {will.topic}{self._url.prefix_hint}")

    def _answers(self, broker: tuple[str, int], will: Will | None) -> bool:
        """Whether the broker says yes or no. A clean end keeps it from sending the will."""
        answers: list[object] = []
        with suppress(Exception):  # paho raises all sorts for bytes that are not MQTT.
            client = self.connect(broker, will)
            client.on_connect = lambda *answer: answers.append(answer)
            try:
                deadline = monotonic() + _TIMEOUT
                while client.socket() and not answers and monotonic() < deadline:
                    client.loop(0.1)
            finally:
                client.disconnect()
        return bool(answers)
