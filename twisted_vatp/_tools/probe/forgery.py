"""Requests that are nearly right, which no codec would write."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from attrs import evolve

from ..._protocol.abilities import abilities, can_ask
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.messages import (
    Action,
    Command,
    Hello,
    Login,
    Reason,
    Request,
    Role,
    TokenLogin,
    WithToken,
)
from ..._protocol.splitter import split


def wrong_login(dialect: IDialect, user: str | None, real: str | None) -> Login | None:
    """A dialect may take only some passwords, such as four digits, and the real one is such."""
    real = real or "0000"
    last = {"0": "1", "x": "y"}.get(real[-1], "0" if real[-1].isdigit() else "x")
    for guess in ("wrong-guess", "wrongguess", "9876", real[:-1] + last):
        login = Login(user or "admin", guess, Role.ADMIN)
        if guess != real and can_ask(dialect, login):
            return login
    return None


def with_secret(dialect: IDialect, request: Login | TokenLogin | WithToken, secret: str) -> bytes:
    """The request's bytes, with any text at all in place of its password or token."""
    marker = request.password if isinstance(request, Login) else request.token or ""
    if secret and can_ask(dialect, plain := _holding(request, secret)):
        return dialect.client_codec().encode(plain)
    data = dialect.client_codec().encode(request)
    return b"".join(replaced(dialect, marker.encode(), secret.encode(), data))


def replaced(dialect: IDialect, old: bytes, new: bytes, data: bytes) -> list[bytes]:
    """A request with other text in the last place of some; no packet if that does not fit."""
    framing = framing_of(dialect, "client")
    frames, _ = split(framing, data)
    for at, frame in reversed([*enumerate(frames)]):
        head, found, tail = frame.rpartition(old)
        if found:
            if tail.startswith(b"  "):  # The padding keeps what follows in its column.
                padded = len(old) + len(tail) - len(tail.lstrip(b" "))
                new, tail = new.ljust(padded), tail.lstrip(b" ")
            frames[at] = head + new + tail
            with suppress(ProtocolError):
                return [b"".join(map(framing.wrap, frames))]
    return []


def cut_before(dialect: IDialect, word: bytes, data: bytes) -> list[bytes]:
    """A request that ends before the last place of a word, and before the sign that leads to it."""
    (frame, *_), _ = split(framing_of(dialect, "client"), data)
    start = frame.rpartition(word)[0].rstrip()
    return [framed(dialect, re.sub(rb"\W$", b"", start))] if start else []


def framed(dialect: IDialect, frame: bytes) -> bytes:
    """Any bytes as a request. What does not fit the framing goes as it is."""
    with suppress(ProtocolError):
        return framing_of(dialect, "client").wrap(frame)
    return frame


def word_for(dialect: IDialect, action: Action) -> bytes:
    """The last word of a command that not all commands have."""

    def words(action: Action) -> list[bytes]:
        data = dialect.client_codec().encode(Command(action))
        return re.findall(rb"[^\W_]+", b" ".join(split(framing_of(dialect, "client"), data)[0]))

    others = [words(each) for each in abilities(dialect).actions if each is not action]
    own = [word for word in words(action) if not all(word in each for each in others)]
    return (own or words(action) or [b"?"])[-1]


def _holding(request: Any, secret: str) -> Request:
    holding: Request = evolve(
        request, **{"password" if isinstance(request, Login) else "token": secret}
    )
    return holding


def nameless_hello(dialect: IDialect) -> bytes | None:
    """A hello with its name left out, if the dialect has a refusal for that."""
    if can_ask(dialect, hello := Hello("checker")):
        framing = framing_of(dialect, "client")
        frames, _ = split(framing, dialect.client_codec().encode(hello))
        data = b"".join(framed(dialect, each.replace(b"checker", b"").strip()) for each in frames)
        try:
            read_all(dialect, "client", data)
        except ProtocolError as error:
            return data if error.reason is Reason.MISSING_NAME else None
    return None
