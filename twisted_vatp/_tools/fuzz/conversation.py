"""Conversations, and keeping them in files."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from ..._protocol.errors import BadFile, ProtocolError
from ..._protocol.framing import Framing
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.messages import (
    Login,
    Message,
    TokenLogin,
    bare,
)
from ..._protocol.samples import sample_text
from ..._protocol.splitter import split
from ..._support.outage import cause
from ..._support.text import as_utf8

FORMAT_VERSION = 2
"""Version 2 adds "earlier". A file that needs none is written as version 1."""

_MOST_TIMES = 100_000
_LONG = 32


@frozen
class Conversation:
    """What a client sends. The good login is only a flag, so that no file holds the password."""

    login: bool
    packets: tuple[bytes, ...]
    leaves: bool = False
    """Whether it closes after its last packet, and reads no more."""
    earlier: tuple[Conversation, ...] = ()
    """The clients that come and go before it, one after another."""

    def as_data(self) -> dict[str, Any]:
        packets = [each.decode("latin-1") for each in self.packets]
        runs = [(each, len(list(run))) for each, run in groupby(self.earlier)]
        earlier = [each.as_data() | {"times": times} for each, times in runs]
        optional = {"leaves": self.leaves, "earlier": earlier}
        return {"login": self.login, "packets": packets} | {k: v for k, v in optional.items() if v}

    @property
    def needs_a_login(self) -> bool:
        return any(each.login for each in (self, *self.earlier))

    def save(self, path: Path, dialect: str) -> None:
        version = FORMAT_VERSION if self.earlier else 1
        data = {"version": version, "dialect": dialect, **self.as_data()}
        path.write_text(json.dumps(data, indent=2) + "\n", encoding="ascii")

    @classmethod
    def load(cls, path: Path, dialect: str) -> Conversation:
        try:
            data = json.loads(b"".join(as_utf8([path.read_bytes()])))
        except (OSError, ValueError, RecursionError) as error:
            raise BadFile(f"cannot read {path}: {cause(error)}") from None
        match data:
            case {"version": version} if version not in range(1, FORMAT_VERSION + 1):
                raise BadFile(f"{path} has format version {version!r}, not 1 or {FORMAT_VERSION}")
            case {"dialect": other} if other != dialect:
                raise BadFile(f"{path} is a conversation in {other!r}, and the URL says {dialect}")
        return evolve(
            cls._from_data(path, data), earlier=cls._earlier(path, data.get("earlier", []))
        )

    @classmethod
    def _from_data(cls, path: Path, data: Any) -> Conversation:
        match data:
            case {"login": bool(login), "packets": list(packets)}:
                with suppress(AttributeError, UnicodeError):
                    leaves = data.get("leaves") is True
                    return cls(login, tuple(each.encode("latin-1") for each in packets), leaves)
        raise BadFile(f'{path} needs "login", true or false, and "packets", Latin-1 strings')

    @classmethod
    def _earlier(cls, path: Path, entries: Any) -> tuple[Conversation, ...]:
        if not isinstance(entries, list):
            raise BadFile(f'{path}: "earlier" must be a list of conversations')
        found: list[Conversation] = []
        for entry in entries:
            conversation, times = cls._from_data(path, entry), entry.get("times", 1)
            if type(times) is not int or not 0 < times <= _MOST_TIMES - len(found):
                raise BadFile(
                    f'{path}: "times" must be whole numbers, {_MOST_TIMES} at most in all'
                )
            found += [conversation] * times
        return tuple(found)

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
    framing, old, new = (
        framing_of(dialect, "client"),
        sample_text(dialect, "token").encode(),
        token.encode(),
    )
    if old in packet and not framing.typed:  # the framing depends on the length
        with suppress(ProtocolError):
            frames, rest = split(framing, packet)
            return b"".join(framing.wrap(frame.replace(old, new)) for frame in frames) + rest
    return packet.replace(old, new)


def frames_in(framing: Framing, data: bytes) -> list[bytes]:
    with suppress(ProtocolError):
        return split(framing, data)[0]
    return []
