"""What clients and servers say to each other, apart from how any dialect spells it.

A field that a dialect does not carry is None.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from enum import Enum
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from attrs import asdict, evolve, field, frozen


class Action(Enum):
    """What an admin can tell the vehicle to do."""

    SPEED_UP = "speed-up"
    SLOW_DOWN = "slow-down"
    TURN_LEFT = "turn-left"
    TURN_RIGHT = "turn-right"
    RECHARGE = "recharge"
    STOP = "stop"

    # Enum's own hash is written in Python, and a command needs it often.
    __hash__ = object.__hash__

    @classmethod
    def named(cls, name: Action | str) -> Action:
        """The action of that name, which may be one of your own, such as ``resume``.

        Each name gives always the same object. Raises ValueError.
        """
        if isinstance(name, Action):
            return name
        value = "-".join(str(name).lower().replace("_", " ").split())
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9-]{0,31}", value):
            raise ValueError("an action's name is a letter and up to 31 letters, digits or hyphens")
        with suppress(ValueError):
            return cls(value)
        action = object.__new__(cls)
        vars(action).update(_name_=value.upper().replace("-", "_"), _value_=value)
        return _OWN_ACTIONS.setdefault(value, action)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _action_named, (self.value,)


def _action_named(name: str) -> Action:
    """Call ``Action.named`` for pickle, which cannot refer to a class method of an Enum."""
    return Action.named(name)


# Names can come from the network, so one that nobody holds is forgotten.
_OWN_ACTIONS: WeakValueDictionary[str, Action] = WeakValueDictionary()
SET_SPEED = Action.named("set-speed")
_FIRST_ACTIONS = frozenset(Action) - {Action.STOP}


def actions_taken_by(taker: object) -> list[Action]:
    """The actions that a vehicle or a dialect may be handed: the ordinary ones, then its own.

    One that was written before an action existed might take it for another, so it must ask.
    """
    asked_for = {*map(Action.named, getattr(taker, "extra_actions", ()))}
    own = sorted(asked_for - {*Action}, key=lambda action: action.value)
    return [*(action for action in Action if action in _FIRST_ACTIONS | asked_for), *own]


def takes(taker: object, action: Action) -> bool:
    return action in _FIRST_ACTIONS or action in actions_taken_by(taker)


class Role(Enum):
    """Admins drive and list users; observers only watch."""

    ADMIN = "admin"
    OBSERVER = "observer"

    __hash__ = object.__hash__


def as_role(role: Role | str | None) -> Role | None:
    """Raises ValueError."""
    with suppress(ValueError):
        return None if role is None else Role(role.lower() if isinstance(role, str) else role)
    raise ValueError("the role is Role.ADMIN or Role.OBSERVER")


class Reason(Enum):
    """Why a request was refused or a connection closed."""

    # The vehicle's.
    LOW_BATTERY = "low-battery"
    EMPTY_BATTERY = "empty-battery"
    TOP_SPEED = "top-speed"
    STOPPED = "stopped"
    MOVING = "moving"
    UNSUPPORTED = "unsupported"
    UNAVAILABLE = "unavailable"
    UNCONFIRMED = "unconfirmed"
    OTHER = "other"

    # The session's.
    NOT_ADMIN = "not-admin"
    BAD_PASSWORD = "bad-password"
    BAD_TOKEN = "bad-token"
    BAD_LOGIN = "bad-login"

    # The line's.
    MALFORMED = "malformed"
    UNKNOWN_ACTION = "unknown-action"
    MISSING_NAME = "missing-name"
    SERVER_ONLY = "server-only"
    TOO_LONG = "too-long"

    # For a Goodbye.
    SERVER_FULL = "server-full"
    SHUTDOWN = "shutdown"
    LOGIN_TIMEOUT = "login-timeout"
    REVOKED = "revoked"


VEHICLE_REASONS = {
    Reason.LOW_BATTERY: "the battery is too low to speed up",
    Reason.EMPTY_BATTERY: "the battery is empty",
    Reason.TOP_SPEED: "the vehicle is at its top speed",
    Reason.STOPPED: "the vehicle is already stopped",
    Reason.MOVING: "the vehicle must be stopped first",
    Reason.UNSUPPORTED: "the vehicle cannot do that",
    Reason.UNAVAILABLE: "the vehicle is out of reach",
    Reason.UNCONFIRMED: "the vehicle did not answer, so the command may have run",
    Reason.OTHER: "the server said no",
}
EXPLANATIONS = VEHICLE_REASONS | {
    Reason.NOT_ADMIN: "only an admin may do that",
    Reason.BAD_PASSWORD: "wrong user or password",
    Reason.BAD_TOKEN: "the token is not valid",
    Reason.BAD_LOGIN: "that is not a valid login",
    Reason.MALFORMED: "the server did not understand the request",
    Reason.UNKNOWN_ACTION: "the server does not know that action",
    Reason.MISSING_NAME: "a name is needed",
    Reason.SERVER_ONLY: "only servers send that",
    Reason.TOO_LONG: "the line is too long",
    Reason.SERVER_FULL: "the server is full",
    Reason.SHUTDOWN: "the server is shutting down",
    Reason.LOGIN_TIMEOUT: "no login came in time",
    Reason.REVOKED: "the account was removed or its password changed",
}


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


_EXPLAINED = {_letters(words): reason for reason, words in EXPLANATIONS.items()}


def reason_explained_by(text: str | None) -> Reason | None:
    """The reason whose explanation this is. A dialect may have changed its punctuation."""
    return _EXPLAINED.get(_letters(text or ""))


@frozen
class Login:
    """Log in by password. With no user, the password may be any admin's."""

    user: str | None
    password: str = field(repr=False)
    role: Role | None = None


