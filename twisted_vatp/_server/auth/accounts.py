"""Accounts, and the two places they come from: our own table, or an application's checker."""

from __future__ import annotations

import hashlib
import hmac
import secrets
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import suppress
from typing import Any, Protocol

from attrs import field, frozen
from twisted.cred.checkers import ANONYMOUS
from twisted.cred.credentials import UsernamePassword
from twisted.cred.error import LoginFailed, Unauthorized
from twisted.cred.portal import Portal
from twisted.internet.defer import Deferred, DeferredSemaphore, execute, maybeDeferred
from twisted.logger import Logger
from twisted.python.failure import Failure

from ..._protocol.messages import Role
from ..._support.arguments import describe, needs_an_instance
from ..._support.logs import default_log
from ..._support.outage import Outage
from .hashes import CouldNotCheck, PasswordHash, SaltedSha256

DEMO_PASSWORDS = {
    Role.ADMIN: {"admin1": "adminpass", "admin2": "admin123", "admin": "1234"},
    Role.OBSERVER: {"observer1": "obspass", "observer2": "obs123"},
}
_HASHES_AT_ONCE = 2
_RESULTS_KEPT = 10_000

Background = Callable[..., "Deferred[Any]"]
"""A Background calls a function with arguments where it cannot block the reactor."""


@frozen
class Account:
    name: str
    role: Role
    hash: PasswordHash | None = field(default=None, repr=False)

    @property
    def stamp(self) -> bytes:
        """A fingerprint of the account, which changes when its password does."""
        return hashlib.sha256(self.hash.text.encode()).digest() if self.hash else b""


class Directory(Protocol):
    @property
    def admins(self) -> Collection[str]: ...

    def check(self, name: str, password: str) -> Account | Awaitable[Account | None] | None:
        """The account that a password opens. Any error means that it could not be checked."""

    def check_at_once(self, name: str, password: str) -> Account | None:
        """The account, if the password is known to be right without a slow check."""

    def knows(self, name: str) -> bool:
        """Whether ``name`` is certainly an account's, and so no mistyped password."""

    def find(self, name: str) -> Account | None:
        """The account of someone who has logged in, as it is now."""


class Checker(Protocol):
    """An ICredentialsChecker, as a type checker with no plugin can see it."""

    @property
    def requestAvatarId(self) -> Any: ...


class ApplicationAccounts:
    """An application's own checker, which knows passwords but not roles.

    ``admins`` is read again for each login, since the application may change it.
    """

    def __init__(
        self, checker: Any, admins: Iterable[str | bytes], log: Logger = default_log
    ) -> None:
        _require_a_checker(checker)
        if isinstance(admins, str | bytes) or not isinstance(admins, Iterable):
            raise ValueError('admins must be a collection of names, such as ["ana"]')
        self.checker = checker
        self._admins = admins if isinstance(admins, Collection) else list(admins)
        for name in self._admins:
            if not isinstance(name, str | bytes):
                raise TypeError(f"each of the admins is a name, and not {describe(name)}")
        self._misuse = Outage("The checker", log)
        sample = UsernamePassword(b"", b"")
        self._takes_passwords = any(e.providedBy(sample) for e in checker.credentialInterfaces)
        if not self._takes_passwords:
            log.warn("The checker takes no IUsernamePassword, so each login will be refused")

    @property
    def admins(self) -> Collection[str]:
        return [e.decode(errors="replace") if isinstance(e, bytes) else e for e in self._admins]

    def check_at_once(self, name: str, password: str) -> None:
        """Only the checker knows."""

    async def check(self, name: str, password: str) -> Account | None:
        if not self._takes_passwords:
            return None
        credentials = UsernamePassword(name.encode(), password.encode())
        try:
            avatar: object = await maybeDeferred(self.checker.requestAvatarId, credentials)
        except (Unauthorized, LoginFailed):
            return None
        if avatar is None or avatar is False:
            # The checker forgot to raise, or forgot to return. We cannot tell which.
            advice = "it must return the user's name, or raise UnauthorizedLogin"
            self._misuse.failed(
                TypeError(f"it returned {avatar}, so a login was refused; {advice}")
            )
            return None
        if avatar == ANONYMOUS:
            return None
        avatar = avatar.decode() if isinstance(avatar, bytes) else avatar
        return self.find(avatar if isinstance(avatar, str) else name)

    def knows(self, name: str) -> bool:
        return name in self._admins or name.encode() in self._admins

    def find(self, name: str) -> Account:
        return Account(name, Role.ADMIN if self.knows(name) else Role.OBSERVER)


