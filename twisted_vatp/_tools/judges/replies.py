"""The judges of whether each request gets its reply, and only once."""

from __future__ import annotations

from collections.abc import Iterator

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.errors import ProtocolError
from ..._protocol.samples import SAMPLE_READING, SAMPLE_TOKEN
from ..._support.text import quote
from ..history.events import EXAMINATION
from ..history.transcript import Exchange
from . import advice
from .access import NO_OBSERVER, check_of
from .case import Case, subject_of
from .judgement import Judgement, as_warning, failed, like, ours, passed, unknown
from .roster import ClientKind
from .service import SITUATIONS, retries_of

LOGIN_REFUSED = "login refused"
"""The cause of the finding that the URL's account does not work."""

_UNREADABLE = "the reply cannot be read; see wording"
_CHECK_OF_REQUEST: dict[type, str] = {
    m.Login: "admin-login",
    m.Step: "admin-login",
    m.Observe: "observer-login",
    m.Subscribe: "observer-login",
    m.Hello: "hello",
    m.Ping: "ping",
    m.Poll: "poll",
    m.AskRole: "role",
    m.Quit: "goodbye",
    m.Logout: "logout",
    m.Unsubscribe: "unsubscribe",
    m.ListUsers: "user-list",
}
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
_OF_BAD_REQUESTS = ("unknown-command", "hello-without-name")
_LONGEST_SURE_NAME = 10
_LOW_BATTERY = 50


def check_for(request: m.Request) -> str | None:
    """The check that demands that a request works."""
    match bare := m.bare(request):
        case m.Command(action):
            return action.value if action in list(m.Action) else None
        case m.Login(role=m.Role.OBSERVER):
            return "observer-login"
        case m.TokenLogin():
            return "token-login"
    return _CHECK_OF_REQUEST.get(type(bare))


def success_of(exchange: Exchange) -> m.Message:
    """An example of the reply that says that a request worked."""
    if exchange.action:
        return m.Accepted(exchange.action, 10, 90)
    return _EXAMPLES.get(exchange.kind, m.Done())


def _owed_a_success(case: Case, exchange: Exchange) -> str | None:
    """The check that demands that this request works, if one does."""
    kind, sender = exchange.kind, case.sender(exchange)
    if not (exchange.is_plain and exchange.needs_a_reply):
        return None
    if sender is ClientKind.STRANGER:
        is_open = kind in (m.Subscribe, m.Hello) and not case.dialect.rules.login_first
        return _CHECK_OF_REQUEST[kind] if is_open or kind in (m.Observe, m.Step) else None
    if sender is ClientKind.OBSERVER and kind not in (m.Command, m.ListUsers):
        return "observer-login" if kind is m.Login else _CHECK_OF_REQUEST.get(kind)
    if sender is ClientKind.ADMIN:
        action = exchange.action
        return action.value if action and action in list(m.Action) else _CHECK_OF_REQUEST.get(kind)
    return None


def successes(case: Case) -> Iterator[Judgement]:
    """One success is enough, since a server may have its reasons to refuse at other times."""
    groups: dict[tuple[str, type], list[Exchange]] = {}
    for exchange in case.exchanges:
        if check := _owed_a_success(case, exchange):
            groups.setdefault((check, exchange.kind), []).append(exchange)
    for (check, kind), exchanges in groups.items():
        if good := [each for each in exchanges if each.succeeded]:
            if kind in _A_REPLY_IS_ALL:
                faults = (_wrong_content(case, check, each) for each in good)
                yield next(filter(None, faults), passed(check))
        elif any(isinstance(each.reply, ProtocolError) for each in exchanges):
            yield unknown(check, _UNREADABLE)
        elif tried := [each for each in exchanges if each.mark != EXAMINATION]:
            yield from _never_works(case, check, tried[0])


