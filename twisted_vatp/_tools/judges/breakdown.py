"""The judges of whether the server survives, and of what is to blame if it does not."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

from ..._protocol import messages as m
from ..history.events import Closed, Health, Opened, Packet, Probed
from ..history.transcript import Exchange
from .case import LIMITS, Case, in_words
from .judgement import Judgement, as_warning, failed, passed, unknown
from .roster import WITH_A_WRONG_PASSWORD, WITH_A_WRONG_TOKEN
from .situations import A_CROWD, AT_ONCE, Situation

A_LIFETIME = 300
"""A server that has served so many connections is taken to serve any number."""

OVERRUN = (
    "A buffer or an array is overrun, or a pointer is bad: build with -g -fsanitize=address, and "
    "it names the line."
)

_LOCKED = "A mutex is still locked after an early return, or one thread waits in recv() for all."
_BY_ITSELF = "With no request under way, the thread that sends readings is the likely cause."
_GOES_ON = "it goes on serving"
_ONLY_WARNINGS = (Situation.RESET, Situation.BINARY, Situation.OVERLONG)
_IDLE = 0.5  # After so many seconds, the last thing that a client did is no longer a suspect.
_WORN = 10  # So many connections may have used something up.
_A_FEW = 5


def breakdown(case: Case) -> Iterator[Judgement]:
    if (probed := case.breakdown) is None:
        return
    exit, exchange = probed.exit, _suspect(case, probed)
    about, when = _blame(case, probed, exchange)
    if probed.health is Health.CLOSING:
        served = sum(not each.was_turned_away for each in case.connections)
        why = f"after {served} connections the server closes every new one, though all have left"
    elif probed.health is Health.FROZEN:
        why = f"the server stops answering {when}, on new connections too"
    else:
        why = f"the server died {when}" + (f": {exit}" if exit else "")
    finding = failed(
        why,
        exchange if about not in (Situation.SLOW_READER, Situation.LEAVES_EARLY) else None,
        _GOES_ON,
        about=about,
        advice=_advice(about, probed),
        breakdown=probed,
        time=probed.since,
        # One place in the code is one cause, whatever led there.
        cause=(exit and exit.place) or (about, probed.health),
    )
    yield as_warning(finding) if about in _ONLY_WARNINGS else finding


def _suspect(case: Case, probed: Probed) -> Exchange | None:
    """The request that is the likeliest to have brought the breakdown about."""
    asked = [each for each in case.transcript.exchanges if each.time < probed.since]
    last = next((each for each in reversed(asked) if each.time < case.end), None)
    silent = next((each for each in asked if each.time >= case.end), None)
    if probed.health is Health.FROZEN:
        # An ordinary request may only be the first to meet a lock that the last one has left.
        if silent and not (
            last and silent.is_ordinary and (last.was_refused or _is_usual(case, silent))
        ):
            return silent
        return last
    if probed.health is Health.CLOSING:
        return None
    act = _last_act(case)
    is_the_last_act = last and act and act.time <= last.time and case.end - last.time < _IDLE
    return silent or (last if is_the_last_act else None)


def _last_act(case: Case) -> Opened | Packet | Closed | None:
    """The last thing that a client did while the server still served."""
    for event in reversed(case.transcript.events):
        is_an_act = isinstance(event, Opened | Packet | Closed) and event.time < case.end
        if is_an_act and getattr(event, "sender", "client") == "client":
            return event  # type: ignore[return-value]
    return None


def _is_usual(case: Case, exchange: Exchange) -> bool:
    """Whether the server has answered the like before."""
    return any(each.received and each is not exchange for each in case.alike(exchange))


def _blame(case: Case, probed: Probed, exchange: Exchange | None) -> tuple[Hashable, str]:
    """What the finding is about, and the words for what came last."""
    if not any(each.received for each in case.exchanges) and not exchange:
        return survival, "at its first connection"
    if probed.exit and probed.exit.signal == "SIGPIPE":
        return Situation.LEAVES_EARLY, "after a client left"
    if situation := _situation(case, probed, exchange):
        return situation, case.situations.describe(situation, case.end)
    if exchange is None:
        return m.Telemetry, "while its clients only waited"
    about, words = case.subject_of(exchange), in_words(exchange)
    if case.sender(exchange) in WITH_A_WRONG_PASSWORD + WITH_A_WRONG_TOKEN:
        words = f"a request from {case.roster.describe([exchange])}"
    if exchange.was_refused and about is exchange.action:
        about = LIMITS.get(exchange.action, about)
    return about, f"after {words}{' that it refused' * exchange.was_refused}"


def _situation(case: Case, probed: Probed, exchange: Exchange | None) -> Situation | None:
    situations, act = case.situations, _last_act(case)
    if probed.health is Health.CLOSING:
        return Situation.LIFETIME
    if rare := situations.at(case.end):
        return rare
    if situations.open_at(case.end) > AT_ONCE:
        is_a_list = exchange and exchange.kind is m.ListUsers
        return Situation.LONG_LIST if is_a_list else Situation.CROWD
    if exchange and not (exchange.is_ordinary and _is_usual(case, exchange)):
        return None
    if (
        exchange
        and situations.follows_a_leaving(exchange)
        and situations.total_at(case.end) < _WORN
    ):
        return Situation.COME_AND_GO
    if exchange and exchange.action:  # A command depends on the vehicle's state.
        return None
    if not exchange and (act is None or case.end - act.time >= _IDLE):
        return None
    if isinstance(act, Closed) and not exchange and situations.open_at(case.end):
        return Situation.COME_AND_GO
    if situations.total_at(case.end) >= _WORN:
        return Situation.LIFETIME
    if exchange:
        return None
    return Situation.COME_AND_GO if isinstance(act, Closed) else Situation.SECOND_CLIENT


def _advice(about: Hashable, probed: Probed) -> str | None:
    """The check's own advice is for the fault that its situation is known for."""
    if probed.health is Health.FROZEN:
        return None if about is Situation.SLOW_READER else _LOCKED
    if about is m.Telemetry:
        return _BY_ITSELF
    is_no_sigpipe = probed.exit and probed.exit.signal != "SIGPIPE"
    if not isinstance(about, Situation) or about in (
        Situation.SECOND_CLIENT,
        Situation.SLOW_READER,
    ):
        return OVERRUN
    return OVERRUN if about is Situation.LEAVES_EARLY and is_no_sigpipe else None


