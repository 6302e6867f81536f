"""Limits on the failed password checks that one address can cause.

A new wrong password is a guess, and too many guesses block the address. A password that has failed
before is no guess, or one client that retries would lock out a classroom; it is only checked less
often. A check that ends in an error may be a guess or an outage, so errors only slow the address.
"""

from __future__ import annotations

import math
import secrets
from collections import OrderedDict, deque
from enum import Enum, auto
from hashlib import blake2s

from attrs import Factory, define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from ..._support.addresses import address_key

MOST_FAILURES = 20
WINDOW = 60.0
BLOCK = 60.0
_REPEATS_AT_ONCE = 3
_SECONDS_PER_REPEAT = 10.0
_MEMORY = 600.0  # This is longer than a client waits between two tries of an old password.
_MOST_REMEMBERED = 200


class Outcome(Enum):
    NO_FAILURE = auto()
    WRONG = auto()
    ERROR = auto()


@define
class _LeakyBucket:
    """A count that falls by one each so many seconds."""

    seconds_each: float
    _empty_at: float = -math.inf

    def level(self, now: float) -> int:
        return math.ceil((self._empty_at - now) / self.seconds_each) if now < self._empty_at else 0

    def add(self, now: float) -> None:
        self._empty_at = max(self._empty_at, now) + self.seconds_each


@define
class _FailedPassword:
    last_tried: float
    repeats: _LeakyBucket = Factory(lambda: _LeakyBucket(_SECONDS_PER_REPEAT))


@define
class _Address:
    guesses: list[float] = Factory(list)
    errors: _LeakyBucket = Factory(lambda: _LeakyBucket(WINDOW / MOST_FAILURES))
    failed: OrderedDict[bytes, _FailedPassword] = Factory(OrderedDict)
    """The failures by a digest of user and password, the least recently tried first."""
    blocked_until: float = -math.inf
    checking: int = 0
    waiting: deque[tuple[bytes, Deferred[bool]]] = Factory(deque)

    @property
    def is_idle(self) -> bool:
        return not (self.checking or self.waiting or self.failed or self.guesses)

    def forget_old(self, now: float) -> None:
        if self.guesses:
            self.guesses = [time for time in self.guesses if now < time + WINDOW]
        while self.failed and (
            len(self.failed) > _MOST_REMEMBERED
            or next(iter(self.failed.values())).last_tried <= now - _MEMORY
        ):
            self.failed.popitem(last=False)


class Throttle:
    """The throttle lets an address have only as many checks under way as it has failures left.

    The others wait, so that a crowd with good passwords all gets in, and a crowd of guesses gains
    nothing by arriving together.
    """

    def __init__(self, clock: IReactorTime, log: Logger) -> None:
        self._log = log
        self._clock = clock
        self._secret = secrets.token_bytes(32)
        self._addresses: OrderedDict[str, _Address] = OrderedDict()

    def has_no_record(self, host: str) -> bool:
        """Whether the address has no failure and no check under way."""
        address = self._addresses.get(address_key(host)) if self._addresses else None
        return address is None or address.is_idle

    def digest(self, user: str | None, password: str) -> bytes:
        """What the throttle knows a user and a password by."""
        return blake2s(repr((user, password)).encode(), key=self._secret).digest()

    async def enter(self, host: str, digest: bytes) -> bool:
        """Wait for a turn. False means that the check may not run; after True, call ``leave``."""
        key = address_key(host)
        if key not in self._addresses:
            self._forget_idle()
        address = self._addresses.get(key) or self._addresses.setdefault(key, _Address())
        self._addresses.move_to_end(key)
        if not address.waiting and (admitted := self._admit(address, digest)) is not None:
            return admitted
        address.waiting.append((digest, turn := Deferred[bool]()))
        return await turn

    def leave(self, host: str, digest: bytes, outcome: Outcome) -> None:
        address, now = self._addresses[address_key(host)], self._clock.seconds()
        address.checking -= 1
        if outcome is Outcome.NO_FAILURE:
            address.failed.pop(digest, None)
        elif digest not in address.failed:
            address.failed[digest] = _FailedPassword(now)
            if outcome is Outcome.WRONG:
                self._count_guess(host, address, now)
            else:
                address.errors.add(now)
        if address.waiting:
            self._clock.callLater(0, self._wake_one, address)

    def _count_guess(self, host: str, address: _Address, now: float) -> None:
        address.forget_old(now)
        address.guesses.append(now)
        if len(address.guesses) >= MOST_FAILURES:
            address.blocked_until = now + BLOCK
            self._log.warn(
                "Refusing logins from {address} for {seconds:g} s after {count} failures",
                address=address_key(host),
                seconds=BLOCK,
                count=MOST_FAILURES,
            )

    def _wake_one(self, address: _Address) -> None:
        """Wake one waiting check in each turn, so that a long queue does not block the reactor."""
        if not address.waiting:
            return
        digest, turn = address.waiting[0]
        if (admitted := self._admit(address, digest)) is not None:
            address.waiting.popleft()
            turn.callback(admitted)
            if not admitted:
                self._clock.callLater(0, self._wake_one, address)

    def _admit(self, address: _Address, digest: bytes) -> bool | None:
        """Whether a check may run. None means that it must wait for one that is under way."""
        now = self._clock.seconds()
        if now < address.blocked_until:
            return False
        address.forget_old(now)
        if failed := address.failed.get(digest):
            failed.last_tried = now
            address.failed.move_to_end(digest)
            if failed.repeats.level(now) >= _REPEATS_AT_ONCE:
                return False
        if address.checking + len(address.guesses) + address.errors.level(now) >= MOST_FAILURES:
            return None if address.checking else False
        if failed:
            failed.repeats.add(now)
        address.checking += 1
        return True

    def _forget_idle(self) -> None:
        now = self._clock.seconds()
        while self._addresses:
            key, oldest = next(iter(self._addresses.items()))
            oldest.forget_old(now)
            if not oldest.is_idle:
                return
            del self._addresses[key]
