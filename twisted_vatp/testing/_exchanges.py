"""Requests with the replies that can follow them, before any dialect has its say."""

from __future__ import annotations

import string
from datetime import datetime, timezone

from hypothesis import strategies as st

from .. import _messages as m
from .._abilities import read_all
from .._errors import ProtocolError
from .._interfaces import ICodec, IDialect
from .._messages import Action, Reason, Role

Exchange = tuple[m.Request | None, m.Reply | m.Telemetry]
"""The request is None where the server speaks unasked, or about a line that was no request."""

_REFUSALS = {
    Action.SPEED_UP: [Reason.LOW_BATTERY, Reason.TOP_SPEED],
    Action.SLOW_DOWN: [Reason.STOPPED],
    Action.TURN_LEFT: [Reason.EMPTY_BATTERY],
    Action.TURN_RIGHT: [Reason.EMPTY_BATTERY],
    Action.RECHARGE: [Reason.MOVING],
}
_ANY_COMMAND = [Reason.UNSUPPORTED, Reason.UNAVAILABLE, Reason.NOT_ADMIN]
_BAD_LINE = [Reason.MALFORMED, Reason.UNKNOWN_ACTION, Reason.TOO_LONG]
_FAREWELLS = [Reason.SERVER_FULL, Reason.SHUTDOWN, Reason.LOGIN_TIMEOUT, Reason.REVOKED]

_words = st.text(string.ascii_lowercase + string.digits, min_size=1, max_size=8)

_speeds = st.floats(0, 300)
_headings = st.sampled_from([0, 90, 180, 270]) | st.integers(0, 359)
_roles = st.sampled_from(Role)
_readings = st.builds(
    m.Telemetry,
    _speeds,
    st.integers(0, 100),
    st.floats(-40, 90) | st.none(),
    _headings,
    st.datetimes(
        datetime.fromisoformat("2000-01-01"),
        datetime.fromisoformat("2100-01-01"),
        timezones=st.just(timezone.utc),
    ),
)


def command_replies(action: Action) -> list[m.Reply]:
    reasons = [*_REFUSALS[action], *_ANY_COMMAND, Reason.OTHER]
    return [m.Accepted(action), *(m.Refusal(reason, action) for reason in reasons)]


def exchanges(
    text: st.SearchStrategy[str], secret: st.SearchStrategy[str]
) -> list[st.SearchStrategy[Exchange]]:
    """One strategy for each kind of exchange, with ``text`` and ``secret`` in the string fields."""
    users = st.builds(
        m.User,
        text,
        st.ip_addresses().map(str).filter(lambda host: not host.startswith("::ffff:")),
        st.integers(1, 65535),
        _roles,
        st.booleans(),
    )
    lists = st.lists(users, max_size=4).map(lambda some: m.UserList(tuple(some), len(some)))
    logins = st.builds(m.Login, text, text, _roles)
    token_logins = st.builds(m.TokenLogin, secret, st.just(Role.ADMIN))

    def pair(
        request: st.SearchStrategy[m.Request | None],
        reply: st.SearchStrategy[m.Reply | m.Telemetry],
    ) -> st.SearchStrategy[Exchange]:
        return st.tuples(request, reply)

    def driving(action: Action) -> st.SearchStrategy[Exchange]:
        return pair(
            st.just(m.Command(action)),
            st.sampled_from(command_replies(action))
            | st.builds(m.Accepted, st.just(action), _speeds, _headings)
            | st.builds(m.Refusal, st.just(Reason.OTHER), st.just(action), text),
        )

    return [
        *map(driving, Action),
        pair(st.none(), _readings),
        pair(logins, st.builds(m.LoggedIn, _roles, secret, st.just(False))),
        pair(logins, st.just(m.Refusal(Reason.BAD_PASSWORD))),
        pair(token_logins, st.builds(m.LoggedIn, st.just(Role.ADMIN), secret, st.just(True))),
        pair(token_logins, st.just(m.Refusal(Reason.BAD_TOKEN))),
        pair(st.builds(m.Observe, text), st.just(m.Watching(Role.OBSERVER))),
        pair(st.just(m.Subscribe()), st.builds(m.Watching, _roles)),
        pair(st.builds(m.Hello, text), st.builds(m.Greeted, text)),
        pair(st.just(m.ListUsers()), lists),
        pair(st.just(m.Ping()), st.just(m.Pong())),
        pair(st.just(m.Quit()), st.just(m.Goodbye())),
        pair(st.none(), st.builds(m.Welcome, text, _roles)),
        pair(st.none(), st.sampled_from([m.Refusal(reason) for reason in _BAD_LINE])),
        pair(st.none(), st.sampled_from([m.Goodbye(reason) for reason in _FAREWELLS])),
    ]


PLAIN = exchanges(_words, st.binary(min_size=16, max_size=16).map(bytes.hex))


def codecs_after(dialect: IDialect, request: m.Request | None) -> tuple[ICodec, ICodec] | None:
    """A client's and a server's codec once a request has passed; None if it cannot."""
    client, server = dialect.client_codec(), dialect.server_codec()
    if request is not None:
        try:
            read_all(server, dialect.delimiter, client.encode(request))
        except ProtocolError:
            return None
    return client, server
