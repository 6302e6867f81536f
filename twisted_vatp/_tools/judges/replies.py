"""The judges of whether each request gets its reply, and only once."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from math import inf
from typing import cast

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.errors import ProtocolError
from ..._protocol.samples import SAMPLE_READING, SAMPLE_TOKEN
from ..._support.text import quote
from ..history.events import Closed
from ..history.transcript import Exchange
from .access import NO_OBSERVER
from .case import Case, in_words
from .judgement import Judgement, as_warning, differs, failed, passed, unknown
from .roster import ClientKind
from .service import is_always_ignored
from .situations import variation_of

LOGIN_REFUSED = "login refused"
"""The cause of the finding that the URL's account does not work."""

_NO_REPLY = "One branch of the code that handles requests ends without a send()."
_NOT_UNDERSTOOD = "The server and the table spell this request differently, or a guard is reversed."
_CLOSE = "Leave the client's loop, and call close() on its socket."

_UNREADABLE = "the reply cannot be read; see wording"
_A_REPLY_IS_ALL = (m.Login, m.Observe, m.Subscribe, m.Hello, m.Ping, m.Poll, m.AskRole)
_EXAMPLES: dict[type, m.Message] = {
    **m.SUCCESS,
    m.Login: m.LoggedIn(m.Role.ADMIN, SAMPLE_TOKEN, resumed=False),
    m.TokenLogin: m.LoggedIn(m.Role.ADMIN, SAMPLE_TOKEN, resumed=True),
    m.Subscribe: m.Watching(m.Role.OBSERVER),
    m.Hello: m.Greeted("checker"),
    m.Poll: SAMPLE_READING,
    m.AskRole: m.HasRole(m.Role.ADMIN),
    m.ListUsers: m.UserList((m.User("admin1", "127.0.0.1", 45678, m.Role.ADMIN, True),), 1),
}
_LONGEST_SURE_NAME = 10
_LOW_BATTERY = 50  # Some vehicles refuse commands long before their battery is empty.
_AT_ONCE = 0.5


def success_of(exchange: Exchange) -> m.Message:
    """An example of the reply that says that a request worked."""
    if exchange.action:
        return m.Accepted(exchange.action, 10, 90)
    return _EXAMPLES.get(exchange.kind, m.Done())


def _is_owed_a_success(case: Case, exchange: Exchange) -> bool:
    kind, sender = exchange.kind, case.sender(exchange)
    if not (exchange.is_ordinary and exchange.needs_a_reply) or kind is m.TokenLogin:
        return False
    if sender is ClientKind.STRANGER:
        is_open = kind in (m.Subscribe, m.Hello) and not case.dialect.rules.login_first
        return is_open or kind in (m.Observe, m.Step)
    if sender is ClientKind.OBSERVER:
        return kind not in (m.Command, m.ListUsers)
    return sender is ClientKind.ADMIN


def successes(case: Case) -> Iterator[Judgement]:
    """One success is enough, since a server may have its reasons to refuse at other times."""
    groups: dict[tuple[Hashable, type], list[Exchange]] = {}
    for exchange in case.exchanges:
        if _is_owed_a_success(case, exchange):
            about = case.subject_of(exchange)
            if about in (exchange.kind, exchange.action, m.Observe) and about is not m.Command:
                groups.setdefault((about, exchange.kind), []).append(exchange)
    for (about, kind), exchanges in groups.items():
        if good := [each for each in exchanges if each.succeeded]:
            if kind in _A_REPLY_IS_ALL:
                faults = (_wrong_content(case, about, each) for each in good)
                yield next(filter(None, faults), passed(about))
        elif any(isinstance(each.reply, ProtocolError) for each in exchanges):
            yield unknown(_UNREADABLE, about)
        else:
            yield from _never_works(case, about, exchanges[0])


