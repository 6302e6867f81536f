"""The judges of the user list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import cycle, islice, permutations

from ..._protocol import messages as m
from ..._protocol.decoder import read_all
from ..._protocol.errors import ProtocolError
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.splitter import split
from ..history.transcript import Exchange, RecordedConnection
from .case import Case
from .judgement import Judgement, differs, failed, ours, passed
from .replies import success_of
from .situations import A_CROWD, Situation

TIME_TO_NOTICE = 0.3
"""A server has so many seconds to notice that a client has left."""

_DEPARTED = "A client's slot is not marked as free when recv() returns 0, or the list ignores that."
_CHANGE_NOTHING = (m.Command, m.ListUsers, m.Ping, m.AskRole)


def lists(case: Case) -> Iterator[Judgement]:
    is_free = m.ListUsers in case.dialect.rules.unspecified
    for exchange in case.by_admin(m.ListUsers):
        item, crowd = exchange.received, case.situations.open_at(exchange.time)
        if item is None or exchange.was_refused or (item.is_unended and crowd <= A_CROWD):
            continue
        about = Situation.LONG_LIST if crowd > A_CROWD else None
        cut = f"the list breaks off after {len(item.data)} bytes" if item.is_unended else None
        if not (fault := cut or _fault(case.dialect, exchange, item.data)):
            yield passed(about)
        elif about:
            why = f"with {crowd} clients, {fault}"
            yield (failed if cut else differs)(why, exchange, success_of(exchange), about=about)
        elif (exchange.succeeded or not is_free) and not case.situations.disturb(exchange):
            yield differs(fault, exchange, success_of(exchange))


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


def members(case: Case) -> Iterator[Judgement]:
    """Whom a server lists is free. But where all the same clients are there, it lists no fewer."""
    sizes = {
        each: max(len(each.reply), each.reply.count or 0)
        for each in case.by_admin(m.ListUsers)
        if isinstance(each.reply, m.UserList) and not case.situations.at(each.time)
    }
    surely = {each: _present(case, each, surely=True) for each in sizes}
    perhaps = {each: _present(case, each, surely=False) for each in sizes}
    for short, long in permutations(sizes, 2):
        if sizes[short] < sizes[long] and perhaps[long] <= surely[short]:
            first, last = sorted([short, long], key=lambda each: each.time)
            fault = (
                "clients that have left are still listed" if last is long else "a client is missing"
            )
            why = f"{fault}: the list has {sizes[last]} users, and had {sizes[first]} with the same"
            about = Situation.COME_AND_GO if case.situations.follows_a_leaving(last) else None
            expected = f"{sizes[first]} users"
            advice = _DEPARTED if last is long else None
            yield failed(
                f"{why} clients", last, expected, about=about, advice=advice, cause="members"
            )
            return


def _present(case: Case, listing: Exchange, *, surely: bool) -> Counter[Hashable]:
    """How many clients of each sort were there. The server may not know yet of a silent one."""

    def is_there(each: RecordedConnection) -> bool:
        if not surely:
            return each.opened <= listing.end and each.closed + TIME_TO_NOTICE > listing.time
        is_known = any(e.received and e.time <= listing.time for e in each.exchanges[:1])
        return is_known and each.closed > listing.end

    def sort_of(each: RecordedConnection) -> Hashable:
        sent = (e for e in each.exchanges if e.time <= listing.time)
        return tuple(
            (e.kind, case.sender(e), e.worked) for e in sent if e.kind not in _CHANGE_NOTHING
        )

    return Counter(sort_of(each) for each in case.connections if each.number and is_there(each))
