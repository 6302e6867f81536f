"""What a dialect can say, learned by asking its codecs, so that no dialect states it twice."""

from __future__ import annotations

from datetime import datetime, timezone

from attrs import evolve

from .errors import ProtocolError
from .interfaces import ICodec, IDialect
from .messages import Login, Message, Request, Role, Telemetry, TokenLogin

SAMPLE_READING = Telemetry(36.0, 80, 20.0, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
SAMPLE_TOKEN = "0123456789abcdef" * 2


def spell(codec: ICodec, message: Message) -> bytes | None:
    """The message's bytes, or None if the codec cannot write it."""
    try:
        return codec.encode(message)
    except ProtocolError:
        return None


def can_ask(dialect: IDialect, request: Request) -> bool:
    return spell(dialect.client_codec(), request) is not None


def has_tokens(dialect: IDialect) -> bool:
    return can_ask(dialect, TokenLogin(SAMPLE_TOKEN))


def names_users(dialect: IDialect) -> bool:
    """Whether a password login needs a user name."""
    return not can_ask(dialect, Login(None, "password", Role.ADMIN))


def read_all(codec: ICodec, delimiter: bytes, data: bytes) -> list[Message]:
    """The messages in the whole lines of ``data``."""
    decoded = [codec.decode(line) for line in data.split(delimiter)[:-1]]
    return [message for message in decoded if message is not None]


def as_received(dialect: IDialect, reading: Telemetry) -> Telemetry:
    """What is left of a reading after a trip through the dialect."""
    data = dialect.server_codec().encode(reading)
    (received,) = read_all(dialect.client_codec(), dialect.delimiter, data)
    assert isinstance(received, Telemetry)
    return received


def needs_temperature(dialect: IDialect) -> bool:
    """Whether the dialect writes a number where a reading has no temperature."""
    return as_received(dialect, evolve(SAMPLE_READING, temperature=None)).temperature is not None
