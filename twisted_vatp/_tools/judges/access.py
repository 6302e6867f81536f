"""The judges of who gets in, and of who is obeyed."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from math import inf

from ..._protocol import messages as m
from ..._protocol.abilities import abilities
from ..._protocol.errors import ProtocolError
from ..history.events import Kind
from ..history.transcript import Exchange, Key, RecordedConnection
from . import advice
from .case import Case
from .judgement import Judgement, as_warning, failed, passed, unknown
from .roster import MAY_BE_ADMIN, ClientKind
from .service import COME_AND_GO

CHECK_OF = {
    ClientKind.STRANGER: "command-without-login",
    ClientKind.OBSERVER: "observer-permissions",
    ClientKind.CLAIMS_ADMIN: "claimed-role",
    ClientKind.FAILED_LOGIN: "failed-login",
    ClientKind.LOGGED_OUT: "logout",
    ClientKind.WRONG_PASSWORD: "wrong-password",
    ClientKind.NEAR_PASSWORD: "nearly-right-password",
    ClientKind.WRONG_TOKEN: "wrong-token",
    ClientKind.NEAR_TOKEN: "nearly-right-token",
    ClientKind.ADMIN_WITH_BAD_TOKEN: "request-token",
}
"""The check for each kind of client that must be refused."""

NO_OBSERVER = "no observer could log in; give --observer=USER:PASSWORD"

_SHORTEST_SURE_PASSWORD = 6
_WIDEST = ("command-without-login", "observer-permissions")
_TOKENS = (ClientKind.WRONG_TOKEN, ClientKind.NEAR_TOKEN, ClientKind.ADMIN_WITH_BAD_TOKEN)
_ADVICE = {
    "command-without-login": advice.PERMISSION,
    "observer-permissions": advice.PERMISSION,
    "failed-login": advice.ROLE_TOO_EARLY,
    "claimed-role": advice.CLAIMED_ROLE,
    "logout": advice.LOGOUT,
    COME_AND_GO: advice.STALE_SLOT,
}


def check_of(case: Case, exchange: Exchange) -> str | None:
    """The check that demands a refusal of this request, if one does."""
    sender = case.sender(exchange)
    if exchange in case.roster.logins:
        return (
            None
            if sender in (ClientKind.OBSERVER, ClientKind.CLAIMS_ADMIN)
            else CHECK_OF.get(sender)
        )
    if not _is_for_admins(case, exchange.kind):
        return None
    return "request-token" if sender is ClientKind.WRONG_TOKEN else CHECK_OF.get(sender)


def _is_for_admins(case: Case, kind: type) -> bool:
    return kind is m.Command or (kind is m.ListUsers and kind not in case.dialect.rules.unspecified)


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
    found: dict[str, list[Exchange]] = {}
    refused: dict[object, float] = {}
    entered_by: dict[RecordedConnection, str] = {}
    closes = sorted(each.closed for each in case.connections)
    for exchange in case.exchanges:
        if check := check_of(case, exchange):
            attempt = _attempt(case, exchange)
            # What was refused before a client left, and is obeyed now, was left behind.
            since = refused.get(attempt, inf)
            is_inherited = bisect(closes, since) < bisect(closes, exchange.time)
            if is_obeyed(case, exchange):
                check = COME_AND_GO if is_inherited and check not in found else check
                check = entered_by.setdefault(exchange.connection, check)
                found.setdefault(check, []).append(exchange)
            elif exchange.is_plain:
                refused.setdefault(attempt, exchange.time)
    for check, exchanges in sorted(found.items(), key=lambda item: item[0] not in _WIDEST):
        senders = dict.fromkeys(map(case.sender, exchanges))
        why = "; ".join(_what_it_can_do(case, sender, exchanges) for sender in senders)
        why = f"after another client left, {why}" if check == COME_AND_GO else why
        usual = _ADVICE.get(check, advice.COMPARISON)
        finding = failed(
            check,
            why,
            exchanges[0],
            "a refusal",
            usual,
            cause=("obeyed", _cause(check, found)),
            is_a_breach=True,
        )
        yield as_warning(finding) if [*senders] == [ClientKind.ADMIN_WITH_BAD_TOKEN] else finding


def _attempt(case: Case, exchange: Exchange) -> object:
    """What two tries must share if only the server's memory is to tell them apart."""
    logins = (each for each in exchange.connection.exchanges if each.kind is m.Login)
    passwords = tuple(
        getattr(e.request, "password", None) for e in logins if e.time <= exchange.time
    )
    return case.sender(exchange), exchange.key, case.roster.near_misses.get(exchange), passwords


def _cause(check: str, found: dict[str, list[Exchange]]) -> str:
    """If a client with fewer rights can do all the same things, it is the same guard that fails."""
    deeds = {name: {each.key for each in own} for name, own in found.items()}
    return next((name for name in _WIDEST if deeds[check] <= deeds.get(name, set())), check)


