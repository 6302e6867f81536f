"""The judges of whether each client is served as it was, whatever the others do."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from itertools import pairwise

from ..._protocol import messages as m
from ..history.events import Health
from ..history.transcript import Exchange, RecordedConnection
from .case import Case, in_words
from .judgement import Judgement, differs, failed
from .roster import ClientKind
from .situations import Situation

_IDLE = "A time-out on recv() takes a client that only listens for one that has left."
_SPOILED = "The account, or the server, has room for one token: keep a token for each login."
_LEFT_OVER = "A buffer is shared, or holds what the last client left: give each client its own."

_SOON = 0.5
_DENIALS = {m.Reason.NOT_ADMIN, m.Reason.BAD_TOKEN, m.Reason.BAD_LOGIN}


def is_always_ignored(case: Case, alike: list[Exchange]) -> bool:
    """Whether such requests get no reply on a new connection either."""
    return not any(each.received for each in alike) or any(
        first.timed_out and first.timed_out <= again.connection.opened
        for first, again in pairwise(each for each in alike if not case.is_in_a_probe(each.time))
        if first.is_unanswered and again.is_unanswered
    )


def neglect(case: Case) -> Iterator[Judgement]:
    """A request gets no reply, although the same request on another connection does."""
    for alike in case.sorts.values():
        waiting = [each for each in alike if each.is_ordinary and each.is_unanswered]
        if waiting and not is_always_ignored(case, alike):
            yield from (_neglected(case, each) for each in waiting)


def _neglected(case: Case, exchange: Exchange) -> Judgement:
    situations, gave_up = case.situations, exchange.timed_out or 0
    situation = situations.at(exchange.time)
    probed = next((each for each in case.probes if each.since >= gave_up), None)
    is_full = probed and probed.health is Health.FULL
    if is_full and situation is not Situation.SLOW_READER:
        is_second = situations.open_at(exchange.time) <= 2
        situation = Situation.SECOND_CLIENT if is_second else Situation.CROWD
    was_served = any(each.received for each in exchange.connection.exchanges)
    if situation and (is_full or situation is Situation.CROWD):
        when = situations.describe(situation, exchange.time)
        why = f"{when}, a client is neither served nor closed"
    else:
        which = "an older connection" if was_served else "one new connection"
        why = f"{which} gets no reply to {in_words(exchange)}, and another does"
    others = [each for each in case.connections if each is not exchange.connection]
    unasked = [item for each in others for item in each.unasked]
    unasked += [item for each in others for other in each.exchanges for item in other.others]
    if is_misdirected := any(exchange.time <= item.time <= gave_up for item in unasked):
        why += "; another client gets a reply that it has not asked for"
    is_mixed_up = was_served or is_misdirected or situations.follows_a_leaving(exchange)
    usual = Situation.COME_AND_GO if is_mixed_up else Situation.AT_ONCE
    return failed(why, exchange, "a reply", about=situation or usual, needs_the_meaning=False)


def lost_rights(case: Case) -> Iterator[Judgement]:
    """A request that works at other times is refused as a stranger's or a bad one is."""
    denials = {
        e.wording
        for e in case.exchanges
        if e.is_plain and case.must_be_refused(e) and not e.succeeded
    }
    # One wording may also stand for the vehicle's limits, which a run of commands has reached.
    of_the_vehicle = {
        refused.wording
        for first, refused in pairwise(case.exchanges)
        if first.action and first.succeeded and not refused.succeeded
        if (first.connection, first.key) == (refused.connection, refused.key)
    }
    for (_, sender), alike in case.sorts.items():
        good = [each for each in alike if each.succeeded]
        if sender is not ClientKind.ADMIN or not good or not good[0].is_ordinary:
            continue
        for exchange in alike:
            if exchange.succeeded or not exchange.received or case.situations.at(exchange.time):
                continue
            reason = (
                exchange.reply.reason if isinstance(exchange.reply, m.Refusal) else m.Reason.OTHER
            )
            # One wording may stand for a flat battery too. That does not pass by itself.
            if reason is m.Reason.OTHER and not good[0].time < exchange.time < good[-1].time:
                continue
            is_denied = reason in _DENIALS or exchange.wording in denials
            is_the_vehicles = reason in m.VEHICLE_REASONS and reason is not m.Reason.OTHER
            is_the_vehicles |= bool(exchange.action) and exchange.wording in of_the_vehicle
            if not is_the_vehicles and (is_denied or case.is_misread(exchange)):
                is_misread = not is_denied or case.situations.is_amid_a_request(exchange)
                yield from _refused_admin(case, exchange, is_misread=is_misread)


