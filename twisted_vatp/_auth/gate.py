"""The one way in, for the wire and the dashboard alike."""

from __future__ import annotations

from collections.abc import Callable

from twisted.cred.checkers import ANONYMOUS
from twisted.cred.credentials import UsernamePassword
from twisted.cred.error import LoginFailed, Unauthorized
from twisted.cred.portal import IRealm, Portal
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from zope.interface import Interface, implementer

from .._wire.messages import Login, TokenLogin
from .accounts import Account, Directory
from .throttle import Throttle
from .tokens import Tokens

CHECK_TIMEOUT = 30.0

_log = Logger("twisted_vatp")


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

    async def log_in(
        self, request: Login | TokenLogin, host: str, *, issue_token: bool
    ) -> tuple[Account, str | None] | None:
        """The account that the request proves, and its token."""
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
        if not await self._throttle.enter(host):
            return None
        guessed = False
        try:
            account = await self._identify(request)
            guessed = account is None
        except Exception as error:
            # Only the type: the words of an application's error might hold the password.
            _log.error("A password check failed with {type}", type=type(error).__name__)
            return None
        finally:
            self._throttle.leave(host, failed=guessed)
        # The right password with the wrong role is refused, but was no guess.
        return account if account and request.role in (None, account.role) else None

    async def _identify(self, request: Login | TokenLogin) -> Account | None:
        if isinstance(request, TokenLogin):
            return self._tokens.holder(request.token)
        for name in self._directory.admins if request.user is None else [request.user]:
            credentials = UsernamePassword(name.encode(), request.password.encode())
            check = self._portal.login(credentials, None, _IUser)
            try:
                _, avatar, _ = await check.addTimeout(CHECK_TIMEOUT, self._clock)
            except (Unauthorized, LoginFailed):
                continue
            if avatar != ANONYMOUS:
                return self._directory.find(avatar if isinstance(avatar, str) else name)
        return None
