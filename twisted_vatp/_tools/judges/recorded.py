"""The judges of a conversation between two programs that are not ours."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

from attrs import evolve

from ..._protocol import messages as m
from ..history.events import Kind
from . import advice, wire
from .case import Case, subject_of
from .judgement import Judgement, failed

_AT_ONCE = 0.5


def requests(case: Case) -> Iterator[Judgement]:
    """A client is held to the wire as a server is. Our advice is for servers in C."""
    for each in (*wire.unreadable(case, Kind.CLIENT), *wire.ends(case, Kind.CLIENT)):
        yield evolve(each, sent=each.received, received=None, advice=None)


def missing_replies(case: Case) -> Iterator[Judgement]:
    """A server may rightly wait for the end of a request, and close after a bad one."""
    closes = {each.connection: each.time for each in case.events(Kind.SERVER_CLOSE)}
    for exchange in case.exchanges:
        connection, is_good = exchange.connection, isinstance(exchange.request, m.Request)
        if exchange.received or exchange.sent.is_unended or not exchange.needs_a_reply:
            continue
        subject, cause = subject_of(exchange), ("silent", exchange.kind)
        is_last = exchange is connection.exchanges[-1] and exchange.kind is not m.Quit
        if is_last and is_good and closes.get(connection.number, inf) - exchange.time < _AT_ONCE:
            why = f"{subject} gets no reply, and the server closes: it may have crashed"
            yield failed("one-reply", why, exchange, "a reply", cause=cause)
        elif exchange.is_unanswered or exchange not in connection.pending:
            why = f"{subject} gets no reply"
            yield failed("one-reply", why, exchange, "a reply", advice.NO_REPLY, cause=cause)
