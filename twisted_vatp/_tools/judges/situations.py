"""Finding when a server stopped serving, and what was done to it last."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import TypeVar

from attrs import frozen

from ..._protocol.messages import Reason
from ..history.events import EXAMINATION, REFUSED, Event, Kind, ProcessExit
from ..history.transcript import Exchange, RecordedConnection, Transcript
from .judgement import Failure

T = TypeVar("T")

TRIES_BEFORE_IT_CLOSES = 3

_ACTS = (Kind.OPEN, Kind.CLIENT, Kind.CLIENT_CLOSE)
_IDLE = 0.5


@frozen
class Breakdown:
    failure: Failure
    time: float
    """From then on, the history shows only the breakdown."""
    mark: str | None
    """The check that is the likeliest to have brought it about."""
    exchange: Exchange | None = None
    """The request that is the likeliest."""
    last_act: Kind | None = None
    """What a client did last. None means that all had been idle."""
    exit: ProcessExit | None = None

    @property
    def is_a_death(self) -> bool:
        return self.failure is Failure.DIED


def find_breakdown(transcript: Transcript) -> Breakdown | None:
    if transcript.mark is None:  # Only our own clients find out whether a server still serves.
        return None
    if death := _death(transcript):
        # A server that has frozen may die when its clients give up. The freeze came first.
        return _freeze(transcript) or death
    return _closing(transcript) or _freeze(transcript)


def _last(items: Sequence[T], condition: Callable[[T], object]) -> list[T]:
    """The run of items at the end for which a condition holds."""
    return list(takewhile(condition, reversed(items)))[::-1]


def _last_attempt(transcript: Transcript) -> Event | None:
    attempts = (Kind.OPEN, Kind.NO_CONNECTION)
    return next((each for each in reversed(transcript.events) if each.kind in attempts), None)


def _last_act(events: Sequence[Event]) -> tuple[str | None, Event | None]:
    """The last thing that a client did for a check, and that check."""
    mark = None
    last: tuple[str | None, Event | None] = None, None
    for event in events:
        if event.kind is Kind.MARK:
            mark = str(event.detail)
        elif event.kind in _ACTS and mark != EXAMINATION:
            last = mark, event
    return last


def _death(transcript: Transcript) -> Breakdown | None:
    events, attempt = transcript.events, _last_attempt(transcript)
    exit = next((each.detail for each in events[-1:] if isinstance(each.detail, ProcessExit)), None)
    if not (exit or (attempt and attempt.detail == REFUSED)):
        return None

    def is_a_sign(event: Event) -> bool:
        if event.kind is Kind.SERVER_CLOSE:
            return transcript.connections[event.connection].was_dropped
        return event.kind in (Kind.NO_CONNECTION, Kind.EXIT)

    silent = len(events) - len(_last(events, lambda each: each.kind is not Kind.SERVER))
    sign = next((at for at in range(silent, len(events)) if is_a_sign(events[at])), len(events) - 1)
    time, (mark, act) = events[sign].time, _last_act(events[:sign])
    if act is None:
        return Breakdown(Failure.DIED, time, None, exit=exit)
    exchanges = transcript.connections[act.connection].exchanges
    exchange = next((each for each in reversed(exchanges) if each.time <= act.time), None)
    if exchange and exchange.needs_a_reply and not exchange.received:
        return Breakdown(Failure.DIED, exchange.time, mark, exchange, Kind.CLIENT, exit)
    last_act = act.kind if time - act.time < _IDLE else None
    exchange = exchange if last_act is Kind.CLIENT else None
    return Breakdown(Failure.DIED, time, mark, exchange, last_act, exit)


def is_turned_away(connection: RecordedConnection) -> bool:
    """Whether the server closed it without serving it. It may have said that it is full."""
    replies = [each.reply for each in connection.exchanges if each.received]
    reasons = [getattr(each, "reason", None) for each in replies]
    is_served = any(reason not in (Reason.SERVER_FULL, Reason.OTHER) for reason in reasons)
    return connection.was_dropped and not is_served and not connection.readings


def _closing(transcript: Transcript) -> Breakdown | None:
    connections = [each for each in transcript.connections.values() if each.number]
    last = _last(connections, is_turned_away)
    if sum(each.mark == EXAMINATION for each in last) < TRIES_BEFORE_IT_CLOSES:
        return None
    if any(each.closed > last[-1].opened for each in connections[: -len(last)]):
        return None  # It may only be full.
    return Breakdown(Failure.CLOSES, last[0].opened, last[0].mark)


def _freeze(transcript: Transcript) -> Breakdown | None:
    """A server has frozen if new connections get no reply to what it used to answer."""
    exchanges = [each for each in transcript.exchanges if each.needs_a_reply]
    tries = _last(exchanges, lambda each: each.mark == EXAMINATION)
    earlier = exchanges[: len(exchanges) - len(tries)]
    answered = {each.key for each in earlier if each.received}
    attempt = _last_attempt(transcript)
    if attempt and attempt.kind is Kind.NO_CONNECTION and attempt.detail != REFUSED:
        time = attempt.time
    elif answered & {each.key for each in _last(tries, lambda each: each.is_unanswered)}:
        time = tries[0].time
    else:
        return None
    silent = _last(earlier, lambda each: each.received is None)
    before = earlier[-len(silent) - 1] if len(earlier) > len(silent) else None
    blamed = before
    if silent:
        first, time = silent[0], silent[0].time
        # An ordinary request may only be the first to meet a lock that an earlier one has left.
        has_met_a_lock = (
            before and first.is_ordinary and (first.key in answered or before.was_refused)
        )
        blamed = before if has_met_a_lock else first
    connections = transcript.connections.values()
    one_does_not_read = any(not each.reads and each.closed > time for each in connections)
    if one_does_not_read or blamed is None or blamed.mark == EXAMINATION:
        return Breakdown(Failure.FROZE, time, _last_act(transcript.events)[0])
    return Breakdown(Failure.FROZE, time, blamed.mark, blamed)
