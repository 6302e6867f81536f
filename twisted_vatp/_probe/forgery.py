"""Logins that are nearly right, which no codec would write."""

from __future__ import annotations

from typing import Any

from attrs import evolve

from .._wire.abilities import can_ask
from .._wire.framing import split
from .._wire.interfaces import IDialect, framing_of
from .._wire.messages import Login, Request, Role, TokenLogin, WithToken


def wrong_login(dialect: IDialect, user: str | None, real: str | None) -> Login | None:
    """A dialect may take only some passwords, such as four digits, and the real one is such."""
    real = real or "0000"
    last = {"0": "1", "x": "y"}.get(real[-1], "0" if real[-1].isdigit() else "x")
    for guess in ("wrong-guess", "wrongguess", "9876", real[:-1] + last):
        login = Login(user or "admin", guess, Role.ADMIN)
        if guess != real and can_ask(dialect, login):
            return login
    return None


def near_misses(secret: str) -> dict[str, str]:
    """What careless comparisons take for the secret, by the words that describe each."""
    misses = {
        "an empty": "",
        "a cut-short": secret[:-1].strip(),
        "a lengthened": secret + secret[-1],
        "an other-case": secret.swapcase(),
    }
    firsts = {miss: what for what, miss in reversed(misses.items()) if miss != secret}
    return {what: miss for miss, what in reversed(firsts.items())}


def with_secret(dialect: IDialect, request: Login | TokenLogin | WithToken, secret: str) -> bytes:
    """The request's bytes, with any text at all in place of its password or token."""
    marker = request.password if isinstance(request, Login) else request.token or ""
    if secret and can_ask(dialect, plain := _holding(request, secret)):
        return dialect.client_codec().encode(plain)
    framing = framing_of(dialect, "client")
    frames, _ = split(framing, dialect.client_codec().encode(request))
    return b"".join(
        framing.wrap(secret.encode().join(f.rsplit(marker.encode(), 1))) for f in frames
    )


def _holding(request: Any, secret: str) -> Request:
    holding: Request = evolve(
        request, **{"password" if isinstance(request, Login) else "token": secret}
    )
    return holding