def _refused_admin(case: Case, exchange: Exchange, *, is_misread: bool) -> Iterator[Judgement]:
    about, words, expected = Situation.COME_AND_GO, in_words(exchange), "it works, as before"
    if _follows_a_second_login(case, exchange) and not is_misread:
        has_a_token = isinstance(exchange.sent.message, m.WithToken | m.TokenLogin)
        why = f"a second login spoils the first one's {'token' if has_a_token else 'rights'}"
        yield differs(why, exchange, expected, about=about, advice=_SPOILED)
    elif exchange.kind in m.LOGINS or not exchange.was_refused:
        return  # A server may have a throttle, and a reply that cannot be read may be a yes.
    elif is_misread:
        why = f"while others come and go, {words} is not understood"
        yield failed(why, exchange, expected, about=about, advice=_LEFT_OVER)
    elif case.situations.follows_a_leaving(exchange):
        why = f"after another client left, {words} from an admin is refused"
        yield failed(why, exchange, expected, about=about)


def _follows_a_second_login(case: Case, exchange: Exchange) -> bool:
    """Whether the login that a request relies on is still connected, and another came after it."""
    earlier = (e for e in case.exchanges if e.kind is m.Login and e.time < exchange.time)
    logins = [e for e in earlier if case.sender(e) is ClientKind.ADMIN and not e.was_refused]
    token = getattr(exchange.sent.message, "token", None)
    own = [each for each in logins if each.connection is exchange.connection]
    own = own or [each for each in logins if token and getattr(each.reply, "token", None) == token]
    if not own or exchange.kind is m.Login or own[-1].connection.closed < exchange.end:
        return False
    later = logins[logins.index(own[-1]) + 1 :]
    return bool(later) and all(each.connection is not own[-1].connection for each in later)


def dropped_clients(case: Case) -> Iterator[Judgement]:
    """A client that has done nothing wrong loses its connection."""
    situations = case.situations
    for connection in case.connections:
        time = connection.closed
        if not (connection.was_dropped and time < case.end and _is_blameless(connection)):
            continue
        if _was_replaced(case, connection):
            continue
        others_left = (
            bisect(situations.closings, time) - bisect(situations.closings, time - _SOON) > 1
        )
        if situation := situations.at(time) or (Situation.COME_AND_GO if others_left else None):
            why = f"{situations.describe(situation, time)}, another lost its connection"
            yield failed(why, None, "it stays open", about=situation, time=time)
        else:
            idle = time - connection.exchanges[-1].end
            why = f"the server closes a connection that has only listened for {idle:.1f} s"
            yield differs(
                why, None, "it stays open", about=m.Telemetry, advice=_IDLE, cause="idle", time=time
            )


def _is_blameless(connection: RecordedConnection) -> bool:
    if not (connection.exchanges and connection.reads and connection.is_in_step):
        return False
    if not (connection.readings or any(e.kind in m.LOGINS for e in connection.exchanges)):
        return False  # A server need not keep a client that neither logs in nor watches.
    last = connection.exchanges[-1]
    is_idle = connection.items["client"][-1] is last.sent and connection.closed > last.end + 0.1
    return is_idle and last.succeeded and last.kind not in (m.Quit, m.Logout, m.Unsubscribe)


def _was_replaced(case: Case, connection: RecordedConnection) -> bool:
    """A server may allow one session for each name, and may end a token's other sessions."""
    return any(
        each.connection is not connection
        and connection.closed - 1 < each.time <= connection.closed
        and each.kind in (*m.LOGINS, m.Logout, m.Hello)
        for each in case.exchanges
    )