def _require_a_checker(checker: object) -> None:
    has_its_parts = hasattr(checker, "requestAvatarId") and hasattr(checker, "credentialInterfaces")
    if not has_its_parts or needs_an_instance(checker, "requestAvatarId"):
        advice = "; give the checker that the portal has" if isinstance(checker, Portal) else ""
        raise TypeError(f"checker must be one cred checker, and not {describe(checker)}{advice}")


class Accounts:
    """A table of accounts, and the checker of their passwords."""

    def __init__(self, accounts: Iterable[Account], background: Background = execute) -> None:
        self._background = background
        self._hashers = DeferredSemaphore(_HASHES_AT_ONCE)
        self._key = secrets.token_bytes(32)
        self._results: OrderedDict[bytes, bool] = OrderedDict()
        self._waiting: dict[bytes, list[Deferred[bool]]] = {}
        self.replace(accounts)

    def replace(self, accounts: Iterable[Account]) -> None:
        self._accounts = {account.name: account for account in accounts}
        everyone = self._accounts.values()
        self.admins = [account.name for account in everyone if account.role is Role.ADMIN]
        self._dummy_hash = next(
            (each.hash for each in everyone if each.hash and each.hash.slow), None
        )

    def knows(self, name: str) -> bool:
        return name in self._accounts

    def find(self, name: str) -> Account | None:
        return self._accounts.get(name)

    def check(self, name: str, password: str) -> Account | Awaitable[Account | None] | None:
        hash_, secret = self._hash_of(name), password.encode()
        if hash_ and hash_.slow:
            return self._check_slowly(name, secret, hash_)
        if hash_ and hash_.matches(secret):
            return self.find(name)
        return self._fail_slowly(name, secret, self._dummy_hash) if self._dummy_hash else None

    def check_at_once(self, name: str, password: str) -> Account | None:
        if (account := self._accounts.get(name)) is None or (hash_ := account.hash) is None:
            return None
        if hash_.slow:
            is_right = self._results.get(self._key_of(name, password.encode(), hash_), False)
        else:
            is_right = hash_.matches(password.encode())
        return account if is_right else None

    async def _check_slowly(self, name: str, secret: bytes, hash_: PasswordHash) -> Account | None:
        good = await self._matches(name, secret, hash_)
        # The table may have been replaced meanwhile.
        return self.find(name) if good and self._hash_of(name) == hash_ else None

    async def _fail_slowly(self, name: str, secret: bytes, dummy_hash: PasswordHash) -> None:
        """Check a dummy hash, so that the time of a failure does not tell which accounts exist."""
        with suppress(CouldNotCheck):
            await self._matches(name, secret, dummy_hash)

    def _hash_of(self, name: str) -> PasswordHash | None:
        account = self.find(name)
        return account.hash if account else None

    async def _matches(self, name: str, password: bytes, hash_: PasswordHash) -> bool:
        """Check a password. Equal checks share one hash, whether at the same time or later."""
        key = self._key_of(name, password, hash_)
        if key in self._results:
            self._results.move_to_end(key)
            return self._results[key]
        waiter: Deferred[bool] = Deferred()
        waiting = self._waiting.setdefault(key, [])
        waiting.append(waiter)
        if len(waiting) == 1:
            hashed = self._hashers.run(self._background, hash_.matches, password)
            hashed.addBoth(self._deliver_result, key)
        return await waiter

    def _key_of(self, name: str, password: bytes, hash_: PasswordHash) -> bytes:
        return hmac.digest(self._key, repr((name, password, hash_.text)).encode(), "sha256")

    def _deliver_result(self, result: bool | Failure, key: bytes) -> None:
        if isinstance(result, bool):
            self._results[key] = result
            if len(self._results) > _RESULTS_KEPT:
                self._results.popitem(last=False)
        for waiter in self._waiting.pop(key):
            waiter.callback(result)


def demo_accounts() -> Accounts:
    return Accounts(
        Account(name, role, SaltedSha256.of(password))
        for role, passwords in DEMO_PASSWORDS.items()
        for name, password in passwords.items()
    )