@frozen
class TokenLogin:
    """Log in with the token of an earlier login."""

    token: str = field(repr=False)
    role: Role | None = None


@frozen
class Observe:
    """Log in as an observer who has no account."""

    name: str | None = None


@frozen
class Subscribe:
    """Ask for telemetry, keeping the role that the connection has."""


@frozen
class Unsubscribe:
    """Ask for no more telemetry."""


@frozen
class Poll:
    """Ask for one reading."""


@frozen
class Logout:
    """Give up the account and its token, and stay connected."""


@frozen
class AskRole:
    """Ask which role the connection has."""


@frozen
class Step:
    """A formality before or after the login. ``role`` is only what the client hopes for."""

    name: str | None = None
    role: Role | None = None


@frozen
class Hello:
    """Choose the name that user lists show."""

    name: str


@frozen(repr=False)
class Command:
    """Drive the vehicle. Some actions take a value, such as a speed in km/h."""

    action: Action
    value: float | str | None = None

    def __repr__(self) -> str:
        value = "" if self.value is None else f", value={self.value!r}"
        return f"Command(action={self.action!r}{value})"


def is_a_value(value: object) -> bool:
    """Whether a command may have it."""
    is_a_number = isinstance(value, int | float) and not isinstance(value, bool)
    return isinstance(value, str) or (is_a_number and -1e18 < value < 1e18)  # type: ignore[operator]


def values_spelled(text: str) -> list[float | str]:
    """What a person may mean by the text after ``=``, likeliest first."""
    if not re.fullmatch(r"[-+]?[0-9]{1,15}(\.[0-9]+)?", text):
        return [text]
    return [float(text) if "." in text else int(text), text]


@frozen
class ListUsers:
    """Ask who receives telemetry."""


@frozen
class Ping:
    """Ask for a Pong."""


@frozen
class Quit:
    """Ask the server to close the connection."""


@frozen
class WithToken:
    """A request that has a place for a token. None means that the place was empty."""

    request: Request
    token: str | None = field(repr=False)