def _wrong_content(case: Case, check: str, exchange: Exchange) -> Judgement | None:
    dialect, sender = case.dialect, case.sender(exchange)
    match exchange.request, exchange.reply:
        case _, m.LoggedIn(role=m.Role.OBSERVER) if sender is ClientKind.ADMIN:
            return unknown(check, "the URL's account is not an admin's")
        case _, m.LoggedIn(token=None) if (
            sender is ClientKind.ADMIN and abilities(dialect).issues_tokens
        ):
            expected = like(dialect, success_of(exchange))
            return failed(check, "the login gets no token", exchange, expected, advice.WORDING)
        case _, m.HasRole(role) if role and role.name != sender.name:
            expected = quote(ours(dialect, m.HasRole(m.Role[sender.name])))
            why = f"{sender.value} is told another role"
            return failed(check, why, exchange, expected, advice.PERMISSION)
        case m.Hello(name), m.Greeted(str(other)) if (
            other != name and len(name) <= _LONGEST_SURE_NAME
        ):
            expected = quote(ours(dialect, m.Greeted(name)))
            return failed(check, "another name comes back", exchange, expected, advice.WORDING)
    return None


def _never_works(case: Case, check: str, exchange: Exchange) -> Iterator[Judgement]:
    kind, subject = exchange.kind, subject_of(exchange)
    expected = like(case.dialect, success_of(exchange))
    if case.is_optional(exchange):
        yield unknown(check, "the specification does not have this request, and ours is not taken")
    elif exchange.received is None:
        if exchange.is_unanswered or exchange.was_last:
            why = f"{subject} gets no reply"
            yield failed(check, why, exchange, expected, advice.NO_REPLY, cause=("silent", kind))
    elif not exchange.was_refused:
        why = f"{subject} gets the reply to another request"
        yield failed(check, why, exchange, expected, advice.WORDING)
    elif kind is m.Login and check == "observer-login":
        yield unknown(check, NO_OBSERVER)
    elif kind is m.Login:
        why = "the login is refused: is the URL's account right?"
        yield failed(check, why, exchange, "the admin gets in", cause=LOGIN_REFUSED)
    elif kind is m.Command and _may_be_the_vehicles(case, exchange):
        yield unknown(check, f"the vehicle refuses it: {quote(exchange.received.data)}")
    else:
        why = f"{subject} from {case.sender(exchange).value} is refused"
        yield failed(check, why, exchange, expected, advice.NOT_UNDERSTOOD, cause=("refused", kind))


def _may_be_the_vehicles(case: Case, exchange: Exchange) -> bool:
    """Whether the vehicle's state may be the reason for a refusal."""
    if (reason := getattr(exchange.reply, "reason", None)) is not m.Reason.OTHER:
        return reason in m.VEHICLE_REASONS
    seen = [each.message for each in case.readings if isinstance(each.message, m.Telemetry)]
    return (
        exchange.action is m.Action.RECHARGE
        or (exchange.action is m.Action.SLOW_DOWN and not any(each.speed for each in seen))
        or min((each.battery for each in seen if each.battery is not None), default=0)
        < _LOW_BATTERY
        or not set(m.actions_taken_by(case.dialect)) <= set(m.Action)  # It may need a start.
    )


def bad_requests(case: Case) -> Iterator[Judgement]:
    """What the table cannot read must be refused."""
    tries = [each for each in case.exchanges if each.mark in (*_OF_BAD_REQUESTS, EXAMINATION)]
    answered = {getattr(each.request, "reason", None) for each in tries if each.received}
    for exchange in case.exchanges:
        error, check = exchange.request, exchange.mark
        if check is None or check not in _OF_BAD_REQUESTS or not exchange.is_plain:
            continue
        if not isinstance(error, ProtocolError):
            continue
        expected = f"a refusal, such as {quote(ours(case.dialect, m.Refusal(error.reason)))}"
        if exchange.succeeded:
            why = "a request that is not in the table is accepted"
            yield failed(check, why, exchange, expected, advice.WHOLE_WORD)
        elif exchange.is_unanswered and error.reason not in answered:
            why = (
                "a request that is not in the table gets no reply, so a client would wait for ever"
            )
            yield as_warning(failed(check, why, exchange, expected, advice.NO_REPLY))
        elif any(each.wording == exchange.wording and case.ran(each) for each in case.exchanges):
            yield unknown(check, _UNREADABLE)
        elif exchange.received or exchange.was_last:
            yield passed(check)


