"""Which requests get a URL's user in."""

from __future__ import annotations

from collections.abc import Sequence

from attrs import evolve

from .._protocol.abilities import can_ask, has_login, names_users, read_all
from .._protocol.errors import LoginFailed
from .._protocol.interfaces import IDialect
from .._protocol.messages import (
    LOGINS,
    Hello,
    Login,
    Observe,
    Poll,
    Request,
    Role,
    Step,
    Subscribe,
    TokenLogin,
)
from .url import URL


def logins(url: URL) -> list[Request | None]:
    """The ways in to try, in order. None stands for saying nothing."""
    dialect, rules = url.dialect, url.dialect.rules
    is_open = not has_login(dialect)
    if url.password is None or is_open:
        anonymous: list[Request] = [Observe(url.user)]
        if not rules.login_first or rules.watch_on_connect:
            anonymous += [Subscribe(), *([Hello(url.user)] if url.user else [])]
        if usable := [request for request in anonymous if can_ask(dialect, request)]:
            return [usable[0]]
        polls = can_ask(dialect, Poll()) and not rules.login_first
        if rules.watch_on_connect or rules.watch_on_silence or polls or is_open:
            return [None]
        raise LoginFailed(f"{dialect.name} needs a user and a password, even to watch")
    if url.user is None and names_users(dialect):
        raise LoginFailed(f"{dialect.name} needs a user with the password")
    # A URL does not say the account's role, and a dialect may want it stated.
    as_admin, as_observer = (Login(url.user, url.password, role) for role in Role)
    dialect.client_codec().encode(as_admin)  # This raises now if the login cannot be written.
    states_role = can_ask(dialect, as_observer) and any(
        each.role is Role.OBSERVER
        for each in read_all(dialect, "client", dialect.client_codec().encode(as_observer))
        if isinstance(each, Login)
    )
    return [as_admin, as_observer] if states_role else [as_admin]


def before(dialect: IDialect, login: Request | None) -> list[Request]:
    """The steps that lead up to a login."""
    return _steps(dialect, dialect.rules.before_login, login)


def after(dialect: IDialect, login: Request | None) -> list[Request]:
    """The steps that follow a login, up to the point where telemetry flows."""
    rules = dialect.rules
    steps = _steps(dialect, rules.after_login, login) if isinstance(login, LOGINS) else []
    flows = rules.watch_on_connect or (rules.watch_on_login and isinstance(login, LOGINS))
    if not flows and Subscribe() not in (login, *steps) and can_ask(dialect, Subscribe()):
        steps.append(Subscribe())
    return steps


def is_pushed_to(dialect: IDialect, login: Request | None) -> bool:
    """Whether readings come unasked after that login and its steps."""
    rules = dialect.rules
    by_itself = rules.watch_on_login if isinstance(login, LOGINS) else rules.watch_on_silence
    return by_itself or rules.watch_on_connect or can_ask(dialect, Subscribe())


def _steps(dialect: IDialect, steps: Sequence[Request], login: Request | None) -> list[Request]:
    role = (login.role or Role.ADMIN) if isinstance(login, Login | TokenLogin) else Role.OBSERVER
    stated = [
        evolve(step, role=step.role or role) if isinstance(step, Step) else step for step in steps
    ]
    return [step for step in stated if can_ask(dialect, step)]
