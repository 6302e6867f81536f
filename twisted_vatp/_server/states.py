"""The states of a session, and the events that change them."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto

from attrs import frozen

from .._protocol.interfaces import Rules


class State(Enum):
    NEW = auto()
    """The client may ask anything. It is not listed yet, and may not stay for ever."""
    LOGIN_REQUIRED = auto()
    """Logins come first in this dialect, and the client may only log in or quit."""
    ACTIVE = auto()
    """The client is listed, and may ask anything."""
    LOGGED_IN = auto()
    """Logins come first in this dialect, and the client is listed and may not log in again."""
    CLOSED = auto()

    __hash__ = object.__hash__  # Enum's own is written in Python, and is slow.


LISTED = frozenset({State.ACTIVE, State.LOGGED_IN})


class Event(Enum):
    LOGIN = auto()
    FAILED_LOGIN = auto()
    LOGOUT = auto()
    SUBSCRIBE = auto()
    """The client has asked for telemetry, or has been silent where that asks for it."""
    UNSUBSCRIBE = auto()
    USE = auto()
    """The client has polled, or has sent a good token in a request."""
    BAD_REQUEST = auto()
    CLOSE = auto()

    __hash__ = object.__hash__


# An event that a state does not name leaves it as it is.
_CLOSING = {(state, Event.CLOSE): State.CLOSED for state in State}
_LOGIN_OPTIONAL = {
    (State.NEW, Event.LOGIN): State.ACTIVE,
    (State.NEW, Event.SUBSCRIBE): State.ACTIVE,
    (State.NEW, Event.USE): State.ACTIVE,
}
_LOGIN_FIRST = {
    (State.LOGIN_REQUIRED, Event.LOGIN): State.LOGGED_IN,
    (State.LOGIN_REQUIRED, Event.FAILED_LOGIN): State.CLOSED,
    (State.LOGIN_REQUIRED, Event.BAD_REQUEST): State.CLOSED,
    (State.LOGIN_REQUIRED, Event.SUBSCRIBE): State.ACTIVE,
    (State.LOGIN_REQUIRED, Event.USE): State.ACTIVE,
    (State.ACTIVE, Event.LOGIN): State.LOGGED_IN,
    (State.ACTIVE, Event.FAILED_LOGIN): State.CLOSED,
    (State.LOGGED_IN, Event.LOGOUT): State.LOGIN_REQUIRED,
}


@frozen
class Transitions:
    """What each event does to the sessions of one dialect."""

    rules: Rules
    first: State
    states: Mapping[tuple[State, Event], State]
    subscribed: Mapping[Event, bool]
    """Whether the client wants telemetry after each event that changes that."""

    @classmethod
    def of(cls, rules: Rules) -> Transitions:
        first = State.LOGIN_REQUIRED if rules.login_first else State.NEW
        states = _LOGIN_FIRST if rules.login_first else _LOGIN_OPTIONAL
        subscribed = {Event.SUBSCRIBE: True, Event.UNSUBSCRIBE: False}
        if rules.watch_on_login:
            subscribed[Event.LOGIN] = True
        if rules.watch_on_connect:
            first = State.ACTIVE
            states = states | {(State.LOGGED_IN, Event.LOGOUT): State.ACTIVE}
        elif rules.login_first or rules.watch_on_login:
            subscribed[Event.LOGOUT] = False
        return cls(rules, first, states | _CLOSING, subscribed)
