"""The judges of the readings: who gets them, how often, and whether they can be read."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Iterator
from itertools import combinations, pairwise
from math import inf
from statistics import mean, median

from ..._protocol import messages as m
from ..._protocol.readings import ReadingFitter, as_received, names_in
from ..._protocol.samples import SAMPLE_READING
from ...tables._dialect import may_be_absent
from ..history.events import Kind
from ..history.stream import Item
from ..history.transcript import RecordedConnection
from . import advice
from .case import Case
from .judgement import Judgement, failed, like, passed, unknown
from .roster import ClientKind
from .service import COME_AND_GO, LEAVES_EARLY, LIFETIME

_TOLERANCE = 0.15
_JITTER = 0.04
_OUR_DELAY = 2.0
_MARGIN = 0.1
_STRESS = ("slow-reader", "crowd", "clients-at-once", LIFETIME, LEAVES_EARLY)


def pushed(case: Case, connection: RecordedConnection) -> list[Item]:
    return [
        each for each in connection.readings if each not in case.polled and each.time < case.end
    ]


def _times(case: Case) -> list[float]:
    return [each.time for each in case.readings if each not in case.polled]


def _example(case: Case) -> str:
    return like(case.dialect, ReadingFitter(case.dialect).fit(SAMPLE_READING))


def arrival(case: Case) -> Iterator[Judgement]:
    if case.readings:
        yield passed("telemetry")
    others = [item for connection in case.connections for item in connection.unasked]
    for event in case.events(Kind.NO_READING):
        expected = f"{_example(case)}, every {case.interval:g} s (see --interval)"
        if not any(time < event.time for time in _times(case)):
            why = f"what comes is no reading: {others[0].message}" if others else "no readings come"
            usual = advice.WORDING if others else advice.BROADCAST
            yield failed("telemetry", why, None, expected, usual, seen=others[:2] or None)
        elif case.mark_at(event.time) == "slow-reader":
            yield _held_up()
        else:
            yield failed("telemetry", "the readings stop", None, expected, advice.BROADCAST)


def _held_up() -> Judgement:
    why = "while one client does not read, others get no readings"
    return failed("slow-reader", why, None, "readings", advice.BLOCKING_SEND)


def _watching(case: Case, connection: RecordedConnection) -> tuple[float, float]:
    """From when to when the table implies that readings come to a connection."""
    rules, start, end = case.dialect.rules, inf, min(connection.closed, case.end)
    starters = {m.Subscribe, *(m.LOGINS if rules.watch_on_login else ())}
    for exchange in connection.exchanges:
        if exchange.kind in (m.Unsubscribe, m.Logout, m.Quit) or not exchange.is_ordinary:
            return start, min(end, exchange.time)
        if exchange.worked and (rules.watch_on_connect or exchange.kind in starters):
            start = min(start, exchange.end)
    return start, end if connection.reads else start


def delivery(case: Case) -> Iterator[Judgement]:
    """A client is left out if two rounds of readings go to others while it watches."""
    if case.dialect.rules.udp_port:
        for check in ("observer-telemetry", "several-clients"):
            yield unknown(check, "all our clients share one UDP port, so their readings are mixed")
        return
    times = {each: [item.time for item in pushed(case, each)] for each in case.connections}
    served = [each for each in case.connections if times[each]]
    admins = {each.connection for each in case.exchanges if case.sender(each) is ClientKind.ADMIN}
    if observers_are_served := not admins.issuperset(served):
        yield passed("observer-telemetry")
    if any(a.opened < times[b][-1] and b.opened < times[a][-1] for a, b in combinations(served, 2)):
        yield passed("several-clients")
    everyones = _times(case)
    for connection in case.connections:
        start, end = _watching(case, connection)
        moments = [start, *(time for time in times[connection] if start < time < end), end]
        for since, until in pairwise(moments if start < end else []):
            missed = everyones[
                bisect(everyones, since + _MARGIN) : bisect(everyones, until - _MARGIN)
            ]
            if missed and missed[-1] - missed[0] > max(4 * _MARGIN, 0.8 * (case.interval or 10)):
                as_all_observers = connection not in admins and not observers_are_served
                if case.mark_at(missed[-1]) == "slow-reader" and not as_all_observers:
                    yield _held_up()
                else:
                    yield _left_out(had_readings=since > start, as_all_observers=as_all_observers)
                break


def _left_out(*, had_readings: bool, as_all_observers: bool) -> Judgement:
    if had_readings:
        check, why = COME_AND_GO, "a client stops getting readings, while others still get them"
    elif as_all_observers:
        check, why = "observer-telemetry", "an observer gets no readings, while an admin does"
    else:
        check, why = "several-clients", "one client gets readings, and another gets none"
    usual = advice.MIXED_UP if had_readings else advice.BROADCAST
    return failed(check, why, None, "each reading, for each client", usual)


def unsubscribing(case: Case) -> Iterator[Judgement]:
    for exchange in case.exchanges:
        if exchange.kind is m.Unsubscribe and exchange.worked:
            own, since = exchange.connection, exchange.end + _MARGIN / 2
            until = min([own.closed, *(e.time for e in own.exchanges if e.time > exchange.time)])
            if still := [each for each in pushed(case, own) if since < each.time < until]:
                why, expected = "readings still come", "no more readings"
                yield failed(
                    "unsubscribe", why, exchange, expected, advice.BROADCAST, seen=still[:1]
                )
            elif any(since < time < until - _MARGIN / 2 for time in _times(case)):
                yield passed("unsubscribe")


def gaps_between_readings(case: Case) -> list[float]:
    """The gaps on the connection that has most of them, until the server is put under stress."""
    stress = [each.time for each in case.events(Kind.MARK) if each.detail in _STRESS]
    prompts = [each.time for each in case.events(Kind.CLIENT)]
    gaps = [_gaps(case, each, prompts, min(stress, default=inf)) for each in case.connections]
    return max(gaps, key=len, default=[])


def _gaps(
    case: Case, connection: RecordedConnection, prompts: list[float], end: float
) -> list[float]:
    """A server may send a further reading after any request, so those do not count."""
    interval, gaps, last, has_skipped = case.interval or 0, [], -inf, False
    for time in (each.time for each in pushed(case, connection) if each.time < end):
        gap, at = time - last, bisect(prompts, time)
        if not connection.number and gap < interval / 4:
            continue  # A shared UDP port gets a datagram for each client.
        is_prompted = at and time - prompts[at - 1] < min(_MARGIN, interval / 4)
        if is_prompted and not _is_near(gap, interval):
            has_skipped = True
            continue
        # While our clients act, we may be too busy to read at once.
        may_be_our_delay = abs(gap - interval) < _OUR_DELAY and at > bisect(
            prompts, last - interval
        )
        if gap < inf and (_is_near(gap, interval) or not (has_skipped or may_be_our_delay)):
            gaps.append(gap)
        last, has_skipped = time, False
    return gaps


def _is_near(gap: float, interval: float) -> bool:
    return abs(gap - interval) <= _TOLERANCE * interval + _JITTER


def period(case: Case) -> Iterator[Judgement]:
    check, gaps = "telemetry-period", gaps_between_readings(case)
    if case.interval is None or len(gaps) < 2:
        return
    off = [gap for gap in gaps if not _is_near(gap, case.interval)]
    # A busy machine can make one reading late, and so two gaps wrong.
    is_one_late = len(off) == 2 < len(gaps) and _is_near(mean(off), case.interval)
    if len(off) <= len(gaps) // 5 or is_one_late:
        yield passed(check)
        return
    why = f"a reading comes every {median(gaps):.2f} s; if that is right, give it as --interval"
    if sum(_is_near(gap, median(gaps)) for gap in gaps) < 0.8 * len(gaps):
        shown = gaps[max(0, gaps.index(off[0]) - 2) :][:6]
        why = f"the readings come unevenly, after {', '.join(f'{gap:.2f}' for gap in shown)} s"
    expected = f"a reading every {case.interval:g} s (see --interval)"
    yield failed(check, why, None, expected, advice.PERIOD)


def reading_format(case: Case) -> Iterator[Judgement]:
    """A value that is out of its range is left to the judges of the vehicle."""
    check, pattern = "telemetry-format", case.dialect.rules.telemetry_pattern
    carried = {
        polled: [
            name
            for name in names_in(as_received(case.dialect, SAMPLE_READING, polled=polled))
            if name not in may_be_absent(case.dialect)
        ]
        for polled in (False, True)
    }
    for item in case.readings:
        if not isinstance(reading := item.message, m.Telemetry):
            if item.is_unended or out_of_range(item) in ("speed", "battery", "heading"):
                continue
            why = f"a reading cannot be read: {reading}"
        elif lacking := [n for n in carried[item in case.polled] if n not in names_in(reading)]:
            why = f"a reading lacks its {lacking[0]}"
        elif pattern and not re.fullmatch(pattern.encode(), item.data.strip()):
            why = "a value is not written as the specification says"
        else:
            yield passed(check)
            continue
        yield failed(check, why, None, _example(case), advice.FORMAT, seen=[item])


def out_of_range(item: Item) -> str | None:
    """The field of a message that is out of its range, if one is."""
    error = item.message
    return getattr(error, "field", None) if getattr(error, "out_of_range", False) else None