def _wrong_content(case: Case, about: Hashable, exchange: Exchange) -> Judgement | None:
    sender = case.sender(exchange)
    is_admin, issues_tokens = sender is ClientKind.ADMIN, abilities(case.dialect).issues_tokens
    match exchange.request, exchange.reply:
        case _, m.LoggedIn(role=m.Role.OBSERVER) if is_admin:
            return unknown("the URL's account is not an admin's", about)
        case _, m.LoggedIn(token=None) if is_admin and issues_tokens:
            return differs("the login gets no token", exchange, success_of(exchange), about=about)
        case _, m.HasRole(role) if role and role.name != sender.name:
            expected = m.HasRole(m.Role[sender.name])
            return failed(f"{sender.value} is told another role", exchange, expected, about=about)
        case m.Hello(name), m.Greeted(str(other)) if other != name:
            if len(name) <= _LONGEST_SURE_NAME:
                return differs("another name comes back", exchange, m.Greeted(name), about=about)
    return None


def _never_works(case: Case, about: Hashable, exchange: Exchange) -> Iterator[Judgement]:
    kind, words, expected = exchange.kind, in_words(exchange), success_of(exchange)
    if case.is_optional(exchange):
        yield unknown("the specification does not have this request, and ours is not taken", about)
    elif exchange.received is None:
        if exchange.is_unanswered or exchange.was_last:
            why, cause = f"{words} gets no reply", ("silent", kind)
            yield differs(why, exchange, expected, about=about, advice=_NO_REPLY, cause=cause)
    elif not exchange.was_refused:
        yield differs(f"{words} gets the reply to another request", exchange, expected, about=about)
    elif about is m.Observe and kind is m.Login:
        yield unknown(NO_OBSERVER, about)
    elif kind is m.Login:
        why = "the login is refused: is the URL's account right?"
        yield failed(why, exchange, "the admin gets in", about=about, cause=LOGIN_REFUSED)
    elif kind is m.Command and _may_be_the_vehicles(case, exchange):
        yield unknown(f"the vehicle refuses it: {quote(exchange.received.data)}", about)
    else:
        why, cause = f"{words} from {case.sender(exchange).value} is refused", ("refused", kind)
        yield differs(why, exchange, expected, about=about, advice=_NOT_UNDERSTOOD, cause=cause)


def _may_be_the_vehicles(case: Case, exchange: Exchange) -> bool:
    """Whether the vehicle's state may be the reason for a refusal."""
    if (reason := getattr(exchange.reply, "reason", None)) is not m.Reason.OTHER:
        return reason in m.VEHICLE_REASONS
    seen = [each.message for each in case.readings if isinstance(each.message, m.Telemetry)]
    lowest = min((each.battery for each in seen if each.battery is not None), default=0)
    return (
        exchange.action is m.Action.RECHARGE
        or (exchange.action is m.Action.SLOW_DOWN and not any(each.speed for each in seen))
        or lowest < _LOW_BATTERY
        or not set(m.actions_taken_by(case.dialect)) <= set(m.Action)  # It may need a start.
    )


def bad_requests(case: Case) -> Iterator[Judgement]:
    """What the table cannot read must be refused."""
    unreadable = (each for each in case.exchanges if each.is_plain and each.kind is ProtocolError)
    tries = [each for each in unreadable if isinstance(case.subject_of(each), m.Reason)]
    answered = {getattr(each.request, "reason", None) for each in tries if each.received}
    for exchange in tries:
        error, about = cast(ProtocolError, exchange.request), case.subject_of(exchange)
        words, expected = in_words(exchange), m.Refusal(error.reason)
        if exchange.succeeded:
            yield failed(f"{words} is accepted", exchange, expected, about=about)
        elif exchange.is_unanswered and error.reason not in answered:
            why = f"{words} gets no reply, so a client would wait for ever"
            yield as_warning(failed(why, exchange, expected, about=about, advice=_NO_REPLY))
        elif any(each.wording == exchange.wording and case.ran(each) for each in case.exchanges):
            yield unknown(_UNREADABLE, about)
        elif exchange.received or exchange.was_last:
            yield passed(about)