readings_with_no_heading_given = count()
"""A codec that leaves the heading to its default may be older than that. See ReadingFitter."""


def _default_heading() -> None:
    next(readings_with_no_heading_given)


@frozen(repr=False)
class Telemetry:
    """One reading: km/h, percent, °C, degrees clockwise from north, and an aware UTC time.

    A value that the vehicle or the dialect lacks is None.
    """

    speed: float | None
    battery: float | None
    temperature: float | None = None
    heading: float | None = field(factory=_default_heading)
    timestamp: datetime | None = None
    extras: Mapping[str, float | str | bool] | None = field(default=None, hash=False)
    """Further values, by name."""

    def __repr__(self) -> str:
        values = asdict(self, recurse=False, filter=lambda f, value: f.name != "extras" or value)
        return f"Telemetry({', '.join(f'{name}={value!r}' for name, value in values.items())})"


@frozen
class Alert:
    """News that the server sends unasked. It is never a reply."""

    text: str | None
    extras: Mapping[str, float | str | bool] | None = field(default=None, hash=False)


@frozen
class Welcome:
    """The greeting on a new connection, with the server's name and the connection's role."""

    server: str | None = None
    role: Role | None = None


@frozen
class LoggedIn:
    """The reply to a good Login or, with ``resumed`` true, to a good TokenLogin."""

    role: Role | None = None
    token: str | None = field(default=None, repr=False)
    resumed: bool | None = None


@frozen
class Watching:
    """The reply to Observe and to Subscribe."""

    role: Role | None


@frozen
class Unsubscribed:
    """The reply to Unsubscribe."""


@frozen
class LoggedOut:
    """The reply to Logout."""


@frozen
class HasRole:
    """The reply to AskRole."""

    role: Role | None


@frozen
class Ready:
    """The reply to a Step."""

    name: str | None = None
    role: Role | None = None


@frozen
class Done:
    """A bare OK, which means that the request worked, whichever it was."""


@frozen
class Greeted:
    """The reply to Hello."""

    name: str | None


@frozen
class Accepted:
    """The reply to a Command that was carried out, with the state that it led to if known."""

    action: Action | None = None
    speed: float | None = None
    heading: float | None = None


@frozen
class Refusal:
    """The reply to any request that failed. ``text`` holds the words for Reason.OTHER."""

    reason: Reason
    action: Action | None = None
    text: str | None = None

    def answering(self, action: Action) -> Refusal:
        """This refusal as the answer to ``action``.

        Some dialects have one wording for several reasons, which only the action tells apart.
        """
        reason = _REASON_BY_ACTION.get((self.reason, action), self.reason)
        return evolve(self, reason=reason, action=action)


def is_unconfirmed(reply: object) -> bool:
    """Whether a reply says that nobody knows if the command ran."""
    return isinstance(reply, Refusal) and Reason.UNCONFIRMED in (
        reply.reason,
        reason_explained_by(reply.text),
    )


_REASON_BY_ACTION = {
    (Reason.LOW_BATTERY, Action.TURN_LEFT): Reason.EMPTY_BATTERY,
    (Reason.LOW_BATTERY, Action.TURN_RIGHT): Reason.EMPTY_BATTERY,
    (Reason.STOPPED, Action.RECHARGE): Reason.MOVING,
    (Reason.STOPPED, Action.SPEED_UP): Reason.OTHER,
    (Reason.STOPPED, Action.TURN_LEFT): Reason.OTHER,
    (Reason.STOPPED, Action.TURN_RIGHT): Reason.OTHER,
}


_OWN_REASONS = {
    Action.SPEED_UP: [Reason.LOW_BATTERY, Reason.TOP_SPEED],
    Action.SLOW_DOWN: [Reason.STOPPED],
    Action.TURN_LEFT: [Reason.EMPTY_BATTERY],
    Action.TURN_RIGHT: [Reason.EMPTY_BATTERY],
    Action.RECHARGE: [Reason.MOVING],
}


