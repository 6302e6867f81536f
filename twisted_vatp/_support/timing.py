"""Small things that are done with a clock."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.task import deferLater

T = TypeVar("T")


class Timer:
    """At most one delayed call: setting it again replaces the last."""

    __slots__ = ("_call", "_clock")

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        self._call: IDelayedCall | None = None

    @property
    def running(self) -> bool:
        return self._call is not None and self._call.active()

    def set(self, seconds: float, function: Callable[..., object], *args: object) -> None:
        self.cancel()
        self._call = self._clock.callLater(seconds, function, *args)

    def cancel(self) -> None:
        if self._call is not None and self._call.active():
            self._call.cancel()
        self._call = None


def sleep(clock: IReactorTime, seconds: float) -> Deferred[None]:
    return deferLater(clock, seconds)


def as_deferred(awaitable: Awaitable[T]) -> Deferred[T]:
    async def wait() -> T:
        return await awaitable

    return Deferred.fromCoroutine(wait())
