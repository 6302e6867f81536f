"""Requests with the replies that can follow them, before any dialect has its say."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .._protocol import messages as m
from .._protocol.abilities import abilities
from .._protocol.interfaces import IDialect
from .._protocol.messages import Action, Reason, Role
from ._choices import BYTES_PER_VALUE, Choices
from ._values import host, number, text, time, token

Exchange = tuple[m.Request | None, m.Reply | m.Telemetry | m.Alert]
"""The request is None where the server speaks unasked, or about a line that was no request."""

EXCHANGE_SIZE = 8 * BYTES_PER_VALUE
"""How many drawn bytes an exchange needs."""

_BAD_LINE = [Reason.MALFORMED, Reason.UNKNOWN_ACTION, Reason.TOO_LONG]
_GOODBYE_REASONS = [Reason.SERVER_FULL, Reason.SHUTDOWN, Reason.LOGIN_TIMEOUT, Reason.REVOKED]


def _speed(choices: Choices) -> float:
    return number(choices.for_a_value(), "speed")


def _heading(choices: Choices) -> float:
    return number(choices.for_a_value(), "heading", decimals=0)


def _text(choices: Choices) -> str:
    return text(choices.for_a_value(), longest=31)


def _token(choices: Choices) -> str:
    return token(choices.for_a_value())


def _role(choices: Choices) -> Role:
    return choices.pick((Role.ADMIN, Role.OBSERVER))


def _reading(choices: Choices) -> m.Telemetry:
    speed, battery = _speed(choices), number(choices.for_a_value(), "battery", decimals=0)
    temperature = number(choices.for_a_value(), "temperature")
    heading, timestamp = _heading(choices), time(choices.for_a_value())
    return m.Telemetry(
        speed, battery, None if choices.chance(0.1) else temperature, heading, timestamp
    )


def _list(choices: Choices) -> m.UserList:
    def user(own: Choices) -> m.User:
        port = int(number(own, "port", decimals=0))
        return m.User(_text(choices), host(own), port, _role(own), own.chance(0.5))

    users = tuple(user(choices.for_a_value()) for _ in range(choices.pick([0, 1, 1, 2, 3, 12])))
    return m.UserList(users, len(users))


def _login(choices: Choices) -> m.Login:
    return m.Login(_text(choices), _text(choices), _role(choices))


def command_replies(action: Action) -> list[m.Reply]:
    reasons = [*m.reasons_against(action), Reason.NOT_ADMIN]
    return [m.Accepted(action), *(m.Refusal(reason, action) for reason in reasons)]


def _driving(action: Action, choices: Choices) -> Exchange:
    with_a_state = m.Accepted(action, _speed(choices), _heading(choices))
    return m.Command(action), choices.pick([*command_replies(action), *[with_a_state] * 3])


def _with_a_value(action: Action, choices: Choices) -> Exchange:
    return m.Command(action, number(choices, "speed", decimals=0)), m.Accepted(action)


_SPEED_UP = m.Command(Action.SPEED_UP)
_OTHERS: list[Callable[[Choices], Exchange]] = [
    lambda c: (_SPEED_UP, m.Refusal(Reason.OTHER, Action.SPEED_UP, _text(c))),
    lambda c: (None, _reading(c)),
    lambda c: (None, m.Alert(_text(c))),
    lambda c: (_login(c), m.LoggedIn(_role(c), _token(c), resumed=False)),
    lambda c: (_login(c), m.Refusal(Reason.BAD_PASSWORD)),
    lambda c: (
        m.TokenLogin(_token(c), Role.ADMIN),
        m.LoggedIn(Role.ADMIN, _token(c), resumed=True),
    ),
    lambda c: (m.TokenLogin(_token(c), Role.ADMIN), m.Refusal(Reason.BAD_TOKEN)),
    lambda c: (m.Observe(_text(c)), m.Watching(Role.OBSERVER)),
    lambda c: (m.Subscribe(), m.Watching(_role(c))),
    lambda c: (m.Hello(_text(c)), m.Greeted(_text(c))),
    lambda c: (m.ListUsers(), _list(c)),
    lambda c: (m.Unsubscribe(), m.Unsubscribed()),
    lambda c: (m.Poll(), _reading(c)),
    lambda c: (m.Logout(), m.LoggedOut()),
    lambda c: (m.AskRole(), m.HasRole(_role(c))),
    lambda c: (m.WithToken(_SPEED_UP, _token(c)), m.Refusal(Reason.BAD_TOKEN)),
    lambda c: (m.WithToken(m.ListUsers(), _token(c)), m.Refusal(Reason.BAD_TOKEN)),
    lambda c: (m.Ping(), m.Pong()),
    lambda c: (m.Quit(), m.Goodbye()),
    lambda c: (None, m.Welcome(_text(c), _role(c))),
    lambda c: (None, m.Refusal(c.pick(_BAD_LINE))),
    lambda c: (None, m.Goodbye(c.pick(_GOODBYE_REASONS))),
]


def _step(step: m.Step, choices: Choices) -> Exchange:
    role = _role(choices)
    return m.Step(step.name, role), m.Ready(step.name, role)


def exchanges(dialect: IDialect) -> list[Callable[[Choices], Exchange]]:
    """A function for each kind of exchange that the dialect may have. Commands come first."""
    steps = [*dialect.rules.before_login, *dialect.rules.after_login]
    return [
        *(partial(_driving, action) for action in m.actions_taken_by(dialect)),
        *_OTHERS,
        *(partial(_with_a_value, action) for action in abilities(dialect).value_actions),
        *(partial(_step, step) for step in steps if isinstance(step, m.Step)),
    ]
