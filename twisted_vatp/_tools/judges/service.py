"""The judges of whether the server goes on serving, and serves everyone."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import dropwhile, pairwise, takewhile

from ..._protocol import messages as m
from ..history.events import EXAMINATION, Kind
from ..history.transcript import Exchange, RecordedConnection
from . import advice
from .case import Case, subject_of
from .judgement import Failure, Judgement, as_warning, failed, passed, unknown
from .situations import Breakdown, is_turned_away

LIFETIME = "connections-in-a-lifetime"
COME_AND_GO = "clients-come-and-go"
LEAVES_EARLY = "client-leaves-early"

A_CROWD = 20

SITUATIONS = {
    "several-clients": ("with a second client connected", advice.ONE_AT_A_TIME),
    COME_AND_GO: ("after a client left", advice.MIXED_UP),
    "clients-at-once": ("when clients connected in the same moment", advice.RACE),
    "reset-in-mid-line": ("after a client vanished in the middle of a request", advice.MEMORY),
    "binary-line": ("after a request with binary bytes and %s%n", advice.FORMAT_STRING),
    "overlong-line": ("after an overlong request", advice.MEMORY),
    "long-argument": ("after a request with a long argument", advice.LONG_ARGUMENT),
    LEAVES_EARLY: ("after a client left without reading its replies", advice.SIGPIPE),
    "slow-reader": ("while a client did not read", advice.BLOCKING_SEND),
    "crowd": ("with {open} clients connected", advice.CROWD),
    "long-user-list": ("at a user list with {open} clients connected", advice.LONG_LIST),
    LIFETIME: ("after {total} connections", advice.LIFETIME),
}
"""The checks that put the server in a situation, each with its words and its usual fault."""

_A_FEW = 5
_A_LIFETIME = 300
_LIMITS: dict[m.Action | None, str] = {
    m.Action.SPEED_UP: "top-speed",
    m.Action.SLOW_DOWN: "lowest-speed",
}
_GOES_ON = "it goes on serving"
_ONLY_WARNINGS = ("reset-in-mid-line", "binary-line", "overlong-line")
_SURVIVAL_IS_ALL = SITUATIONS.keys() - {"several-clients", "long-user-list"}


def _situation(case: Case, mark: str, time: float) -> str:
    connections = [each for each in case.connections if each.number and each.opened <= time]
    still_open = sum(each.closed >= time for each in connections)
    return SITUATIONS[mark][0].format(open=still_open, total=len(connections))


def breakdown(case: Case) -> Iterator[Judgement]:
    if (found := case.breakdown) is None:
        return
    if found.failure is Failure.CLOSES:
        served = sum(not is_turned_away(each) for each in case.connections)
        why = f"after {served} connections the server closes every new one, though all have left"
        check = LIFETIME if served else "connection"
        yield failed(check, why, None, _GOES_ON, advice.LIFETIME, failure=found.failure)
        return
    check, when, usual = _blame(case, found)
    if found.failure is Failure.FROZE:
        why, usual = f"the server stops answering {when}, on new connections too", advice.FROZEN
    else:
        why = f"the server died {when}" + (f": {found.exit}" if found.exit else "")
    finding = failed(
        check,
        why,
        found.exchange,
        _GOES_ON,
        usual,
        failure=found.failure,
        signal=found.exit.signal if found.exit else None,
        place=found.exit.place if found.exit else None,
        # One place in the code is one cause, whatever led there.
        cause=(found.exit and found.exit.place) or (check, found.failure),
    )
    yield as_warning(finding) if check in _ONLY_WARNINGS else finding


def _blame(case: Case, found: Breakdown) -> tuple[str, str, str]:
    """The check, the words for what came last, and the usual fault."""
    if found.exit and found.exit.signal == "SIGPIPE":
        return LEAVES_EARLY, "after a client left", advice.SIGPIPE
    if found.mark is None:
        return "connection", "at its first connection", advice.MEMORY
    if found.mark in SITUATIONS:
        usual = SITUATIONS[found.mark][1]
        usual = advice.MEMORY if found.exit and usual == advice.SIGPIPE else usual
        return found.mark, _situation(case, found.mark, found.time), usual
    if found.exchange:
        exchange, check = found.exchange, found.mark
        if exchange.was_refused and not exchange.is_denied:
            check = _LIMITS.get(exchange.action, check)
        refused = " that it refused" if exchange.was_refused else ""
        miss = case.roster.near_misses.get(exchange)
        subject = f"a request with {miss} password or token" if miss else subject_of(exchange)
        return check, f"after {subject}{refused}", advice.MEMORY
    if found.last_act is None:
        return "telemetry", "while its clients only waited", advice.BY_ITSELF
    if found.last_act is Kind.CLIENT_CLOSE:
        return COME_AND_GO, "after a client left", advice.MEMORY
    return found.mark, "after a client connected", advice.MEMORY


def survival(case: Case) -> Iterator[Judgement]:
    """A situation is survived if a request was answered after it."""
    answered = [each.time for each in case.exchanges if each.received]
    if not answered:
        return
    yield passed("connection")
    packets = case.events(Kind.CLIENT)
    for mark, following in pairwise(case.events(Kind.MARK)):
        is_survived = mark.detail in _SURVIVAL_IS_ALL and following.time <= answered[-1]
        if is_survived and any(mark.time <= each.time <= following.time for each in packets):
            check = str(mark.detail)
            yield _COUNTED[check](case) if check in _COUNTED else passed(check)


def _crowd(case: Case) -> Judgement:
    """A limit on clients is free. A very low one must be told to those who are turned away."""
    members = [each for each in case.connections if each.mark == "crowd"]
    last = max((each.opened for each in members), default=0)
    present = [each for each in case.connections if each.opened <= last <= each.closed]
    count = sum(not is_turned_away(each) for each in present if each.number)
    turned_away = [each for each in members if is_turned_away(each)]
    is_told = any(each.items[Kind.SERVER] for each in turned_away)
    if count > A_CROWD or is_told or (turned_away and count >= _A_FEW):
        return passed("crowd", f"with {count} clients")
    return unknown("crowd", f"only {count} clients could stay connected")


def _lifetime(case: Case) -> Judgement:
    count = len(case.connections)
    if count < _A_LIFETIME:
        return unknown(LIFETIME, f"there was time for only {count} connections")
    return passed(LIFETIME, f"{count} in all")


_COUNTED = {"crowd": _crowd, LIFETIME: _lifetime}


def retries_of(case: Case, exchange: Exchange) -> list[Exchange]:
    """The same request on new connections, in the examination that followed it."""
    later = case.exchanges[case.exchanges.index(exchange) + 1 :]
    later = list(dropwhile(lambda each: each.mark == exchange.mark, later))
    tries = takewhile(lambda each: each.mark == EXAMINATION, later)
    return [e for e in tries if e.key == exchange.key and case.sender(e) is case.sender(exchange)]


def neglect(case: Case) -> Iterator[Judgement]:
    """A request gets no reply, although the same request on a later connection does."""
    for exchange in case.exchanges:
        is_owed = exchange.is_ordinary and exchange.is_unanswered and exchange.mark != EXAMINATION
        if is_owed and (tries := retries_of(case, exchange)) and tries[-1].received:
            yield _neglected(case, exchange, others_had_to_leave=not tries[0].received)


def _neglected(case: Case, exchange: Exchange, *, others_had_to_leave: bool) -> Judgement:
    was_served = any(each.received for each in exchange.connection.exchanges)
    if exchange.mark in ("crowd", "slow-reader", "clients-at-once"):
        check = exchange.mark
    elif others_had_to_leave:
        check = "several-clients"
    else:
        check = COME_AND_GO if was_served else "clients-at-once"
    if others_had_to_leave or check == "crowd":
        why = f"{_situation(case, check, exchange.time)}, a client is neither served nor closed"
    else:
        which = "an older connection" if was_served else "one new connection"
        why = f"{which} gets no reply to {subject_of(exchange)}, and the next one does"
    others = [each for each in case.connections if each is not exchange.connection]
    unasked = [item for each in others for item in each.unasked]
    unasked += [item for each in others for other in each.exchanges for item in other.others]
    if any(exchange.time <= item.time <= (exchange.timed_out or 0) for item in unasked):
        why += "; another client gets a reply that it has not asked for"
    return failed(check, why, exchange, "a reply", SITUATIONS[check][1])


def dropped_clients(case: Case) -> Iterator[Judgement]:
    """A client that has done nothing wrong loses its connection."""
    for connection in case.connections:
        if connection.was_dropped and connection.closed < case.end and _is_blameless(connection):
            if _was_replaced(case, connection):
                continue
            if (mark := case.mark_at(connection.closed)) in SITUATIONS:
                why = f"{_situation(case, mark, connection.closed)}, another lost its connection"
                yield failed(mark, why, None, "it stays open", SITUATIONS[mark][1])
            else:
                idle = connection.closed - connection.exchanges[-1].end
                why = f"the server closes a connection that has only listened for {idle:.1f} s"
                yield failed("telemetry", why, None, "it stays open", advice.IDLE, cause="idle")


def _is_blameless(connection: RecordedConnection) -> bool:
    if not (connection.exchanges and connection.reads and connection.is_in_step):
        return False
    last = connection.exchanges[-1]
    is_idle = connection.items[Kind.CLIENT][-1] is last.sent and connection.closed > last.end + 0.1
    return is_idle and last.succeeded and last.kind not in (m.Quit, m.Logout, m.Unsubscribe)


def _was_replaced(case: Case, connection: RecordedConnection) -> bool:
    """A server may allow one session for each name, and may end a token's other sessions."""
    return any(
        each.connection is not connection
        and connection.closed - 1 < each.time <= connection.closed
        and each.kind in (*m.LOGINS, m.Logout, m.Hello)
        for each in case.exchanges
    )
