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
from ..history.events import NoReading, Packet
from ..history.stream import Item
from ..history.transcript import RecordedConnection
from .case import Case
from .judgement import Judgement, differs, failed, passed, unknown
from .roster import ClientKind
from .situations import Situation

_TOLERANCE = 0.15
_JITTER = 0.04
_OUR_DELAY = 2.0  # On a busy machine, we may be so many seconds late to read.
_MARGIN = 0.1  # A reading that comes so near to a request may have been sent before it.


def pushed(case: Case, connection: RecordedConnection) -> list[Item]:
    return [
        each for each in connection.readings if each not in case.polled and each.time < case.end
    ]


def _times(case: Case) -> list[float]:
    return [each.time for each in case.readings if each not in case.polled]


def _example(case: Case) -> m.Telemetry:
    return ReadingFitter(case.dialect).fit(SAMPLE_READING)


def arrival(case: Case) -> Iterator[Judgement]:
    if case.readings:
        yield passed()
    others = [item for connection in case.connections for item in connection.unasked]
    for event in case.events(NoReading):
        expected = f"a reading every {case.interval:g} s (see --interval)"
        if not any(time < event.time for time in _times(case)):
            why = f"what comes is no reading: {others[0].message}" if others else "no readings come"
            yield differs(
                why, None, _example(case) if others else expected, seen=others[:1] or None
            )
        elif case.situations.at(event.time) is Situation.SLOW_READER:
            yield _held_up(event.time)
        else:
            yield differs("the readings stop", None, expected, time=event.time)


def _held_up(time: float) -> Judgement:
    why = "while one client does not read, others get no readings"
    return failed(why, None, "readings", about=Situation.SLOW_READER, time=time)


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


def observers(case: Case) -> Iterator[Judgement]:
    """The judge of delivery tells of an observer that is left out."""
    if case.dialect.rules.udp_port:
        yield unknown("all our clients share one UDP port, so their readings are mixed")
    elif _observers_are_served(case):
        yield passed()


def _admins(case: Case) -> set[RecordedConnection]:
    return {each.connection for each in case.exchanges if case.sender(each) is ClientKind.ADMIN}


def _observers_are_served(case: Case) -> bool:
    return not _admins(case).issuperset(each for each in case.connections if pushed(case, each))


def delivery(case: Case) -> Iterator[Judgement]:
    """A client is left out if two rounds of readings go to others while it watches."""
    if case.dialect.rules.udp_port:
        yield from observers(case)
        return
    times = {each: [item.time for item in pushed(case, each)] for each in case.connections}
    served = [each for each in case.connections if times[each]]
    if any(a.opened < times[b][-1] and b.opened < times[a][-1] for a, b in combinations(served, 2)):
        yield passed()
    everyones, two_rounds = _times(case), max(4 * _MARGIN, 0.8 * (case.interval or 10))
    for connection in case.connections:
        start, end = _watching(case, connection)
        moments = [start, *(time for time in times[connection] if start < time < end), end]
        for since, until in pairwise(moments if start < end else []):
            first, last = bisect(everyones, since + _MARGIN), bisect(everyones, until - _MARGIN) - 1
            if first < last and everyones[last] - everyones[first] > two_rounds:
                yield _left_out(case, connection, everyones[last], had_readings=since > start)
                break


def _left_out(
    case: Case, connection: RecordedConnection, time: float, *, had_readings: bool
) -> Judgement:
    expected = "each reading, for each client"
    if connection not in _admins(case) and not _observers_are_served(case):
        why = "an observer gets no readings, while an admin does"
        return differs(why, None, expected, about=observers, time=time)
    if case.situations.at(time) is Situation.SLOW_READER:
        return _held_up(time)
    if had_readings:
        why = "a client stops getting readings, while others still get them"
        return failed(why, None, expected, about=Situation.COME_AND_GO, time=time)
    return differs("one client gets readings, and another gets none", None, expected, time=time)


def unsubscribing(case: Case) -> Iterator[Judgement]:
    for exchange in case.exchanges:
        if exchange.kind is m.Unsubscribe and exchange.worked:
            own, since = exchange.connection, exchange.end + _MARGIN / 2
            until = min([own.closed, *(e.time for e in own.exchanges if e.time > exchange.time)])
            if still := [each for each in pushed(case, own) if since < each.time < until]:
                yield differs("readings still come", exchange, "no more readings", seen=still[:1])
            elif any(since < time < until - _MARGIN / 2 for time in _times(case)):
                yield passed()


def gaps_between_readings(case: Case) -> list[float]:
    """The gaps on the connection that has most of them, until the server is put under stress."""
    stress = min((each.start for each in case.situations.occurrences), default=inf)
    prompts = [each.time for each in case.events(Packet) if each.sender == "client"]
    return max((_gaps(case, e, prompts, stress) for e in case.connections), key=len, default=[])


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
    gaps = gaps_between_readings(case)
    if case.interval is None or len(gaps) < 2:
        return
    off = [gap for gap in gaps if not _is_near(gap, case.interval)]
    # A busy machine can make one reading late, and so two gaps wrong.
    is_one_late = len(off) == 2 < len(gaps) and _is_near(mean(off), case.interval)
    if len(off) <= len(gaps) // 5 or is_one_late:
        yield passed()
        return
    why = f"a reading comes every {median(gaps):.2f} s; if that is right, give it as --interval"
    if sum(_is_near(gap, median(gaps)) for gap in gaps) < 0.8 * len(gaps):
        shown = gaps[max(0, gaps.index(off[0]) - 2) :][:6]
        why = f"the readings come unevenly, after {', '.join(f'{gap:.2f}' for gap in shown)} s"
    expected = f"a reading every {case.interval:g} s (see --interval)"
    yield failed(why, None, expected)


def reading_format(case: Case) -> Iterator[Judgement]:
    """A value that is out of its range is left to the judges of the vehicle."""
    pattern = case.dialect.rules.telemetry_pattern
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
            yield passed()
            continue
        yield differs(why, None, _example(case), seen=[item])


def out_of_range(item: Item) -> str | None:
    """The field of a message that is out of its range, if one is."""
    error = item.message
    return getattr(error, "field", None) if getattr(error, "out_of_range", False) else None
