"""Checking passwords and tokens, for the line ports and the dashboard alike."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from attrs import evolve, field, frozen
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from ..._protocol.messages import Login, Role, TokenLogin
from ..._support.logs import default_log
from ..._support.outage import Outage
from ..._support.timing import as_deferred, is_pending
from .accounts import Account, Directory
from .hashes import CouldNotCheck
from .throttle import Outcome, Throttle
from .tokens import Tokens

CHECK_TIMEOUT = 30.0


class _CheckerFailed(CouldNotCheck):
    """An error that we do not know. It may be how an application's checker says no."""


class Throttled(CouldNotCheck):
    """Too many logins from the address have failed."""


@frozen
class Identity:
    """Who a client has proved to be. ``Authenticator.confirm`` says if that still holds."""

    account: Account
    token: str | None = field(default=None, repr=False)
    """The proof, if it was a token. A login by password does not end with the token it got."""
    from_broker: bool = False
    """Whether an MQTT broker authenticated the client, whose account is then not ours."""


class Authenticator:
    def __init__(
        self,
        clock: IReactorTime,
        directory: Directory,
        tokens: Tokens | None = None,
        log: Logger = default_log,
    ) -> None:
        self._directory = directory
        self._tokens = tokens or Tokens(clock, directory)
        self._clock = clock
        self._throttle = Throttle(clock, log)
        self._outage = Outage("Checking passwords", log)

    def log_in_at_once(self, login: Login, host: str) -> Identity | None:
        """The identity, if that takes no waiting and no throttle. None says only to ``log_in``."""
        if login.user is None or not self._throttle.has_no_record(host):
            return None
        account = self._directory.check_at_once(login.user, login.password)
        return Identity(account) if account and login.role in (None, account.role) else None

    async def log_in(
        self, request: Login | TokenLogin, host: str, *, new_token: Callable[[], str] | None
    ) -> tuple[Identity, str | None] | None:
        """The identity that the request proves, and its token. Raises CouldNotCheck."""
        token = request.token if isinstance(request, TokenLogin) else None
        if not (account := await self._admit(request, host)):
            return None
        identity = Identity(account, token)
        if new_token and token is None:
            token = await self._tokens.issue(account, new_token)
        confirmed = self.confirm(identity)  # The accounts may have changed meanwhile.
        return (confirmed, token) if confirmed else None

    def confirm(self, identity: Identity) -> Identity | None:
        """Who a client is now; None if its token has ended, or its account or its password."""
        if identity.from_broker:
            return identity
        then, token = identity.account, identity.token
        now = self._tokens.holder(token) if token else self._directory.find(then.name)
        if now is then:
            return identity
        if now is None or now.hash != then.hash:
            return None
        # A demotion counts at once, and a promotion from the next login.
        demoted = then.role is Role.ADMIN and now.role is not Role.ADMIN
        return evolve(identity, account=now) if demoted else identity

    def token_holder(self, token: str) -> Identity | None:
        account = self._tokens.holder(token)
        return Identity(account, token) if account else None

    def watch_token(self, token: str, on_end: Callable[[], None]) -> Callable[[], None]:
        return self._tokens.watch(token, on_end)

    def revoke(self, tokens: Collection[str]) -> Deferred[None]:
        return self._tokens.revoke(tokens)

    def prune_tokens(self) -> None:
        self._tokens.prune()

    def knows(self, name: str) -> bool:
        return self._directory.knows(name)

    async def _admit(self, request: Login | TokenLogin, host: str) -> Account | None:
        if isinstance(request, TokenLogin):
            # A token is too long to guess, so it is not throttled.
            account = self._tokens.holder(request.token)
        else:
            account = await self._check_in_turn(request, host)
        # The right password with the wrong role is refused, but was no guess.
        return account if account and request.role in (None, account.role) else None

    async def _check_in_turn(self, login: Login, host: str) -> Account | None:
        digest = self._throttle.digest(login.user, login.password)
        if not await self._throttle.enter(host, digest):
            raise Throttled
        outcome = Outcome.NO_FAILURE
        try:
            account = await self._identify(login)
            outcome = Outcome.NO_FAILURE if account else Outcome.WRONG
            return account
        except _CheckerFailed:
            outcome = Outcome.ERROR
            raise
        finally:
            self._throttle.leave(host, digest, outcome)

    async def _identify(self, login: Login) -> Account | None:
        names = list(self._directory.admins) if login.user is None else [login.user]
        errors = []
        for name in names:
            try:
                if account := await self._check(name, login.password):
                    return account
            except CouldNotCheck as error:
                self._outage.failed(error)
                errors.append(error)
        # One broken account must not make guesses at the others free.
        if errors and len(errors) == len(names):
            raise errors[0]
        return None

    async def _check(self, name: str, password: str) -> Account | None:
        try:
            account: Any = self._directory.check(name, password)
            if is_pending(account):
                checking = as_deferred(account)
                if not checking.called:
                    checking.addTimeout(CHECK_TIMEOUT, self._clock)
                account = await checking
        except CouldNotCheck:
            raise
        except Exception as error:
            # Only the type: the words of an application's error might hold the password.
            raise _CheckerFailed(type(error).__name__) from None
        self._outage.worked()
        return account if isinstance(account, Account) else None
