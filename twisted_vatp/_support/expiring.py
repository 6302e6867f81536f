"""A set that forgets."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from twisted.internet.interfaces import IReactorTime

from .timing import Timer

T = TypeVar("T", bound=Hashable)


class ExpiringSet(Generic[T]):
    """A member leaves so many seconds after it was last added. One timer serves them all."""

    def __init__(
        self,
        clock: IReactorTime,
        seconds: float,
        on_expiry: Callable[[T], None] = lambda member: None,
    ) -> None:
        self._clock = clock
        self._seconds = seconds
        self._on_expiry = on_expiry
        self._deadlines: OrderedDict[T, float] = OrderedDict()
        self._timer = Timer(clock)

    def __contains__(self, member: T) -> bool:
        return member in self._deadlines

    def __len__(self) -> int:
        return len(self._deadlines)

    def add(self, member: T) -> None:
        if not self._deadlines:
            self._timer.set(self._seconds, self._expire)
        self._deadlines[member] = self._clock.seconds() + self._seconds
        self._deadlines.move_to_end(member)

    def discard(self, member: T) -> None:
        if self._deadlines.pop(member, None) is not None and not self._deadlines:
            self._timer.cancel()

    def _expire(self) -> None:
        """One member goes in each turn, so that a crowd does not block the reactor."""
        member, deadline = next(iter(self._deadlines.items()))
        left = deadline - self._clock.seconds()
        self._timer.set(max(0, left), self._expire)
        if left <= 0:
            self.discard(member)
            self._on_expiry(member)
