"""Requests with the replies that can follow them, before any dialect has its say."""

from __future__ import annotations

import string
from datetime import datetime, timezone

from hypothesis import strategies as st

from .._protocol import messages as m
from .._protocol.interfaces import IDialect
from .._protocol.messages import Action, Reason, Role

Exchange = tuple[m.Request | None, m.Reply | m.Telemetry]
"""The request is None where the server speaks unasked, or about a line that was no request."""

_BAD_LINE = [Reason.MALFORMED, Reason.UNKNOWN_ACTION, Reason.TOO_LONG]
_GOODBYE_REASONS = [Reason.SERVER_FULL, Reason.SHUTDOWN, Reason.LOGIN_TIMEOUT, Reason.REVOKED]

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
    reasons = [*m.reasons_against(action), Reason.NOT_ADMIN]
    return [m.Accepted(action), *(m.Refusal(reason, action) for reason in reasons)]


def _driving(action: Action) -> st.SearchStrategy[Exchange]:
    return st.tuples(
        st.just(m.Command(action)),
        st.sampled_from(command_replies(action))
        | st.builds(m.Accepted, st.just(action), _speeds, _headings),
    )


_tokens = st.binary(min_size=16, max_size=16).map(bytes.hex)
_hosts = st.ip_addresses().map(str).filter(lambda host: not host.startswith("::ffff:"))
_users = st.builds(m.User, _words, _hosts, st.integers(1, 65535), _roles, st.booleans())
_lists = st.lists(_users, max_size=4).map(lambda some: m.UserList(tuple(some), len(some)))
_logins = st.builds(m.Login, _words, _words, _roles)
_token_logins = st.builds(m.TokenLogin, _tokens, st.just(Role.ADMIN))
_privileged = st.sampled_from([m.Command(Action.SPEED_UP), m.ListUsers()])
_own_words = st.builds(m.Refusal, st.just(Reason.OTHER), st.just(Action.SPEED_UP), _words)

# Commands come first, because Hypothesis shrinks towards the first and both sides have them.
_EXCHANGES: list[st.SearchStrategy[Exchange]] = [
    *map(_driving, Action),
    st.tuples(st.just(m.Command(Action.SPEED_UP)), _own_words),
    st.tuples(st.none(), _readings),
    st.tuples(_logins, st.builds(m.LoggedIn, _roles, _tokens, st.just(False))),
    st.tuples(_logins, st.just(m.Refusal(Reason.BAD_PASSWORD))),
    st.tuples(_token_logins, st.builds(m.LoggedIn, st.just(Role.ADMIN), _tokens, st.just(True))),
    st.tuples(_token_logins, st.just(m.Refusal(Reason.BAD_TOKEN))),
    st.tuples(st.builds(m.Observe, _words), st.just(m.Watching(Role.OBSERVER))),
    st.tuples(st.just(m.Subscribe()), st.builds(m.Watching, _roles)),
    st.tuples(st.builds(m.Hello, _words), st.builds(m.Greeted, _words)),
    st.tuples(st.just(m.ListUsers()), _lists),
    st.tuples(st.just(m.Unsubscribe()), st.just(m.Unsubscribed())),
    st.tuples(st.just(m.Poll()), _readings),
    st.tuples(st.just(m.Logout()), st.just(m.LoggedOut())),
    st.tuples(st.just(m.AskRole()), st.builds(m.HasRole, _roles)),
    st.tuples(st.builds(m.WithToken, _privileged, _tokens), st.just(m.Refusal(Reason.BAD_TOKEN))),
    st.tuples(st.just(m.Ping()), st.just(m.Pong())),
    st.tuples(st.just(m.Quit()), st.just(m.Goodbye())),
    st.tuples(st.none(), st.builds(m.Welcome, _words, _roles)),
    st.tuples(st.none(), st.sampled_from([m.Refusal(reason) for reason in _BAD_LINE])),
    st.tuples(st.none(), st.sampled_from([m.Goodbye(reason) for reason in _GOODBYE_REASONS])),
]


def exchanges(dialect: IDialect) -> list[st.SearchStrategy[Exchange]]:
    """One strategy for each kind of exchange that the dialect may have."""
    own = [_driving(each) for each in m.actions_taken_by(dialect) if each not in list(Action)]
    return (
        _EXCHANGES
        + own
        + [
            st.just((m.Step(step.name, role), m.Ready(step.name, role)))
            for step in (*dialect.rules.before_login, *dialect.rules.after_login)
            if isinstance(step, m.Step)
            for role in Role
        ]
    )
