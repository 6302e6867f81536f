"""Conversations, and keeping them in files."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from attrs import frozen

from .._support.outage import cause
from .._support.text import as_utf8
from .._wire.abilities import SAMPLE_TOKEN
from .._wire.errors import BadFile, ProtocolError
from .._wire.framing import Framing, split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import (
    Command,
    Login,
    Message,
    TokenLogin,
    bare,
)

FORMAT_VERSION = 1
_LONG = 32


@frozen
class Conversation:
    """What a client sends. The good login is only a flag, so that no file holds the password."""

    login: bool
    packets: tuple[bytes, ...]
    leaves: bool = False
    """Whether it closes after its last packet, and reads no more."""

    def as_data(self) -> dict[str, Any]:
        packets = [each.decode("latin-1") for each in self.packets]
        return {"login": self.login, "packets": packets} | ({"leaves": True} if self.leaves else {})

    def save(self, path: Path, dialect: str) -> None:
        data = {"version": FORMAT_VERSION, "dialect": dialect, **self.as_data()}
        path.write_text(json.dumps(data, indent=2) + "\n", encoding="ascii")

    @classmethod
    def load(cls, path: Path, dialect: str) -> Conversation:
        try:
            data = json.loads(b"".join(as_utf8([path.read_bytes()])))
        except (OSError, ValueError, RecursionError) as error:
            raise BadFile(f"cannot read {path}: {cause(error)}") from None
        match data:
            case {"version": version} if version != FORMAT_VERSION:
                raise BadFile(f"{path} has format version {version!r}, not {FORMAT_VERSION}")
            case {"dialect": other} if other != dialect:
                raise BadFile(f"{path} is a conversation in {other!r}, and the URL says {dialect}")
            case {"login": bool(login), "packets": list(packets)}:
                with suppress(AttributeError, UnicodeError):
                    leaves = data.get("leaves") is True
                    return cls(login, tuple(each.encode("latin-1") for each in packets), leaves)
        raise BadFile(f'{path} needs "login", true or false, and "packets", Latin-1 strings')

    def holds(self, other: Conversation) -> bool:
        """Whether it has all that a shrunk conversation has, and so shows nothing new."""
        if other.login > self.login or other.leaves > self.leaves:
            return False
        mine = b"".join(self.packets).splitlines()
        for line in b"".join(other.packets).splitlines():
            if len(line) > _LONG:  # its length is what matters, and its first word
                keyword = re.match(rb"[A-Z]{0,12}(?=\W)|", line)
                if not any(len(own) >= len(line) and keyword and keyword[0] in own for own in mine):
                    return False
            elif not any(line in own for own in mine):
                return False
        return True

    def guesses(self, dialect: IDialect) -> bool:
        """Whether it tries a password or a token, all of which are wrong."""
        return any(isinstance(each, Login | TokenLogin) for each in self._requests(dialect))

    def harmless_requests(self, dialect: IDialect) -> int:
        """How many bare OKs a server could rightly give it, at most."""
        privileged = sum(isinstance(each, Command) for each in self._requests(dialect))
        data = b"".join(self.packets)
        return (
            max(len(self.packets), len(frames_in(framing_of(dialect, "client"), data))) - privileged
        )

    def _requests(self, dialect: IDialect) -> Iterator[Message]:
        codec = dialect.server_codec()
        for frame in frames_in(
            framing_of(dialect, "client"), b"".join(self.packets) + dialect.delimiter
        ):
            with suppress(ProtocolError):
                if (request := codec.decode(frame)) is not None:
                    yield bare(request)


def with_token(dialect: IDialect, packet: bytes, token: str) -> bytes:
    """A packet with the token of this login, where a saved conversation has a stand-in."""
    framing, old, new = framing_of(dialect, "client"), SAMPLE_TOKEN.encode(), token.encode()
    if old in packet and not framing.typed:  # the framing depends on the length
        with suppress(ProtocolError):
            frames, rest = split(framing, packet)
            return b"".join(framing.wrap(frame.replace(old, new)) for frame in frames) + rest
    return packet.replace(old, new)


def frames_in(framing: Framing, data: bytes) -> list[bytes]:
    with suppress(ProtocolError):
        return split(framing, data)[0]
    return []
