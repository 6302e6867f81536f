"""The state machine of one connection, in any dialect. It does no I/O and knows no spelling."""

from __future__ import annotations

from collections.abc import Awaitable
from enum import Enum, auto
from typing import Protocol

from attrs import evolve

from .._auth.accounts import Account
from .._support.text import blank_out
from .._wire.interfaces import Rules
from .._wire.messages import (
    Accepted,
    Action,
    Command,
    Goodbye,
    Greeted,
    Hello,
    ListUsers,
    LoggedIn,
    Login,
    Observe,
    Ping,
    Pong,
    Quit,
    Reason,
    Refusal,
    Reply,
    Role,
    Subscribe,
    TokenLogin,
    User,
    UserList,
    Watching,
)

LOGINS = (Login, TokenLogin, Observe)


class Desk(Protocol):
    """All that a session needs from the server around it."""

    def drive(self, action: Action, role: Role) -> Accepted | Refusal | Awaitable[Reply]: ...

    def users(self) -> UserList: ...

    async def log_in(
        self, request: Login | TokenLogin, host: str, *, issue_token: bool
    ) -> tuple[Account, str | None] | None: ...

    def find_account(self, name: str) -> Account | None: ...

    def knows(self, name: str) -> bool: ...


class Stage(Enum):
    """Where a session is. Telemetry flows in the third and the fourth.

    ======== ================================ =============================================
    Stage    Takes                            Goes to
    ======== ================================ =============================================
    GATE     a login or Quit                  SETTLED; OPEN on silence; else CLOSED
    LOBBY    anything                         OPEN on a login, Subscribe or silence
    OPEN     anything                         SETTLED on a login, where logins come first
    SETTLED  anything but a login
    CLOSED   nothing
    ======== ================================ =============================================

    Quit and an overlong line close at any stage; so does a failed login where logins come first.
    """

    GATE = auto()
    LOBBY = auto()
    OPEN = auto()
    SETTLED = auto()
    CLOSED = auto()


class Session:
    __slots__ = ("_desk", "_rules", "_tokens", "account", "host", "name", "port", "stage")

    def __init__(self, desk: Desk, rules: Rules, host: str, port: int, *, tokens: bool) -> None:
        self._desk = desk
        self._rules = rules
        self._tokens = tokens
        self.host = host
        self.port = port
        self.account: Account | None = None
        self.name: str | None = None
        """The name that the client chose, which proves nothing."""
        if rules.watch_on_connect:
            self.stage = Stage.OPEN
        else:
            self.stage = Stage.GATE if rules.login_first else Stage.LOBBY

    @property
    def role(self) -> Role:
        return self.account.role if self.account else Role.OBSERVER

    @property
    def watching(self) -> bool:
        return self.stage in (Stage.OPEN, Stage.SETTLED)

    @property
    def user(self) -> User:
        name = self.name or (self.account.name if self.account else None)
        return User(name, self.host, self.port, self.role, self.account is not None)

    def knows(self, name: str) -> bool:
        return self._desk.knows(name)

    def answer(self, request: object) -> Reply | Awaitable[Reply]:
        """The reply to a request. The next one must wait until it is there."""
        if self.stage is Stage.GATE and not isinstance(request, (*LOGINS, Quit)):
            return self.reject(Reason.BAD_LOGIN)
        if self.stage is Stage.SETTLED and isinstance(request, LOGINS):
            return self.reject(Reason.MALFORMED)
        match request:
            case Command():
                return self._desk.drive(request.action, self.role)
            case ListUsers():
                return self._desk.users() if self.role is Role.ADMIN else Refusal(Reason.NOT_ADMIN)
            case Login() | TokenLogin():
                return self._log_in(request)
            case Observe():
                self._enter(None)
                self._choose_name(request.name)
                return Watching(self.role)
            case Subscribe():
                self.watch()
                return Watching(self.role)
            case Hello():
                self._choose_name(request.name)
                return Greeted(self.name) if self.name else Refusal(Reason.MISSING_NAME)
            case Ping():
                return Pong()
            case Quit():
                self.close()
                return Goodbye()
        return self.reject(Reason.MALFORMED)

    def reject(self, reason: Reason) -> Refusal:
        """The reply to a line that is no acceptable request."""
        if reason is Reason.TOO_LONG:
            self.close()
        elif self.stage is Stage.GATE:
            self.close()
            reason = Reason.BAD_LOGIN
        return Refusal(reason)

    def watch(self) -> None:
        if self.stage in (Stage.GATE, Stage.LOBBY):
            self.stage = Stage.OPEN

    def close(self) -> None:
        self.stage = Stage.CLOSED

    def recheck(self) -> bool:
        """Follow a change of the accounts. False means that the login no longer holds."""
        if self.account is None:
            return True
        now = self._desk.find_account(self.account.name)
        if now is None or now.stamp != self.account.stamp:
            return False
        if now.role is Role.OBSERVER:
            self.account = evolve(self.account, role=now.role)
        return True

    async def _log_in(self, request: Login | TokenLogin) -> Reply:
        resumed = isinstance(request, TokenLogin)
        admitted = await self._desk.log_in(request, self.host, issue_token=self._tokens)
        if admitted is None:
            if self._rules.login_first:
                self.close()
            return Refusal(Reason.BAD_TOKEN if resumed else Reason.BAD_PASSWORD)
        account, token = admitted
        self._enter(account)
        return LoggedIn(account.role, token, resumed)

    def _enter(self, account: Account | None) -> None:
        self.account = account
        if self.stage is not Stage.CLOSED:
            self.stage = Stage.SETTLED if self._rules.login_first else Stage.OPEN

    def _choose_name(self, name: str | None) -> None:
        words = " ".join((name or "").split())
        self.name = blank_out(words) or None
