"""Hypothesis strategies for what one side of a dialect sends."""

from __future__ import annotations

from itertools import pairwise

from hypothesis import reject
from hypothesis import strategies as st

from .._protocol.abilities import can_ask, codecs_after, spell
from .._protocol.interfaces import IDialect, Sender, framing_of
from .._protocol.messages import Login, Message, Role
from .._protocol.registry import as_dialect
from .._protocol.splitter import split
from .._server.auth.accounts import DEMO_PASSWORDS
from .._support.mutation import mutate
from ._exchanges import Exchange, exchanges

_DEMO_LOGIN = Login("admin1", DEMO_PASSWORDS[Role.ADMIN]["admin1"], Role.ADMIN)


def messages(dialect: IDialect | str, sender: Sender) -> st.SearchStrategy[Message]:
    """Messages that ``sender`` can say in the dialect."""
    return _encoded_messages(as_dialect(dialect), sender).map(lambda encoded: encoded[0])


def valid_lines(dialect: IDialect | str, sender: Sender) -> st.SearchStrategy[bytes]:
    """One line or other frame of a valid message, without its delimiter."""
    found = as_dialect(dialect)
    return _encoded_messages(found, sender).flatmap(
        lambda encoded: st.sampled_from(split(framing_of(found, sender), encoded[1])[0])
    )


def nearly_valid_lines(dialect: IDialect | str, sender: Sender) -> st.SearchStrategy[bytes]:
    """A valid line with one thing changed. Now and then it is still valid."""
    framing = framing_of(as_dialect(dialect), sender)
    damaged = st.builds(mutate, valid_lines(dialect, sender), st.randoms())
    if not (delimiter := framing.delimiter):
        return damaged
    return damaged.map(lambda line: line.split(delimiter)[0])


def conversations(dialect: IDialect | str, sender: Sender) -> st.SearchStrategy[bytes]:
    """All that ``sender`` says on one connection: whole valid messages, with their delimiters.

    A client's conversation often begins with the demo admin's login.
    """
    found = as_dialect(dialect)
    body = st.lists(
        _encoded_messages(found, sender).map(lambda encoded: encoded[1]), max_size=12
    ).map(b"".join)
    login = spell(found.client_codec(), _DEMO_LOGIN) if sender == "client" else None
    return st.builds(bytes.__add__, st.sampled_from([b"", login or b""]), body)


def packets(data: bytes) -> st.SearchStrategy[list[bytes]]:
    """Ways to cut ``data`` into packets, none of them empty."""

    def cut(places: set[int]) -> list[bytes]:
        edges = sorted({0, len(data), *places})
        return [data[start:end] for start, end in pairwise(edges)]

    some = st.sets(st.integers(0, len(data)), max_size=20)
    return (some | st.just(set(range(len(data))))).map(cut)


def _encoded_messages(
    dialect: IDialect, sender: Sender
) -> st.SearchStrategy[tuple[Message, bytes]]:
    if sender not in ("client", "server"):
        raise ValueError('the sender is "client" or "server"')

    def say(exchange: Exchange) -> tuple[Message, bytes] | None:
        request, reply = exchange
        if sender == "client":
            data = (
                spell(dialect.client_codec(), request)
                if request and can_ask(dialect, request)
                else None
            )
            return (request, data) if request and data else None
        codecs = codecs_after(dialect, request)
        data = spell(codecs[1], reply) if codecs else None
        return (reply, data) if data else None

    any_exchange = st.one_of(exchanges(dialect))

    # Several tries for each draw, since a small dialect lacks most kinds of exchange.
    @st.composite
    def encoded(draw: st.DrawFn) -> tuple[Message, bytes]:
        for _ in range(40):
            if said := say(draw(any_exchange)):
                return said
        return reject()

    return encoded()