def survival(case: Case) -> Iterator[Judgement]:
    """A situation is survived if a request was answered after it."""
    answered = [each for each in case.exchanges if each.received]
    if not answered:
        return
    yield passed()
    situations = case.situations
    for situation, start, _ in situations.occurrences:
        if start < answered[-1].time and situation is not Situation.LONG_LIST:
            yield passed(situation)
    if any(map(situations.follows_a_leaving, answered)):
        yield passed(Situation.COME_AND_GO)
    if (total := len(case.connections)) >= A_LIFETIME:
        yield passed(Situation.LIFETIME, f"{total} in all")
    else:
        yield unknown(f"there was time for only {total} connections", Situation.LIFETIME)


def crowd(case: Case) -> Iterator[Judgement]:
    """A limit on clients is free. A very low one must be told to those who are turned away."""
    open_at = case.situations.open_at
    served = (each.opened for each in case.connections if not each.was_turned_away)
    times = (time for time in served if not case.is_in_a_probe(time))
    most = max(map(open_at, times), default=0)
    turned_away = [e for e in case.connections if e.was_turned_away and open_at(e.opened) > most]
    is_told = any(each.items["server"] for each in turned_away)
    if most > A_CROWD or is_told or (turned_away and most >= _A_FEW):
        yield passed(note=f"with {most} clients")
    else:
        yield unknown(f"only {most} clients could stay connected")