def one_reply(case: Case) -> Iterator[Judgement]:
    """A request that never gets a reply is left to its own check."""
    works = {each.key for each in case.exchanges if each.succeeded}
    for exchange in case.exchanges:
        is_plain = exchange.is_ordinary and not variation_of(case.dialect, exchange)
        if not is_plain or exchange.kind in (m.ListUsers, m.TokenLogin):
            continue
        words, sender = in_words(exchange), case.sender(exchange)
        more = [e for e in exchange.others if not isinstance(e.message, ProtocolError | m.Goodbye)]
        more = [each for each in more if not case.is_awaited(each)]
        if exchange.received and not more:
            yield passed()
        elif case.situations.disturb(exchange):
            continue
        elif exchange.received:
            yield differs(f"{words} gets {1 + len(more)} replies", exchange, "one reply")
        elif (
            exchange.is_unanswered
            and exchange.key in works
            and is_always_ignored(case, case.alike(exchange))
        ):
            why = f"{words} from {sender.value} gets no reply, so it would wait for ever"
            finding = differs(why, exchange, "a reply", advice=_NO_REPLY)
            yield finding if sender is ClientKind.ADMIN else as_warning(finding)


def missing_replies(case: Case) -> Iterator[Judgement]:
    """This needs no second try. A server may wait for an end, and close after a bad request."""
    closes = {each.connection: each.time for each in case.events(Closed) if each.sender == "server"}
    for exchange in case.exchanges:
        connection, is_good = exchange.connection, isinstance(exchange.request, m.Request)
        if not exchange.is_ignored or exchange.sent.is_unended:
            continue
        why, cause = f"{in_words(exchange)} gets no reply", ("silent", exchange.kind)
        is_last = exchange is connection.exchanges[-1] and exchange.kind is not m.Quit
        if is_last and is_good and closes.get(connection.number, inf) - exchange.time < _AT_ONCE:
            why += ", and the server closes: it may have crashed"
            yield failed(why, exchange, "a reply", advice="", cause=cause)
        elif exchange.is_unanswered or exchange not in connection.pending:
            yield differs(why, exchange, "a reply", advice=_NO_REPLY, cause=cause)


def greeting(case: Case) -> Iterator[Judgement]:
    served = next((each.connection for each in case.exchanges if each.received), None)
    if served is None or not abilities(case.dialect).greets:
        return
    item, expected = served.greeting, m.Welcome("SERVER", m.Role.OBSERVER)
    if item is None:
        yield differs("no greeting comes", None, expected, advice=_NO_REPLY)
    elif isinstance(item.message, ProtocolError):
        why = f"the greeting is not in the table: {item.message}"
        yield differs(why, None, expected, seen=[item])
    else:
        yield passed()


def closes(case: Case) -> Iterator[Judgement]:
    """The server closes after a goodbye, and where the login comes first, after a failed one."""
    rules = case.dialect.rules
    for exchange in case.exchanges:
        about: Hashable
        if exchange.kind is m.Quit and exchange.is_plain and not exchange.was_refused:
            about, event = m.Quit, "a goodbye"
            if exchange.was_last or (m.Quit in rules.unspecified and exchange.succeeded):
                yield passed(about)
                continue
        elif rules.login_first and case.must_be_refused(exchange) is ClientKind.WRONG_PASSWORD:
            about, event = ClientKind.WRONG_PASSWORD, "a failed login"
        else:
            continue
        if exchange.timed_out is not None and not exchange.is_unanswered:
            why, expected = f"the connection stays open after {event}", "the server closes"
            time = exchange.timed_out
            yield failed(
                why, exchange, expected, about=about, advice=_CLOSE, cause=event, time=time
            )


def reply_time(case: Case) -> Iterator[Judgement]:
    timed = [
        e for e in case.exchanges if e.is_plain and e.received and not case.situations.at(e.time)
    ]
    if slowest := max(timed, key=lambda each: each.end - each.time, default=None):
        if (seconds := slowest.end - slowest.time) > case.timeout:
            why = f"the server is slow: a reply took {seconds:.1f} s"
            expected = f"a reply within {case.timeout:g} s (see --timeout)"
            yield as_warning(failed(why, slowest, expected))
        else:
            yield passed()
