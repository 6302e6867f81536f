"""The state machine of one connection, in any dialect. It does no I/O and knows no spelling."""

from __future__ import annotations

from collections.abc import Awaitable
from enum import Enum, auto
from typing import TYPE_CHECKING

from attrs import evolve

from .._auth.accounts import Account
from .._support.text import blank_out
from .._wire.interfaces import Rules
from .._wire.messages import (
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
    Watching,
)

if TYPE_CHECKING:
    from .hub import Hub

LOGINS = (Login, TokenLogin, Observe)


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
    __slots__ = ("_hub", "_rules", "_tokens", "account", "host", "name", "port", "stage")

    def __init__(self, hub: Hub, rules: Rules, host: str, port: int, *, tokens: bool) -> None:
        self._hub = hub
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
        return self._hub.gate.directory.knows(name)

    def answer(self, request: object) -> Reply | Awaitable[Reply]:
        """The reply to a request. The next one must wait until it is there."""
        if self.stage is Stage.GATE and not isinstance(request, (*LOGINS, Quit)):
            return self.reject(Reason.BAD_LOGIN)
        if self.stage is Stage.SETTLED and isinstance(request, LOGINS):
            return self.reject(Reason.MALFORMED)
        match request:
            case Command() if self.role is Role.ADMIN:
                return self._hub.perform(request.action)
            case Command():
                self._hub.stats.commands[Reason.NOT_ADMIN] += 1
                return Refusal(Reason.NOT_ADMIN)
            case ListUsers():
                return self._hub.users() if self.role is Role.ADMIN else Refusal(Reason.NOT_ADMIN)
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
        now = self._hub.gate.directory.find(self.account.name)
        if now is None or now.stamp != self.account.stamp:
            return False
        if now.role is Role.OBSERVER:
            self.account = evolve(self.account, role=now.role)
        return True

    async def _log_in(self, request: Login | TokenLogin) -> Reply:
        gate = self._hub.gate
        resumed = isinstance(request, TokenLogin)
        token = request.token if isinstance(request, TokenLogin) else None
        account = await gate.admit(request, self.host)
        if account and self._tokens and not resumed:
            token = await gate.tokens.issue(account)
            account = gate.tokens.holder(token)  # the accounts may have changed meanwhile
        if account is None:
            self._hub.stats.failed_logins += 1
            if self._rules.login_first:
                self.close()
            return Refusal(Reason.BAD_TOKEN if resumed else Reason.BAD_PASSWORD)
        self._enter(account)
        return LoggedIn(account.role, token, resumed)

    def _enter(self, account: Account | None) -> None:
        self.account = account
        if self.stage is not Stage.CLOSED:
            self.stage = Stage.SETTLED if self._rules.login_first else Stage.OPEN

    def _choose_name(self, name: str | None) -> None:
        words = " ".join((name or "").split())
        self.name = blank_out(words) or None
