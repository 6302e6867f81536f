"""Which requests get a client in: its login, and the steps around that."""

from __future__ import annotations

from collections.abc import Sequence

from attrs import evolve

from .abilities import abilities, can_ask
from .errors import LoginFailed
from .interfaces import IDialect
from .messages import LOGINS, Hello, Login, Observe, Request, Role, Step, Subscribe, TokenLogin


def possible_logins(
    dialect: IDialect, user: str | None, password: str | None, role: Role | None = None
) -> list[Request | None]:
    """The logins that may be right, likeliest first. None stands for saying nothing.

    There are two if the dialect wants a role stated, and none is given. Raises LoginFailed.
    """
    able = abilities(dialect)
    if not able.has_login:
        return [_anonymous_login(dialect, user)]
    if password is None:
        if role is Role.ADMIN:
            raise LoginFailed(f"an admin needs a password in {dialect.name}")
        return [_anonymous_login(dialect, user)]
    if role is Role.OBSERVER and not (able.states_role or able.names_users):
        return [_anonymous_login(dialect, user)]  # Any password there is an admin's.
    if user is None and able.names_users:
        raise LoginFailed(f"{dialect.name} needs a user with the password")
    as_admin, as_observer = (Login(user, password, each) for each in Role)
    dialect.client_codec().encode(as_admin)  # This raises now if the login cannot be written.
    if role is Role.OBSERVER:
        return [as_observer if can_ask(dialect, as_observer) else _anonymous_login(dialect, user)]
    return [as_admin, as_observer] if role is None and able.states_role else [as_admin]


def _anonymous_login(dialect: IDialect, name: str | None) -> Request | None:
    rules, able = dialect.rules, abilities(dialect)
    ways: list[Request] = [Observe(name)]
    if not rules.login_first or rules.watch_on_connect:
        ways += [Subscribe(), *([Hello(name)] if name else [])]
    for request in ways:
        if can_ask(dialect, request):
            return request
    polls = able.polls and not rules.login_first
    if rules.watch_on_connect or rules.watch_on_silence or polls or not able.has_login:
        return None
    raise LoginFailed(f"{dialect.name} needs a user and a password, even to watch")


def login_sequence(dialect: IDialect, login: Request | None) -> list[Request]:
    """All that a client sends, up to the point where it may drive and telemetry flows."""
    return [
        *steps_before(dialect, login),
        *([login] if login else []),
        *steps_after(dialect, login),
    ]


def steps_before(dialect: IDialect, login: Request | None) -> list[Request]:
    return _steps(dialect, dialect.rules.before_login, login)


def steps_after(dialect: IDialect, login: Request | None) -> list[Request]:
    rules = dialect.rules
    steps = _steps(dialect, rules.after_login, login) if isinstance(login, LOGINS) else []
    flows = rules.watch_on_connect or (rules.watch_on_login and isinstance(login, LOGINS))
    if not flows and Subscribe() not in (login, *steps) and abilities(dialect).subscribes:
        steps.append(Subscribe())
    return steps


def is_pushed_to(dialect: IDialect, login: Request | None) -> bool:
    """Whether readings come unasked after that login and its steps."""
    rules = dialect.rules
    by_itself = rules.watch_on_login if isinstance(login, LOGINS) else rules.watch_on_silence
    return by_itself or rules.watch_on_connect or abilities(dialect).subscribes


def _steps(dialect: IDialect, steps: Sequence[Request], login: Request | None) -> list[Request]:
    role = (login.role or Role.ADMIN) if isinstance(login, Login | TokenLogin) else Role.OBSERVER
    stated = [
        evolve(step, role=step.role or role) if isinstance(step, Step) else step for step in steps
    ]
    return [step for step in stated if can_ask(dialect, step)]
