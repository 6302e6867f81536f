"""The judges of the user list."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, cycle, islice

from ..._protocol import messages as m
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.splitter import split
from ..history.transcript import Exchange, RecordedConnection
from . import advice
from .case import Case
from .judgement import Judgement, failed, like, ours, passed
from .replies import success_of
from .service import A_CROWD

TIME_TO_NOTICE = 0.3
"""A server has so many seconds to notice that a client has left."""


def lists(case: Case) -> Iterator[Judgement]:
    is_free = m.ListUsers in case.dialect.rules.unspecified
    for exchange in case.by_admin(m.ListUsers):
        item, crowd = exchange.received, len(_connected(case, exchange))
        if item is None or exchange.was_refused or (item.is_unended and crowd <= A_CROWD):
            continue
        check = "long-user-list" if crowd > A_CROWD else "user-list"
        expected = like(case.dialect, success_of(exchange))
        cut = f"the list breaks off after {len(item.data)} bytes" if item.is_unended else None
        if not (fault := cut or _fault(case.dialect, exchange, item.data)):
            yield passed(check)
        elif check == "long-user-list":
            why = f"with {crowd} clients, {fault}"
            yield failed(check, why, exchange, expected, advice.LONG_LIST)
        elif exchange.succeeded or not is_free:
            yield failed(check, fault, exchange, expected, advice.LIST)


def _fault(dialect: IDialect, exchange: Exchange, data: bytes) -> str | None:
    listed = exchange.reply
    if not isinstance(listed, m.UserList):
        return "the list cannot be read" + (
            f": {listed}" if isinstance(listed, ProtocolError) else ""
        )
    (model,) = read_all(dialect, "server", ours(dialect, success_of(exchange)))
    assert isinstance(model, m.UserList)
    lacks_a_head = listed.count is None and model.count is not None
    missing = _line_count(dialect, ours(dialect, listed)) - _line_count(dialect, data)
    if lacks := ["its header"] * lacks_a_head + ["its end"] * (missing > lacks_a_head):
        return f"the list lacks {' and '.join(lacks)}"
    # Entries past the count of a list that has no last line read as a second list.
    more = [each.message for each in exchange.others if isinstance(each.message, m.UserList)]
    entries, has_room = sum(map(len, [listed, *more])), _has_room(dialect, listed, model)
    if listed.count not in (None, entries) and has_room:
        return f"the list counts {listed.count} users, and has {entries}"
    if entries and len(data) > dialect.max_line_length and not has_room:
        return f"the list is over the {dialect.max_line_length} bytes that the table allows"
    if listed.count in (None, entries) and all(user.role is m.Role.OBSERVER for user in listed):
        return "the admin who asks is not in the list"
    return None


def _line_count(dialect: IDialect, data: bytes) -> int:
    return sum(1 for frame in split(framing_of(dialect, "server"), data)[0] if frame.strip())


def _has_room(dialect: IDialect, listed: m.UserList, model: m.UserList) -> bool:
    """Whether the dialect can write as many such users as the list counts."""
    count = min(max(len(listed), listed.count or 0), 10_000)
    users = tuple(islice(cycle(listed.users or model.users), count))
    written = read_all(dialect, "server", ours(dialect, m.UserList(users, count)))
    return all(isinstance(each, m.UserList) and len(each) == count for each in written)


def _connected(case: Case, exchange: Exchange, grace: float = 0) -> set[RecordedConnection]:
    return {
        each
        for each in case.connections
        if each.number and each.opened <= exchange.end and each.closed + grace > exchange.time
    }


def departed_users(case: Case) -> Iterator[Judgement]:
    """A list must not grow while clients only come and go again."""
    sizes = {
        each: max(len(each.reply), each.reply.count or 0)
        for each in case.by_admin(m.ListUsers)
        if isinstance(each.reply, m.UserList) and each.mark == "user-list"
    }
    for first, later in combinations(sizes, 2):
        present = _connected(case, later, TIME_TO_NOTICE)
        if sizes[later] > sizes[first] and present <= _connected(case, first):
            why = (
                f"clients that have left are still listed: the list has {sizes[later]} users, "
                f"and had {sizes[first]} before they came"
            )
            expected = f"{sizes[first]} users"
            yield failed("user-list", why, later, expected, advice.DEPARTED, cause="departed")
