"""The state machine of one connection, in any dialect. It does no I/O and knows no spelling."""

from __future__ import annotations

from collections.abc import Awaitable, Sequence
from enum import Enum, auto
from typing import Protocol

from attrs import evolve

from .._auth.accounts import Account
from .._support.text import blank_out
from .._wire import messages as m
from .._wire.interfaces import Rules
from .._wire.messages import LOGINS, Reason, Refusal, Role

Answer = m.Reply | m.Telemetry


class Desk(Protocol):
    """All that a session needs from the server around it."""

    def drive(self, action: m.Action, account: Account | None) -> m.Reply | Awaitable[m.Reply]: ...

    async def poll(self) -> m.Telemetry | Refusal: ...

    def users(self) -> m.UserList: ...

    async def log_in(
        self, request: m.Login | m.TokenLogin, host: str, *, issue_token: bool
    ) -> tuple[Account, str | None] | None: ...

    def token_holder(self, token: str) -> Account | None: ...

    def revoke(self, token: str) -> Awaitable[None]: ...

    def find_account(self, name: str) -> Account | None: ...

    def knows(self, name: str) -> bool: ...


class Stage(Enum):
    """Where a session is. In the third and the fourth it is listed, and may stay for ever.

    ======== ================================ =============================================
    Stage    Takes                            Goes to
    ======== ================================ =============================================
    GATE     a login, its steps, or Quit      SETTLED; OPEN on silence; else CLOSED
    LOBBY    anything                         OPEN on a login, Subscribe, Poll or silence
    OPEN     anything                         SETTLED on a login, where logins come first
    SETTLED  anything but a login             GATE on Logout
    CLOSED   nothing
    ======== ================================ =============================================

    Quit and broken framing close at any stage; so does a failed login where logins come first.
    """

    GATE = auto()
    LOBBY = auto()
    OPEN = auto()
    SETTLED = auto()
    CLOSED = auto()


class Session:
    __slots__ = (
        "_account", "_desk", "_owed", "_rules", "_subscribed", "_token", "_tokens",
        "host", "name", "port", "role", "stage", "user",
    )  # fmt: skip

    def __init__(self, desk: Desk, rules: Rules, host: str, port: int, *, tokens: bool) -> None:
        self._desk = desk
        self._rules = rules
        self._tokens = tokens
        self._token: str | None = None
        self._owed: Sequence[m.Request] = rules.before_login
        self._subscribed = rules.watch_on_connect
        self.host = host
        self.port = port
        self.name: str | None = None
        """The name that the client chose, which proves nothing."""
        self.account = None
        if rules.watch_on_connect:
            self.stage = Stage.OPEN
        else:
            self.stage = Stage.GATE if rules.login_first else Stage.LOBBY

    @property
    def account(self) -> Account | None:
        return self._account

    @account.setter
    def account(self, account: Account | None) -> None:
        self._account = account
        self.role: Role = account.role if account else Role.OBSERVER
        self._describe()

    def _describe(self) -> None:
        """Now, so that a list of thousands need make nothing."""
        name = self.name or (self._account.name if self._account else None)
        self.user = m.User(name, self.host, self.port, self.role, self._account is not None)

    @property
    def listed(self) -> bool:
        return self.stage is Stage.OPEN or self.stage is Stage.SETTLED

    @property
    def watching(self) -> bool:
        return self._subscribed and self.listed

    def knows(self, name: str) -> bool:
        return self._desk.knows(name)

    def check_token(self, request: m.WithToken) -> Refusal | None:
        """A good token makes the connection its holder's. Without one, nobody drives or lists."""
        if self.stage is Stage.GATE:
            return None  # the gate takes no request that a token would help
        if request.token is None:
            if (
                not isinstance(request.request, m.Command | m.ListUsers)
                or self.role is not Role.ADMIN
            ):
                return None
        elif holder := self._desk.token_holder(request.token):
            self.account, self._token = holder, request.token
            self._arrive()
            return None
        return Refusal(Reason.BAD_TOKEN)

    def answer(self, request: object) -> Answer | Awaitable[Answer]:
        """The reply to a request. The next one must wait until it is there."""
        if isinstance(request, m.Command) and self.stage is not Stage.GATE:
            return self._desk.drive(request.action, self._account)
        if self._owed:
            self._owed = [step for step in self._owed if not _is_step(request, step)]
        if self.stage is Stage.GATE and not self._opens(request):
            return self.reject(Reason.BAD_LOGIN)
        if self.stage is Stage.SETTLED and isinstance(request, LOGINS):
            return self.reject(Reason.MALFORMED)
        match request:
            case m.ListUsers():
                return self._desk.users() if self.role is Role.ADMIN else Refusal(Reason.NOT_ADMIN)
            case m.Login() | m.TokenLogin():
                return self.reject(Reason.BAD_LOGIN) if self._owed else self._log_in(request)
            case m.Observe():
                self._enter(None)
                self._choose_name(request.name)
                return m.Watching(self.role)
            case m.Logout():
                return self._log_out()
            case m.Subscribe():
                self.watch()
                return m.Watching(self.role)
            case m.Unsubscribe():
                self._subscribed = False
                return m.Unsubscribed()
            case m.Poll():
                self._arrive()
                return self._desk.poll()
            case m.Hello():
                self._choose_name(request.name)
                return m.Greeted(self.name) if self.name else Refusal(Reason.MISSING_NAME)
            case m.Step():
                return m.Ready(request.name, request.role or self.role)
            case m.AskRole():
                return m.HasRole(self.role)
            case m.Ping():
                return m.Pong()
            case m.Quit():
                self.close()
                return m.Goodbye()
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
        self._subscribed = True
        self._arrive()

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

    async def _log_in(self, request: m.Login | m.TokenLogin) -> m.Reply:
        resumed = isinstance(request, m.TokenLogin)
        admitted = await self._desk.log_in(request, self.host, issue_token=self._tokens)
        if admitted is None:
            if self._rules.login_first:
                self.close()
            return Refusal(Reason.BAD_TOKEN if resumed else Reason.BAD_PASSWORD)
        account, self._token = admitted
        self._enter(account)
        return m.LoggedIn(account.role, self._token, resumed)

    async def _log_out(self) -> m.Reply:
        token, self._token, self.account = self._token, None, None
        rules = self._rules
        if rules.login_first or rules.watch_on_login:
            self._subscribed = self._subscribed and rules.watch_on_connect
        if self.stage is Stage.SETTLED:
            self.stage = Stage.OPEN if rules.watch_on_connect else Stage.GATE
        if token:
            await self._desk.revoke(token)
        return m.LoggedOut()

    def _opens(self, request: object) -> bool:
        steps = self._rules.before_login
        return isinstance(request, (*LOGINS, m.Quit)) or any(_is_step(request, s) for s in steps)

    def _arrive(self) -> None:
        if self.stage in (Stage.GATE, Stage.LOBBY):
            self.stage = Stage.OPEN

    def _enter(self, account: Account | None) -> None:
        self.account = account
        self._subscribed = self._subscribed or self._rules.watch_on_login
        if self.stage is not Stage.CLOSED:
            self.stage = Stage.SETTLED if self._rules.login_first else Stage.OPEN

    def _choose_name(self, name: str | None) -> None:
        words = " ".join((name or "").split())
        self.name = blank_out(words) or None
        self._describe()


def _is_step(request: object, step: m.Request) -> bool:
    if isinstance(request, m.Step) and isinstance(step, m.Step):
        return step.name in (None, request.name)
    return type(request) is type(step)
