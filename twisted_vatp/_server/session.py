"""One client's requests and their replies, in any dialect. This module does no I/O."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from .._protocol import messages as m
from .._protocol.messages import LOGINS, Reason, Refusal, Role
from .._support.text import blank_out
from .auth.accounts import Account
from .auth.authenticator import Authenticator, Identity, Throttled
from .auth.hashes import CouldNotCheck
from .driver import Driver
from .states import LISTED, Event, State, Transitions
from .stats import Stats

Answer = m.Reply | m.Telemetry

_PRUNE_TOKENS_EVERY = 1024


class Server(Protocol):
    """All that a session needs from the server around it."""

    authenticator: Authenticator
    driver: Driver
    stats: Stats

    async def poll(self) -> m.Telemetry | Refusal: ...

    def users(self) -> m.UserList: ...


class TokenListener(Protocol):
    def token_ended(self) -> None:
        """The client is logged in by a token, and that token has ended."""


class Session:
    """Only ``_apply`` changes the state, and only the server says who the client is.

    ``new_token`` makes the token of each login by password, if that gets one.
    """

    __slots__ = (
        "_listener", "_new_token", "_server", "_steps_due", "_stop_watching_token",
        "_subscribed", "_tokens", "_transitions",
        "account", "host", "identity", "listed", "login_error", "name", "port", "role", "state",
        "user", "watching",
    )  # fmt: skip

    def __init__(
        self,
        server: Server,
        transitions: Transitions,
        host: str,
        port: int,
        *,
        new_token: Callable[[], str] | None,
        listener: TokenListener | None = None,
    ) -> None:
        self._server = server
        self._transitions = transitions
        self._new_token = new_token
        self._listener = listener
        self._stop_watching_token: Callable[[], None] | None = None
        self._tokens: set[str] | None = None
        """Each token that the client has got or used here. A logout ends them all."""
        self._steps_due: Sequence[m.Request] = transitions.rules.before_login
        self._subscribed = transitions.rules.watch_on_connect
        self.state = transitions.first
        self.listed = self.state in LISTED
        self.watching = self.listed and self._subscribed
        self.host = host
        self.port = port
        self.name: str | None = None
        """The name that the client chose, which proves nothing."""
        self.login_error: type[CouldNotCheck] | None = None
        """Why the last login was refused with no check, if it was."""
        self.identify(None)

    def knows(self, name: str) -> bool:
        return self._server.authenticator.knows(name)

    def identify(self, identity: Identity | None) -> None:
        self.identity = identity
        self.account: Account | None = identity.account if identity else None
        self.role = self.account.role if self.account else Role.OBSERVER
        name = self.name or (self.account.name if self.account else None)
        # The entry is made now, so that a list of thousands only has to collect them.
        self.user = m.User(name, self.host, self.port, self.role, identity is not None)
        if self._stop_watching_token or (identity and identity.token):
            self._watch_token(identity.token if identity else None)

    def refresh(self) -> bool:
        """Ask the server who the client is now. False means that its login has just ended."""
        if self.identity is None:
            return True
        identity = self._server.authenticator.confirm(self.identity)
        if identity is not self.identity:
            self.identify(identity)
        return identity is not None

    def begin(self, message: m.Message) -> Refusal | None:
        """Find out who sends a request. Unless this refuses it, ``answer`` comes next."""
        if not self.refresh():  # This request has come before the news that the login has ended.
            self.close()
            return Refusal(Reason.NOT_ADMIN)
        request = message.request if type(message) is m.WithToken else message
        if isinstance(request, LOGINS):
            if self.state is State.LOGGED_IN:
                return self.reject(Reason.MALFORMED)
        elif self.state is State.LOGIN_REQUIRED and not self._may_come_first(request):
            return self.reject(Reason.BAD_LOGIN)
        if self._steps_due:
            self._steps_due = [step for step in self._steps_due if not _is_step(request, step)]
        if isinstance(message, m.WithToken) and self.state is not State.LOGIN_REQUIRED:
            return self._check_token(message)
        return None

    def answer(self, request: object, deadline: float) -> Answer | Awaitable[Answer]:
        """The reply to a request. The next request must wait until it is there.

        A command does not run after its ``deadline``.
        """
        match request:
            case m.Command():
                return self._server.driver.drive(request, self.account, deadline)
            case m.ListUsers():
                is_admin = self.role is Role.ADMIN
                return self._server.users() if is_admin else Refusal(Reason.NOT_ADMIN)
            case m.Login() | m.TokenLogin():
                return self.reject(Reason.BAD_LOGIN) if self._steps_due else self._log_in(request)
            case m.Observe():
                self._choose_name(request.name)
                self.identify(None)
                self._apply(Event.LOGIN)
                return m.Watching(self.role)
            case m.Logout():
                return self._log_out()
            case m.Subscribe():
                self.subscribe()
                return m.Watching(self.role)
            case m.Unsubscribe():
                self._apply(Event.UNSUBSCRIBE)
                return m.Unsubscribed()
            case m.Poll():
                self._apply(Event.USE)
                return self._server.poll()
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
        elif self.state is State.LOGIN_REQUIRED:
            reason = Reason.BAD_LOGIN
        self._apply(Event.BAD_REQUEST)
        return Refusal(reason)

    def subscribe(self) -> None:
        self._apply(Event.SUBSCRIBE)

    def close(self) -> None:
        self._apply(Event.CLOSE)
        self._watch_token(None)
        self._listener = None

    def _watch_token(self, token: str | None) -> None:
        if self._stop_watching_token:
            self._stop_watching_token()
            self._stop_watching_token = None
        if token and self._listener:
            self._stop_watching_token = self._server.authenticator.watch_token(
                token, self._listener.token_ended
            )

    def _apply(self, event: Event) -> None:
        self.state = self._transitions.states.get((self.state, event), self.state)
        self._subscribed = self._transitions.subscribed.get(event, self._subscribed)
        self.listed = self.state in LISTED
        self.watching = self.listed and self._subscribed

    def _may_come_first(self, request: object) -> bool:
        steps = self._transitions.rules.before_login
        return isinstance(request, (*LOGINS, m.Quit)) or any(_is_step(request, s) for s in steps)

    def _check_token(self, message: m.WithToken) -> Refusal | None:
        """A good token makes the client its holder. Without one, nobody drives or lists."""
        if message.token is None:
            needs_one = isinstance(message.request, m.Command | m.ListUsers)
            return Refusal(Reason.BAD_TOKEN) if needs_one and self.role is Role.ADMIN else None
        if self._steps_due:
            is_a_step = self._may_come_first(message.request)
            return None if is_a_step else self.reject(Reason.BAD_LOGIN)
        if not (holder := self._server.authenticator.token_holder(message.token)):
            return Refusal(Reason.BAD_TOKEN)
        self._keep(message.token)
        # A client that has given this account's password does not come to depend on the token.
        if self.identity not in (holder, Identity(holder.account)):
            self.identify(holder)
        self._apply(Event.USE)
        return None

    def _log_in(self, request: m.Login | m.TokenLogin) -> m.Reply | Awaitable[m.Reply]:
        if isinstance(request, m.Login) and not self._new_token:
            identity = self._server.authenticator.log_in_at_once(request, self.host)
            if identity:
                return self._logged_in(identity, None, resumed=False)
        return self._log_in_later(request)

    async def _log_in_later(self, request: m.Login | m.TokenLogin) -> m.Reply:
        resumed = isinstance(request, m.TokenLogin)
        self.login_error = None
        try:
            admitted = await self._server.authenticator.log_in(
                request, self.host, new_token=self._new_token
            )
            if admitted:
                return self._logged_in(*admitted, resumed=resumed)
        except CouldNotCheck as error:  # No dialect has a reply for a check that was not made.
            self.login_error = type(error)
        if self.login_error in (None, Throttled):
            self._server.stats.failed_logins += 1
        self._apply(Event.FAILED_LOGIN)
        return Refusal(Reason.BAD_TOKEN if resumed else Reason.BAD_PASSWORD)

    def _logged_in(self, identity: Identity, token: str | None, *, resumed: bool) -> m.LoggedIn:
        self.identify(identity)
        if token:
            self._keep(token)
        self._apply(Event.LOGIN)
        return m.LoggedIn(self.role, token, resumed)

    async def _log_out(self) -> m.Reply:
        tokens, self._tokens = self._tokens, None
        self.identify(None)
        self._steps_due = self._transitions.rules.before_login
        self._apply(Event.LOGOUT)
        if tokens:
            await self._server.authenticator.revoke(tokens)
        return m.LoggedOut()

    def _keep(self, token: str) -> None:
        tokens = self._tokens = self._tokens or set()
        if token not in tokens:
            tokens.add(token)
            if len(tokens) % _PRUNE_TOKENS_EVERY == 0:  # A client may log in without end.
                self._tokens = set(filter(self._server.authenticator.token_holder, tokens))

    def _choose_name(self, name: str | None) -> None:
        words = " ".join((name or "").split())
        self.name = blank_out(words) or None
        self.identify(self.identity)


def _is_step(request: object, step: m.Request) -> bool:
    if isinstance(request, m.Step) and isinstance(step, m.Step):
        return step.name in (None, request.name)
    return type(request) is type(step)
