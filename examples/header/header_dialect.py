"""A sixth dialect. Each message is a title, header lines and a blank line, all ended by CRLF:

    COMMAND
    Action: speed-up

Values are percent-encoded, so none can hold a line end.
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timezone
from enum import Enum
from typing import Any
from urllib.parse import quote, unquote

import attrs
from twisted.plugin import IPlugin
from zope.interface import implementer

import twisted_vatp as vatp

Kinds = dict[str, type[Any]]

REQUESTS: Kinds = {
    "LOGIN": vatp.Login,
    "WATCH": vatp.Subscribe,
    "COMMAND": vatp.Command,
    "QUIT": vatp.Quit,
}
REPLIES: Kinds = {
    "READING": vatp.Telemetry,
    "LOGGED-IN": vatp.LoggedIn,
    "WATCHING": vatp.Watching,
    "ACCEPTED": vatp.Accepted,
    "REFUSED": vatp.Refusal,
    "GOODBYE": vatp.Goodbye,
}
MOST_HEADERS = 16


def number(text: str) -> float:
    if not abs(value := float(text)) < 1e9:  # also refuses nan
        raise ValueError("out of range")
    return value


READERS: dict[str, Callable[[str], Any]] = {
    "action": vatp.Action,
    "role": vatp.Role,
    "reason": vatp.Reason,
    "user": str,
    "password": str,
    "text": str,
    "speed": number,
    "battery": number,
    "temperature": number,
    "heading": number,
    "timestamp": lambda text: datetime.fromisoformat(text).astimezone(timezone.utc),
}


def write(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, int | float):
        return repr(float(value))
    return quote(str(value.value if isinstance(value, Enum) else value))


@implementer(vatp.ICodec)
class HeaderCodec:
    """One for each connection, since it remembers the lines of the block so far."""

    def __init__(self, reads: Kinds, writes: Kinds) -> None:
        self._reads = reads
        self._titles = {kind: title for title, kind in writes.items()}
        self._block: list[bytes] = []

    def decode(self, line: bytes) -> vatp.Message | None:
        if line.strip():
            if len(self._block) <= MOST_HEADERS + 1:  # a peer must not make us hoard lines
                self._block.append(line)
            return None
        block, self._block = self._block, []
        return self._read(block) if block else None

    def flush(self) -> None:
        if self._block:
            raise vatp.ProtocolError("the block lacks its blank line")

    def encode(self, message: vatp.Message) -> bytes:
        if type(message) not in self._titles:
            raise vatp.Unsupported(f"header has no {type(message).__name__}")
        if isinstance(message, vatp.Login) and message.user is None:
            raise vatp.ProtocolError("a login needs a user")
        lines = [self._titles[type(message)]]
        for name, value in attrs.asdict(message).items():
            if name in READERS and value is not None:
                lines.append(f"{name.title()}: {write(value)}")
        return "".join(f"{line}\r\n" for line in [*lines, ""]).encode()

    def _read(self, block: list[bytes]) -> vatp.Message:
        title, *headers = (line.decode(errors="replace").strip() for line in block)
        if title not in self._reads or len(headers) > MOST_HEADERS:
            raise vatp.ProtocolError("unknown title, or too many headers")
        kind = self._reads[title]
        values: dict[str, Any] = {}
        for header in headers:
            name, _, text = header.partition(":")
            if (name := name.lower()) in READERS:
                try:
                    values[name] = READERS[name](unquote(text.strip()))
                except (ValueError, OverflowError):
                    # The complaint does not quote the line, which may hold a password.
                    raise vatp.ProtocolError(f"bad {name}") from None
        try:
            message: vatp.Message = kind(**values)
        except TypeError:
            raise vatp.ProtocolError(f"{title} lacks a header, or has a wrong one") from None
        return message


@implementer(IPlugin, vatp.IDialect)
class HeaderDialect:
    name = "header"
    description = "Header blocks ended by a blank line"
    delimiter = b"\r\n"
    max_line_length = 1024
    rules = vatp.Rules()

    def server_codec(self) -> vatp.ICodec:
        return HeaderCodec(reads=REQUESTS, writes=REPLIES)

    def client_codec(self) -> vatp.ICodec:
        return HeaderCodec(reads=REPLIES, writes=REQUESTS)
