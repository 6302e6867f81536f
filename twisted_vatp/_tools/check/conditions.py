"""What a dialect must have for a check to apply, and what a run must have for it to be decided."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

from attrs import evolve, frozen

from ..._client.url import URL
from ..._protocol import messages as m
from ..._protocol.abilities import abilities, can_ask
from ..._protocol.interfaces import IDialect, framing_of
from ..._protocol.logins import is_pushed_to
from ...tables._dialect import rows_of
from ..judges.access import NO_OBSERVER
from ..probe.forgery import nameless_hello
from ..probe.player import accounts_of, observers_login


class Need(Enum):
    """What a check cannot do without, each with the words for its lack."""

    DRIVING = "it would move the vehicle (--read-only)"
    PROCESS = "it needs --run"
    ADMIN = "no admin could log in; give the admin's account in the URL"
    OBSERVER = NO_OBSERVER
    READINGS = "no readings came"
    SANITIZER = "it needs a server that is built with -fsanitize=address,undefined"


@frozen
class Feature:
    """Something that not each dialect has."""

    name: str
    is_in: Callable[[IDialect], object]
    comes_with_an_account: bool = False
    """Whether the user shows that it is there, by giving an observer's account."""


def _ability(name: str, fact: str) -> Feature:
    return Feature(name, lambda dialect: getattr(abilities(dialect), fact))


def request(name: str, *requests: m.Request) -> Feature:
    return Feature(name, lambda dialect: any(can_ask(dialect, each) for each in requests))


def command(*actions: m.Action) -> Feature:
    return request(" or ".join(each.value for each in actions), *map(m.Command, actions))


def value(name: str) -> Feature:
    def is_in(dialect: IDialect) -> bool:
        rows = rows_of(dialect)
        return not rows or any(name in row.names for row in rows if row.kind is m.Telemetry)

    return Feature(f"{name} in its readings", is_in)


def _pushes(dialect: IDialect) -> bool:
    return abilities(dialect).has_readings and any(
        is_pushed_to(dialect, login) for login in (None, m.Login("ana", "1234"), m.Subscribe())
    )


def _has_tokens(dialect: IDialect) -> bool:
    return abilities(dialect).has_token_login or abilities(dialect).has_tokens_in_requests


def _way_in_for_observers(dialect: IDialect) -> m.Request | None:
    url = URL(dialect, "localhost")
    return observers_login(url, accounts_of(url))


def _has_an_observers_login(dialect: IDialect) -> bool:
    """A hello lets an observer in too, but has a check of its own."""
    return not isinstance(_way_in_for_observers(dialect), m.Hello | None)


def _states_the_role(dialect: IDialect) -> bool:
    return isinstance(_way_in_for_observers(dialect), m.Login) and abilities(dialect).states_role


GREETING = _ability("greeting", "greets")
LOGIN = _ability("login", "has_login")
OBSERVERS = Feature("login for observers", _way_in_for_observers, comes_with_an_account=True)
OBSERVERS_LOGIN = evolve(OBSERVERS, is_in=_has_an_observers_login)
STATED_ROLE = Feature("observers' accounts with a role in the login", _states_the_role)
TOKENS = Feature("tokens", _has_tokens)
TOKEN_LOGIN = _ability("login by token", "has_token_login")
REQUEST_TOKENS = _ability("token in its requests", "has_tokens_in_requests")
NAMELESS_HELLO = Feature("refusal for it", nameless_hello)
LIST = _ability("user list", "lists_users")
READINGS = _ability("readings", "has_readings")
PUSHES = Feature("readings that come unasked", _pushes)
COMMANDS = _ability("commands", "actions")
ENDS = Feature("mark for a request's end", lambda each: framing_of(each, "client").has_an_end)
LINES = Feature("lines", lambda each: framing_of(each, "client").separator in (b"\n", b"\r\n"))
BARE_LF = Feature(
    "line end of LF alone", lambda each: framing_of(each, "client").separator == b"\n"
)
