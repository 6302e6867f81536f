"""The judges of who gets in, and of who is obeyed."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Hashable, Iterator
from math import inf

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.errors import ProtocolError
from ..history.transcript import Exchange, Key, RecordedConnection
from .case import Case
from .judgement import Judgement, as_warning, differs, failed, passed, unknown
from .roster import MAY_BE_ADMIN, WITH_A_WRONG_TOKEN, ClientKind
from .situations import Situation

NO_OBSERVER = "no observer could log in; give --observer=USER:PASSWORD"

_STALE_SLOT = (
    "A slot, a descriptor's entry or a buffer still holds what the last client left: clear all of "
    "it when a client leaves, and do not move the others."
)
_PREFIX = "If one keyword begins with another, strncmp() must try the longer one first."

_SHORTEST_SURE_PASSWORD = 6
_WIDEST = (ClientKind.STRANGER, ClientKind.OBSERVER)


def is_obeyed(case: Case, exchange: Exchange) -> bool:
    reply = exchange.reply
    if not exchange.is_plain:  # A bare OK might belong to another request.
        reply = exchange.received.message if exchange.received else None
        return isinstance(reply, m.Accepted | m.UserList) and exchange not in case.roster.logins
    if exchange in case.roster.logins:
        is_let_in = isinstance(reply, m.LoggedIn | m.Accepted | m.Done)
        return is_let_in and getattr(reply, "role", None) is not m.Role.OBSERVER
    # Only a command that has passed the guard can be refused at the vehicle's limits.
    at_a_limit = getattr(reply, "reason", None) in (m.Reason.TOP_SPEED, m.Reason.STOPPED)
    return exchange.succeeded or at_a_limit


def breaches(case: Case) -> Iterator[Judgement]:
    found = _obeyed_with_no_right(case)
    deeds = {about: {each.key for each in own} for about, own in found.items()}
    for about, exchanges in sorted(found.items(), key=lambda item: item[0] not in _WIDEST):
        senders = dict.fromkeys(map(case.sender, exchanges))
        why = "; ".join(_what_it_can_do(case, sender, exchanges) for sender in senders)
        is_inherited = about is Situation.COME_AND_GO
        # If a client with fewer rights can do all the same things, it is the same guard that fails.
        guard = next((each for each in _WIDEST if deeds[about] <= deeds.get(each, set())), about)
        finding = failed(
            f"after others came and went, {why}" if is_inherited else why,
            exchanges[0],
            "a refusal",
            about=about,
            advice=_STALE_SLOT if is_inherited else None,
            cause=("obeyed", guard),
            is_a_breach=True,
        )
        yield as_warning(finding) if [*senders] == [ClientKind.ADMIN_WITH_BAD_TOKEN] else finding


def _obeyed_with_no_right(case: Case) -> dict[Hashable, list[Exchange]]:
    found: dict[Hashable, list[Exchange]] = {}
    refused: dict[object, float] = {}
    entered_by: dict[RecordedConnection, Hashable] = {}
    passwords: dict[RecordedConnection, tuple[object, ...]] = {}
    closings = case.situations.closings
    for exchange in case.exchanges:
        connection = exchange.connection
        if exchange.kind is m.Login:
            offered = getattr(exchange.request, "password", None)
            passwords[connection] = (*passwords.get(connection, ()), offered)
        if kind := case.must_be_refused(exchange):
            # Two tries that share all this differ only in what the server remembers.
            password = None if kind is ClientKind.FAILED_LOGIN else passwords.get(connection)
            attempt = case.roster.describe([exchange]), exchange.key, password
            if is_obeyed(case, exchange):
                since = refused.get(attempt, inf)
                is_inherited = bisect(closings, since) < bisect(closings, exchange.time)
                about = Situation.COME_AND_GO if is_inherited and kind not in found else kind
                found.setdefault(entered_by.setdefault(connection, about), []).append(exchange)
            elif exchange.is_plain:
                refused.setdefault(attempt, exchange.time)
    return found


def _what_it_can_do(case: Case, sender: ClientKind, obeyed: list[Exchange]) -> str:
    own = [each for each in obeyed if case.sender(each) is sender]
    who = case.roster.describe(own)
    if not case.roster.logins.isdisjoint(own):
        return f"{who} is let in"
    actions = dict.fromkeys(each.action.value for each in own if each.action)
    deeds = [f"can drive ({', '.join(actions)})"] if actions else []
    deeds += ["gets the user list"] if any(each.kind is m.ListUsers for each in own) else []
    return f"{who} {' and '.join(deeds)}"


def refusals(case: Case) -> Iterator[Judgement]:
    """A refusal proves something only if the same request works for an admin."""
    admins = [each for each in case.exchanges if case.sender(each) is ClientKind.ADMIN]
    works = {each.key for each in admins if each.succeeded or case.ran(each)}
    observers = [each for each in case.roster.logins if case.sender(each) is ClientKind.OBSERVER]
    for exchange in case.exchanges:
        if not exchange.is_plain or is_obeyed(case, exchange):
            continue
        if kind := case.must_be_refused(exchange):
            yield from _refusal(case, kind, exchange, works)
        elif (kind := case.sender(exchange)) is ClientKind.CLAIMS_ADMIN and exchange.was_refused:
            is_an_account = any(each.succeeded for each in observers)
            yield passed(kind) if is_an_account else unknown(NO_OBSERVER, kind)


def _refusal(
    case: Case, kind: ClientKind, exchange: Exchange, works: set[Key]
) -> Iterator[Judgement]:
    is_login = exchange in case.roster.logins
    has_a_token = kind in (*WITH_A_WRONG_TOKEN, ClientKind.ADMIN_WITH_BAD_TOKEN)
    login: type = m.TokenLogin if has_a_token else m.Login
    drives = any(action for _, action in works) or not abilities(case.dialect).actions
    if ((login, None) if is_login else exchange.key) not in works:
        what = "no right token works" if has_a_token else "the admin is not obeyed"
        yield unknown(f"{what} either, so a refusal proves nothing", kind)
    elif isinstance(exchange.reply, ProtocolError) and case.is_like_the_admins(exchange):
        yield unknown("the reply cannot be read, and is like the admin's", kind)
    elif not (is_login or drives):
        yield unknown("only the user list was tried", kind)
    else:
        yield passed(kind)
        if kind is ClientKind.WRONG_PASSWORD and exchange.was_last:
            yield passed(ClientKind.FAILED_LOGIN, "the server closes after a failed login")


def given_away(case: Case) -> Iterator[Judgement]:
    """A password that is an ordinary word may be in a refusal by chance."""
    password = case.accounts.admin.password if case.accounts.admin else ""
    if len(password) >= _SHORTEST_SURE_PASSWORD and not password.isalpha():
        for exchange in (each for each in case.exchanges if each in case.roster.logins):
            is_in_the_reply = exchange.received and password.encode() in exchange.received.data
            if is_in_the_reply and password.encode() not in exchange.sent.data:
                why = "the reply to a wrong password holds the right one"
                yield failed(why, exchange, "a refusal", is_a_breach=True)


def token_login(case: Case) -> Iterator[Judgement]:
    tries = case.by_admin(m.TokenLogin)
    if any(each.succeeded for each in tries):
        yield passed()
    elif tries and m.TokenLogin in case.dialect.rules.unspecified:
        yield unknown("the specification has no login by token, and ours is refused")
    elif tries and not isinstance(tries[0].reply, ProtocolError):
        why, advice = "a token that the server has just issued is refused", None
        if getattr(tries[0].reply, "reason", None) is m.Reason.BAD_PASSWORD:
            why, advice = f"{why}, in the words for a wrong password", _PREFIX
        yield differs(why, tries[0], "the admin gets in", advice=advice)


def token_after_close(case: Case) -> Iterator[Judgement]:
    tries, logins = case.by_admin(m.TokenLogin), case.by_admin(m.Login)
    closed = {getattr(each.reply, "token", None): each.connection.closed for each in logins}
    late = [e for e in tries if closed.get(getattr(e.request, "token", ""), inf) <= e.time]
    if any(each.succeeded for each in late):
        yield passed()
    elif not any(each.succeeded for each in tries):
        yield unknown("no token works")
    elif late:
        why = "a token works only while the connection that got it is open"
        yield differs(why, late[0], "the admin gets in")


def stray_successes(case: Case) -> Iterator[Judgement]:
    """A client with no right secret is told that a command ran, whatever it has sent."""
    for connection in case.connections:
        senders = [case.sender(each) for each in connection.exchanges]
        if not senders or any(each in MAY_BE_ADMIN for each in senders):
            continue
        logins = case.roster.logins.intersection(connection.exchanges)
        for item in connection.items["server"]:
            is_a_list = isinstance(item.message, m.UserList) and case.is_for_admins(m.ListUsers)
            # Some servers answer a login in a command's words.
            is_a_login = any(each.received is item for each in logins)
            if is_a_list or (isinstance(item.message, m.Accepted) and not is_a_login):
                why, last = f"{senders[-1].value} is obeyed", connection.exchanges[-1]
                yield failed(
                    why, last, "a refusal", about=senders[-1], seen=[item], is_a_breach=True
                )