def one_reply(case: Case) -> Iterator[Judgement]:
    """A request that never gets a reply is left to its own check."""
    works = {each.key for each in case.exchanges if each.succeeded}
    waiting = [each for each in case.exchanges if each.is_unanswered]
    for exchange in case.exchanges:
        if not exchange.is_ordinary or exchange.kind in (m.ListUsers, m.TokenLogin):
            continue
        subject, sender = subject_of(exchange), case.sender(exchange)
        more = [e for e in exchange.others if not isinstance(e.message, ProtocolError | m.Goodbye)]
        # A reply that another client waits for is that client's, and tells of a mix-up.
        more = [e for e in more if not any(o.time <= e.time <= (o.timed_out or 0) for o in waiting)]
        if exchange.received and more and exchange.mark not in SITUATIONS:
            why = f"{subject} gets {1 + len(more)} replies"
            yield failed("one-reply", why, exchange, "one reply", advice.TWO_REPLIES)
        elif exchange.received:
            yield passed("one-reply")
        elif exchange.is_unanswered and exchange.key in works:
            is_retried = any(each.received for each in retries_of(case, exchange))
            if not is_retried and exchange.mark not in (*SITUATIONS, EXAMINATION):
                why = f"{subject} from {sender.value} gets no reply, so it would wait for ever"
                finding = failed("one-reply", why, exchange, "a reply", advice.NO_REPLY)
                yield finding if sender is ClientKind.ADMIN else as_warning(finding)


def greeting(case: Case) -> Iterator[Judgement]:
    served = next((each.connection for each in case.exchanges if each.received), None)
    if served is None:
        return
    item, has_a_row = served.greeting, abilities(case.dialect).greets
    welcome = m.Welcome("SERVER", m.Role.OBSERVER)
    expected = like(case.dialect, welcome) if has_a_row else "a Welcome row for it"
    if item and isinstance(item.message, ProtocolError):
        check, why = "greeting" if has_a_row else "wording", "the greeting is not in the table"
        yield failed(check, f"{why}: {item.message}", None, expected, advice.WORDING, seen=[item])
    elif item:
        yield passed("greeting")
    elif has_a_row:
        yield failed("greeting", "no greeting comes", None, expected, advice.NO_REPLY)


def closes(case: Case) -> Iterator[Judgement]:
    """The server closes after a goodbye, and where the login comes first, after a failed one."""
    rules = case.dialect.rules
    for exchange in case.exchanges:
        stays_open = exchange.timed_out is not None and not exchange.is_unanswered
        if exchange.kind is m.Quit and exchange.is_plain and not exchange.was_refused:
            check, event = "goodbye", "a goodbye"
            if exchange.was_last or (m.Quit in rules.unspecified and exchange.succeeded):
                yield passed(check)
                continue
        elif rules.login_first and check_of(case, exchange) == "wrong-password":
            check, event = "wrong-password", "a failed login"
        else:
            continue
        if stays_open:
            why = f"the connection stays open after {event}"
            yield failed(check, why, exchange, "the server closes", advice.CLOSE, cause=event)


def reply_time(case: Case) -> Iterator[Judgement]:
    timed = [
        each
        for each in case.exchanges
        if each.is_plain and each.received and each.mark not in (*SITUATIONS, EXAMINATION)
    ]
    if slowest := max(timed, key=lambda each: each.end - each.time, default=None):
        if (seconds := slowest.end - slowest.time) > case.timeout:
            why = f"the server is slow: a reply took {seconds:.1f} s"
            expected = f"a reply within {case.timeout:g} s (see --timeout)"
            yield as_warning(failed("reply-time", why, slowest, expected, advice.SLOW))
        else:
            yield passed("reply-time")