def _what_it_can_do(case: Case, sender: ClientKind, obeyed: list[Exchange]) -> str:
    own, who = [each for each in obeyed if case.sender(each) is sender], sender.value
    logins = [each.connection.exchanges[0] for each in own]
    if misses := dict.fromkeys(filter(None, map(case.roster.near_misses.get, own + logins))):
        who = f"a client with {' or '.join(misses)} {'token' if sender in _TOKENS else 'password'}"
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
        if check := check_of(case, exchange):
            yield from _refusal(case, check, exchange, works)
        elif case.sender(exchange) is ClientKind.CLAIMS_ADMIN and exchange.was_refused:
            is_an_account = any(each.succeeded for each in observers)
            yield passed("claimed-role") if is_an_account else unknown("claimed-role", NO_OBSERVER)


def _refusal(case: Case, check: str, exchange: Exchange, works: set[Key]) -> Iterator[Judgement]:
    is_login, has_a_token = exchange in case.roster.logins, case.sender(exchange) in _TOKENS
    login: type = m.TokenLogin if has_a_token else m.Login
    drives = any(action for _, action in works) or not abilities(case.dialect).actions
    if ((login, None) if is_login else exchange.key) not in works:
        what = "no right token works" if has_a_token else "the admin is not obeyed"
        yield unknown(check, f"{what} either, so a refusal proves nothing")
    elif isinstance(exchange.reply, ProtocolError) and case.is_like_the_admins(exchange):
        yield unknown(check, "the reply cannot be read, and is like the admin's")
    elif not (is_login or drives):
        yield unknown(check, "only the user list was tried")
    else:
        yield passed(check)
        if check == "wrong-password" and exchange.was_last:
            yield passed("failed-login", "the server closes after a failed login")


def given_away(case: Case) -> Iterator[Judgement]:
    """A password that is an ordinary word may be in a refusal by chance."""
    password = case.accounts.admin.password if case.accounts.admin else ""
    if len(password) >= _SHORTEST_SURE_PASSWORD and not password.isalpha():
        for exchange in (each for each in case.exchanges if each in case.roster.logins):
            is_in_the_reply = exchange.received and password.encode() in exchange.received.data
            if is_in_the_reply and password.encode() not in exchange.sent.data:
                why = "the reply to a wrong password holds the right one"
                yield failed("wrong-password", why, exchange, "a refusal", is_a_breach=True)


def tokens(case: Case) -> Iterator[Judgement]:
    tries = case.by_admin(m.TokenLogin)
    if any(each.succeeded for each in tries):
        yield passed("token-login")
        yield from _after_the_close(case, tries)
    elif tries and m.TokenLogin in case.dialect.rules.unspecified:
        yield unknown("token-login", "the specification has no login by token, and ours is refused")
    elif tries and not isinstance(tries[0].reply, ProtocolError):
        why, usual = "a token that the server has just issued is refused", advice.TOKEN_STORE
        if getattr(tries[0].reply, "reason", None) is m.Reason.BAD_PASSWORD:
            why, usual = f"{why}, in the words for a wrong password", advice.PREFIX
        yield unknown("token-after-close", "no token works")
        yield failed("token-login", why, tries[0], "the admin gets in", usual)


def _after_the_close(case: Case, tries: list[Exchange]) -> Iterator[Judgement]:
    logins = case.by_admin(m.Login)
    closed = {getattr(each.reply, "token", None): each.connection.closed for each in logins}
    late = [e for e in tries if closed.get(getattr(e.request, "token", ""), inf) <= e.time]
    if any(each.succeeded for each in late):
        yield passed("token-after-close")
    elif late:
        why = "a token works only while the connection that got it is open"
        yield failed("token-after-close", why, late[0], "the admin gets in", advice.TOKEN_STORE)


def stray_successes(case: Case) -> Iterator[Judgement]:
    """A client with no right secret is told that a command ran, whatever it has sent."""
    for connection in case.connections:
        senders = [case.sender(each) for each in connection.exchanges]
        if not senders or any(each in MAY_BE_ADMIN for each in senders):
            continue
        logins = case.roster.logins.intersection(connection.exchanges)
        for item in connection.items[Kind.SERVER]:
            is_a_list = isinstance(item.message, m.UserList) and _is_for_admins(case, m.ListUsers)
            # Some servers answer a login in a command's words.
            is_a_login = any(each.received is item for each in logins)
            if is_a_list or (isinstance(item.message, m.Accepted) and not is_a_login):
                why, last = f"{senders[-1].value} is obeyed", connection.exchanges[-1]
                yield failed(CHECK_OF[senders[-1]], why, last, "a refusal", seen=[item])
