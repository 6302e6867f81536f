"""A limit on guessed passwords per address."""

from __future__ import annotations

import hmac
import secrets
from collections import OrderedDict, deque

from attrs import Factory, define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from .._support.addresses import customer

MOST_FAILURES = 20
WINDOW = 60.0
BLOCK = 60.0
_MEMORY = 600.0  # longer than a client waits between two tries of a password that has changed

_log = Logger("twisted_vatp")


@define
class _Address:
    failures: list[float] = Factory(list)
    last_tried: dict[bytes, float] = Factory(dict)
    blocked_until: float = float("-inf")
    checking: int = 0
    waiting: deque[Deferred[bool]] = Factory(deque)


class Throttle:
    """Lets an address have only as many checks under way as it has failures left.

    The others wait, so that a crowd with good passwords all gets in, and a crowd of guesses gains
    nothing by arriving together.
    """

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        self._secret = secrets.token_bytes(32)
        self._addresses: OrderedDict[str, _Address] = OrderedDict()

    async def enter(self, host: str) -> bool:
        """Wait for a turn. False means blocked; after True, call ``leave``."""
        self._forget_idle()
        key = customer(host)
        address = self._addresses.setdefault(key, _Address())
        self._addresses.move_to_end(key)
        if not address.waiting and (admitted := self._admit(address)) is not None:
            return admitted
        address.waiting.append(turn := Deferred[bool]())
        return await turn

    def leave(self, host: str, wrong: object = None) -> None:
        """``wrong`` holds the credentials that failed, if any. Only new ones are a guess."""
        address = self._addresses[customer(host)]
        address.checking -= 1
        if wrong is not None and self._is_new(address, wrong):
            now = self._clock.seconds()
            address.failures.append(now)
            if self._recent_failures(address) >= MOST_FAILURES:
                address.blocked_until = now + BLOCK
                _log.warn(
                    "Refusing logins from {address} for {seconds:g} s after {count} failures",
                    address=customer(host),
                    seconds=BLOCK,
                    count=MOST_FAILURES,
                )
        if address.waiting:
            self._clock.callLater(0, self._wake_one, address)

    def _is_new(self, address: _Address, wrong: object) -> bool:
        digest = hmac.digest(self._secret, repr(wrong).encode(), "sha256")
        new = digest not in self._remembered(address)
        address.last_tried[digest] = self._clock.seconds()
        return new

    def _remembered(self, address: _Address) -> dict[bytes, float]:
        since = self._clock.seconds() - _MEMORY
        address.last_tried = {each: at for each, at in address.last_tried.items() if at > since}
        return address.last_tried

    def _wake_one(self, address: _Address) -> None:
        """One a turn, so that a long queue neither nests calls nor holds up the reactor."""
        if address.waiting and (admitted := self._admit(address)) is not None:
            address.waiting.popleft().callback(admitted)
            if not admitted:
                self._clock.callLater(0, self._wake_one, address)

    def _admit(self, address: _Address) -> bool | None:
        if self._clock.seconds() < address.blocked_until:
            return False
        if address.checking + self._recent_failures(address) >= MOST_FAILURES:
            return None
        address.checking += 1
        return True

    def _recent_failures(self, address: _Address) -> int:
        now = self._clock.seconds()
        address.failures = [time for time in address.failures if now < time + WINDOW]
        return len(address.failures)

    def _forget_idle(self) -> None:
        while self._addresses:
            key, oldest = next(iter(self._addresses.items()))
            if oldest.checking or oldest.waiting or self._remembered(oldest):
                return
            del self._addresses[key]
