"""A set that forgets."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from twisted.internet.interfaces import IDelayedCall, IReactorTime

T = TypeVar("T", bound=Hashable)


class ExpiringSet(Generic[T]):
    """A member leaves so many seconds after it was last added."""

    def __init__(
        self,
        clock: IReactorTime,
        seconds: float,
        on_expiry: Callable[[T], None] = lambda member: None,
    ) -> None:
        self._clock = clock
        self._seconds = seconds
        self._on_expiry = on_expiry
        self._timers: dict[T, IDelayedCall] = {}

    def __contains__(self, member: T) -> bool:
        return member in self._timers

    def __len__(self) -> int:
        return len(self._timers)

    def add(self, member: T) -> None:
        if member in self._timers:
            self._timers[member].reset(self._seconds)
        else:
            self._timers[member] = self._clock.callLater(self._seconds, self._expire, member)

    def _expire(self, member: T) -> None:
        del self._timers[member]
        self._on_expiry(member)
