"""Login tokens. Memory holds the truth; a file, if there is one, follows it."""

from __future__ import annotations

import hashlib
import secrets
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection

from twisted.internet.defer import Deferred, execute, succeed
from twisted.internet.interfaces import IReactorTime

from ..._support.clock import wall_seconds
from ..._support.outage import Outage
from .accounts import Account, Background, Directory
from .hashes import CouldNotCheck
from .token_file import Grant, TokenFile
from .token_watchers import Callback, TokenWatchers

LIFETIME = 30 * 24 * 3600
MOST_PER_ACCOUNT = 10_000
_MOST_TRIES = 10


def ordinary_token() -> str:
    return secrets.token_hex(16)


class Tokens:
    def __init__(
        self,
        clock: IReactorTime,
        directory: Directory,
        file: TokenFile | None = None,
        background: Background = execute,
    ) -> None:
        self._clock = clock
        self._directory = directory
        self._file = file
        self._background = background
        self._outage = Outage("Saving tokens")
        self._grants = file.load() if file else {}
        # The bound is per account, so that no observer can push out an admin's tokens.
        self._issued: dict[str, OrderedDict[bytes, None]] = defaultdict(OrderedDict)
        for digest, grant in self._grants.items():
            self._issued[grant.account][digest] = None
        self._unsaved: dict[bytes, Grant | None] = {}
        self._waiting: list[Deferred[None]] = []
        self._saving = False
        self._watchers = TokenWatchers(clock)

    async def issue(self, account: Account, new_token: Callable[[], str] = ordinary_token) -> str:
        """A new token, which is on disk by the time anyone learns it. Raises CouldNotCheck."""
        tokens = (new_token() for _ in range(_MOST_TRIES))  # A dialect's own may be short.
        if not (token := next((each for each in tokens if _digest(each) not in self._grants), "")):
            raise CouldNotCheck("all the tokens that the dialect can spell are in use")
        digest = _digest(token)
        grant = Grant(account.name, account.stamp, wall_seconds(self._clock) + LIFETIME)
        self._grants[digest] = grant
        if self._file:
            self._unsaved[digest] = grant
        issued = self._issued[account.name]
        issued[digest] = None
        while len(issued) > MOST_PER_ACCOUNT:
            self._drop(next(iter(issued)))
        await self._save()
        return token

    def holder(self, token: str) -> Account | None:
        grant = self._grants.get(_digest(token))
        return self._account_for(grant) if grant else None

    def watch(self, token: str, on_end: Callback) -> Callback:
        """Call ``on_end`` when a live token ends, for whatever reason. The result cancels that."""
        digest = _digest(token)
        return self._watchers.add(digest, self._grants[digest].expires, on_end)

    def revoke(self, tokens: Collection[str]) -> Deferred[None]:
        for digest in map(_digest, tokens):
            if digest in self._grants:
                self._drop(digest)
        return self._save()

    def prune(self) -> Deferred[None]:
        """Drop dead tokens for good, so that restoring an account does not revive them."""
        for digest in [d for d, grant in self._grants.items() if not self._account_for(grant)]:
            self._drop(digest)
        return self._save()

    def _account_for(self, grant: Grant) -> Account | None:
        account = self._directory.find(grant.account)
        alive = (
            account and account.stamp == grant.stamp and wall_seconds(self._clock) < grant.expires
        )
        return account if alive else None

    def _drop(self, digest: bytes) -> None:
        del self._issued[self._grants.pop(digest).account][digest]
        # What was never saved needs no deleting, which bounds the backlog of a failing file.
        if self._file and self._unsaved.pop(digest, None) is None:
            self._unsaved[digest] = None
        self._watchers.notify(digest)

    def _save(self) -> Deferred[None]:
        if not self._file or not self._unsaved:
            return succeed(None)
        self._waiting.append(saved := Deferred[None]())
        if not self._saving:
            Deferred.fromCoroutine(self._save_batches(self._file))
        return saved

    async def _save_batches(self, file: TokenFile) -> None:
        """One commit serves everyone who arrived during the last."""
        self._saving = True
        while self._waiting:
            changes, self._unsaved = self._unsaved, {}
            waiting, self._waiting = self._waiting, []
            try:
                await self._background(file.save, changes)
            except Exception as error:
                self._outage.failed(error)
                self._unsaved = changes | self._unsaved
            else:
                self._outage.worked()
            for saved in waiting:
                saved.callback(None)
        self._saving = False


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
