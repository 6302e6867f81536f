"""Small things that are done with a clock."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Generator
from typing import Any, TypeGuard, TypeVar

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


def is_pending(result: object) -> TypeGuard[Awaitable[Any]]:
    """Whether a result is awaitable. This is much cheaper than ``isinstance`` with an ABC."""
    return hasattr(result, "__await__")


async def settled(result: Any) -> Any:
    """The result, once it is there."""
    return await result if is_pending(result) else result


def as_deferred(awaitable: Awaitable[T]) -> Deferred[T]:
    async def wait() -> T:
        return await awaitable

    return Deferred.fromCoroutine(wait())


async def in_turns(clock: IReactorTime, steps: Generator[None, None, T], per_turn: int) -> T:
    """Run a generator to its result, and let others run after each so many steps."""
    while True:
        try:
            for _ in range(per_turn):
                next(steps)
        except StopIteration as stop:
            result: T = stop.value
            return result
        await sleep(clock, 0)