def reasons_against(action: Action) -> list[Reason]:
    """The reasons for which a vehicle may refuse an action."""
    return [*_OWN_REASONS.get(action, ()), Reason.UNSUPPORTED, Reason.UNAVAILABLE, Reason.OTHER]


def likeliest_reason(reasons: Sequence[Reason], action: Action) -> Reason:
    """Choose among the reasons that share a wording, for the reply to an action.

    It takes the first that does not belong only to other actions. So a row for both TOP_SPEED and
    STOPPED means TOP_SPEED after speeding up, and STOPPED after slowing down.
    """
    own = _OWN_REASONS.get(action)
    of_others = {reason for each in _OWN_REASONS.values() for reason in each} - {*(own or ())}
    possible = [reason for reason in reasons if own is None or reason not in of_others]
    # ``Refusal.answering`` may turn the first reason into that one by itself.
    if not possible or _REASON_BY_ACTION.get((reasons[0], action)) is possible[0]:
        return reasons[0]
    return possible[0]


@frozen
class User:
    """One entry of a UserList."""

    name: str | None
    host: str | None
    port: int | None
    role: Role | None
    authenticated: bool | None = None


@frozen
class UserList:
    """The reply to ListUsers, and a sequence. The server's ``count`` may exceed its length."""

    users: tuple[User, ...]
    count: int | None = None

    def __iter__(self) -> Iterator[User]:
        return iter(self.users)

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, index: int) -> User:
        return self.users[index]


@frozen
class Pong:
    """The reply to Ping."""


@frozen
class Goodbye:
    """The last words before the server closes: with no reason, the reply to Quit."""

    reason: Reason | None = None


Request = (
    Login | TokenLogin | Observe | Logout | AskRole | Step | Hello | WithToken
    | Subscribe | Unsubscribe | Poll | Command | ListUsers | Ping | Quit
)  # fmt: skip
Reply = (
    Welcome | LoggedIn | LoggedOut | HasRole | Ready | Greeted | Done | Refusal
    | Watching | Unsubscribed | Accepted | UserList | Pong | Goodbye
)  # fmt: skip
Message = Request | Reply | Telemetry | Alert

BROADCASTS = (Telemetry, Alert)
"""These may come at any time, even between the lines of a reply."""

LOGINS = (Login, TokenLogin, Observe)

SUCCESS: dict[type, Reply] = {
    Login: LoggedIn(),
    TokenLogin: LoggedIn(resumed=True),
    Observe: Watching(Role.OBSERVER),
    Subscribe: Watching(None),
    Unsubscribe: Unsubscribed(),
    Logout: LoggedOut(),
    Step: Ready(),
    Hello: Greeted(None),
    Command: Accepted(),
    Ping: Pong(),
    Quit: Goodbye(),
}
"""What Done means after each request."""

_OTHER_REPLIES: dict[type, tuple[type, ...]] = {
    Login: (Accepted, Watching),  # Some servers answer a login as they do a command.
    ListUsers: (UserList,),
    AskRole: (HasRole,),
    Poll: (Telemetry,),
}


def bare(message: Message) -> Message:
    """The message without a token around it."""
    return message.request if isinstance(message, WithToken) else message


def as_reply(request: Request, message: Message) -> Message | None:
    """What the message means as the reply to the request; None if it is no such reply."""
    kind = type(bare(request))
    success = SUCCESS.get(kind)
    if isinstance(message, Done):
        return success
    return (
        message
        if isinstance(message, (Refusal, type(success), *_OTHER_REPLIES.get(kind, ())))
        else None
    )


def secrets_of(message: object) -> set[str]:
    """The password and the token that a message holds."""
    own = {getattr(message, name, None) for name in ("password", "token")}
    inner = secrets_of(message.request) if isinstance(message, WithToken) else set()
    return {each for each in own if each} | inner
