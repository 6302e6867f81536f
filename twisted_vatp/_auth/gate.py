"""The one way in, for the wire and the dashboard alike."""

from __future__ import annotations

from collections.abc import Callable

from twisted.cred.checkers import ANONYMOUS
from twisted.cred.credentials import UsernamePassword
from twisted.cred.error import LoginFailed, Unauthorized
from twisted.cred.portal import IRealm, Portal
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from zope.interface import Interface, implementer

from .._support.outage import Outage
from .._wire.messages import Login, TokenLogin
from .accounts import Account, Directory
from .hashes import CouldNotCheck
from .throttle import Throttle
from .tokens import Tokens

CHECK_TIMEOUT = 30.0


class _IUser(Interface):
    """The avatar is only the account's name; the directory knows the rest."""


@implementer(IRealm)
class _Realm:
    def requestAvatar(
        self, avatarId: bytes | tuple[()], mind: object, *interfaces: type[Interface]
    ) -> tuple[type[Interface], object, Callable[[], None]]:
        return _IUser, avatarId.decode() if isinstance(avatarId, bytes) else avatarId, lambda: None


class Gate:
    def __init__(self, clock: IReactorTime, directory: Directory, tokens: Tokens | None = None):
        self._directory = directory
        self._tokens = tokens or Tokens(clock, directory)
        self._clock = clock
        self._portal = Portal(_Realm(), [directory.checker])
        self._throttle = Throttle(clock)
        self._outage = Outage("Checking passwords")

    async def log_in(
        self, request: Login | TokenLogin, host: str, *, issue_token: bool
    ) -> tuple[Account, str | None] | None:
        """The account that the request proves, and its token. Raises CouldNotCheck."""
        token = request.token if isinstance(request, TokenLogin) else None
        account = await self._admit(request, host)
        if account and issue_token and token is None:
            token = await self._tokens.issue(account)
            account = self._tokens.holder(token)  # the accounts may have changed meanwhile
        return (account, token) if account else None

    def token_holder(self, token: str) -> Account | None:
        return self._tokens.holder(token)

    def revoke(self, token: str) -> Deferred[None]:
        return self._tokens.revoke(token)

    def prune_tokens(self) -> None:
        self._tokens.prune()

    def find_account(self, name: str) -> Account | None:
        return self._directory.find(name)

    def knows(self, name: str) -> bool:
        return self._directory.knows(name)

    async def _admit(self, request: Login | TokenLogin, host: str) -> Account | None:
        if isinstance(request, TokenLogin):
            account = self._tokens.holder(request.token)  # too long to guess, so not throttled
        else:
            account = await self._check_in_turn(request, host)
        # The right password with the wrong role is refused, but was no guess.
        return account if account and request.role in (None, account.role) else None

    async def _check_in_turn(self, login: Login, host: str) -> Account | None:
        if not await self._throttle.enter(host):
            return None
        wrong = None
        try:
            account = await self._identify(login)
            wrong = None if account else (login.user, login.password)
            return account
        finally:
            self._throttle.leave(host, wrong)

    async def _identify(self, login: Login) -> Account | None:
        names = list(self._directory.admins) if login.user is None else [login.user]
        troubles = []
        for name in names:
            try:
                if account := await self._check(name, login.password):
                    return account
            except CouldNotCheck as trouble:
                self._outage.failed(trouble)
                troubles.append(trouble)
        # One broken account must not make guesses at the others free.
        if troubles and len(troubles) == len(names):
            raise troubles[0]
        return None

    async def _check(self, name: str, password: str) -> Account | None:
        try:
            credentials = UsernamePassword(name.encode(), password.encode())
            check = self._portal.login(credentials, None, _IUser)
            _, avatar, _ = await check.addTimeout(CHECK_TIMEOUT, self._clock)
        except (Unauthorized, LoginFailed):
            return None
        except CouldNotCheck:
            raise
        except Exception as error:
            # Only the type: the words of an application's error might hold the password.
            raise CouldNotCheck(type(error).__name__) from None
        self._outage.worked()
        if avatar == ANONYMOUS:
            return None
        return self._directory.find(avatar if isinstance(avatar, str) else name)
