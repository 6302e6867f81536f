"""What clients and servers say to each other, apart from how any dialect spells it.

A field that a dialect does not carry is None.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from enum import Enum

from attrs import evolve, field, frozen


class Action(Enum):
    """What an admin can tell the vehicle to do."""

    SPEED_UP = "speed-up"
    SLOW_DOWN = "slow-down"
    TURN_LEFT = "turn-left"
    TURN_RIGHT = "turn-right"
    RECHARGE = "recharge"


class Role(Enum):
    """Admins drive and list users; observers only watch."""

    ADMIN = "admin"
    OBSERVER = "observer"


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
class Hello:
    """Choose the name that user lists show."""

    name: str


@frozen
class Command:
    """Drive the vehicle."""

    action: Action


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
class Telemetry:
    """One reading: km/h, percent, °C, degrees clockwise from north, and an aware UTC time."""

    speed: float
    battery: float
    temperature: float | None
    heading: float
    timestamp: datetime | None = None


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

    role: Role


@frozen
class Greeted:
    """The reply to Hello."""

    name: str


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


_REASON_BY_ACTION = {
    (Reason.LOW_BATTERY, Action.TURN_LEFT): Reason.EMPTY_BATTERY,
    (Reason.LOW_BATTERY, Action.TURN_RIGHT): Reason.EMPTY_BATTERY,
    (Reason.STOPPED, Action.RECHARGE): Reason.MOVING,
    (Reason.STOPPED, Action.SPEED_UP): Reason.OTHER,
    (Reason.STOPPED, Action.TURN_LEFT): Reason.OTHER,
    (Reason.STOPPED, Action.TURN_RIGHT): Reason.OTHER,
}


@frozen
class User:
    """One entry of a UserList."""

    name: str | None
    host: str
    port: int
    role: Role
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


Request = Login | TokenLogin | Observe | Subscribe | Hello | Command | ListUsers | Ping | Quit
Reply = Welcome | LoggedIn | Watching | Greeted | Accepted | Refusal | UserList | Pong | Goodbye
Message = Request | Reply | Telemetry

# Some servers answer a login with the same bare OK as a command.
_REPLIES: dict[type, tuple[type, ...]] = {
    Login: (LoggedIn, Accepted, Watching),
    TokenLogin: (LoggedIn,),
    Observe: (Watching,),
    Subscribe: (Watching,),
    Hello: (Greeted,),
    Command: (Accepted,),
    ListUsers: (UserList,),
    Ping: (Pong,),
    Quit: (Goodbye,),
}


def answers(request: Request, message: Message) -> bool:
    """Whether the message is of a kind that replies to the request."""
    return isinstance(message, (Refusal, *_REPLIES[type(request)]))
