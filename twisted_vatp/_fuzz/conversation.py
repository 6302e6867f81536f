"""Conversations: making them up, and keeping them in files."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

from attrs import frozen

from .._probe.mutation import mutate
from .._support.outage import cause
from .._support.text import as_utf8
from .._wire.abilities import SAMPLE_TOKEN, can_ask
from .._wire.errors import BadFile, ProtocolError
from .._wire.framing import Framing, split
from .._wire.interfaces import IDialect, framing_of
from .._wire.length import Length
from .._wire.messages import (
    Action,
    AskRole,
    Command,
    Hello,
    ListUsers,
    Login,
    Logout,
    Observe,
    Ping,
    Poll,
    Quit,
    Request,
    Role,
    Subscribe,
    TokenLogin,
    Unsubscribe,
    WithToken,
)

FORMAT_VERSION = 1


@frozen
class Conversation:
    """What a client sends. The good login is only a flag, so that no file holds the password."""

    login: bool
    packets: tuple[bytes, ...]

    def as_data(self) -> dict[str, Any]:
        return {"login": self.login, "packets": [each.decode("latin-1") for each in self.packets]}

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
                    return cls(login, tuple(each.encode("latin-1") for each in packets))
        raise BadFile(f'{path} needs "login", true or false, and "packets", Latin-1 strings')

    def guesses(self, dialect: IDialect) -> bool:
        """Whether it tries a password or a token, all of which are wrong."""
        codec = dialect.server_codec()
        for line in _frames(
            framing_of(dialect, "client"), b"".join(self.packets) + dialect.delimiter
        ):
            with suppress(ProtocolError):
                if isinstance(codec.decode(line), Login | TokenLogin):
                    return True
        return False


def with_token(dialect: IDialect, packet: bytes, token: str) -> bytes:
    """A packet with the token of this login, where a saved conversation has a stand-in."""
    framing, old, new = framing_of(dialect, "client"), SAMPLE_TOKEN.encode(), token.encode()
    if old in packet and not framing.typed:  # the framing depends on the length
        with suppress(ProtocolError):
            frames, rest = split(framing, packet)
            return b"".join(framing.wrap(frame.replace(old, new)) for frame in frames) + rest
    return packet.replace(old, new)


def _frames(framing: Framing, data: bytes) -> list[bytes]:
    with suppress(ProtocolError):
        return split(framing, data)[0]
    return []


def _damaged(framing: Framing, data: bytes, random: Random) -> bytes:
    frames = _frames(framing, data)
    victim = random.randrange(len(frames))
    pieces = list(map(framing.wrap, frames))
    if isinstance(framing, Length) and random.random() < 0.3:
        lie = random.choice([-1, -(2**31), 0, 1, len(data), 65535, 2**31 - 1, 2**32, 10**20])
        pieces[victim] = framing.lying(frames[victim], lie)
    else:
        for _ in range(random.choice([1, 1, 2, 3])):
            frames[victim] = mutate(frames[victim], random)
        try:
            pieces[victim] = framing.wrap(frames[victim])
        except ProtocolError:
            pieces[victim] = frames[victim]
    return b"".join(pieces)


def invent(dialect: IDialect, random: Random, *, can_log_in: bool) -> Conversation:
    login = random.random() < 0.6 and can_log_in
    packets: list[bytes] = []
    for index in range(random.randint(1, 6)):
        data = _request(dialect, random, entering=index == 0 and not login)
        if random.random() < 0.6:
            data = _damaged(framing_of(dialect, "client"), data, random)
        cut = random.randint(0, len(data))
        match random.randrange(10):
            case 0:
                packets += [data[:cut], data[cut:]]
            case 1:
                packets.append(data[:cut])
            case 2 if packets:
                packets[-1] += data
            case _:
                packets.append(data)
    return Conversation(login, tuple(filter(None, packets)))


def _request(dialect: IDialect, random: Random, *, entering: bool) -> bytes:
    word = f"fuzz{random.randrange(10_000)}"
    ways_in: list[Request] = [
        Login(random.choice(["admin", "admin1", word]), word, random.choice(list(Role))),
        TokenLogin(f"{random.getrandbits(128):032x}"),
        Observe(word),
        Subscribe(),
        Hello(word),
    ]
    others: list[Request] = [*map(Command, Action), ListUsers(), ListUsers(), Ping(), Quit()]
    others += [
        Poll(),
        Unsubscribe(),
        Logout(),
        AskRole(),
        *dialect.rules.before_login,
        *dialect.rules.after_login,
    ]
    requests = [each for each in ways_in * (1 + 2 * entering) + others if can_ask(dialect, each)]
    if not requests:
        return framing_of(dialect, "client").wrap(word.encode())
    request = random.choice(requests)
    signed = WithToken(request, SAMPLE_TOKEN)
    return dialect.client_codec().encode(signed if can_ask(dialect, signed) else request)
