"""Recent readings or alerts, and the streams that read them."""

from __future__ import annotations

from collections import deque
from typing import Generic, TypeVar

from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime

from .._protocol.errors import Disconnected, TimedOut, shown_as
from .._protocol.messages import Alert, Telemetry

BACKLOG = 100

T = TypeVar("T")


@shown_as(Disconnected)
class Closed(Disconnected):
    """The program closed the client itself."""


class Feed(Generic[T]):
    """One bounded backlog for all of a client's streams; each is only a position in it."""

    def __init__(self, clock: IReactorTime) -> None:
        self.clock = clock
        self.backlog: deque[tuple[float, T]] = deque(maxlen=BACKLOG)
        self.total = 0
        self.error: Exception | None = None
        self.has_streams = False
        self._waiting: list[Deferred[None]] = []

    def start_of_a_stream(self) -> int:
        """The first stream begins at the login, and each later one now."""
        position, self.has_streams = self.total if self.has_streams else 0, True
        return position

    def add(self, message: T) -> None:
        self.backlog.append((self.clock.seconds(), message))
        self.total += 1
        self._wake()

    def end(self, error: Exception) -> None:
        self.error = self.error or error
        self._wake()

    def when_changed(self) -> Deferred[None]:
        self._waiting = [each for each in self._waiting if not each.called]
        self._waiting.append(changed := Deferred[None]())
        return changed

    def _wake(self) -> None:
        waiting, self._waiting = self._waiting, []
        for changed in waiting:
            changed.callback(None)


class _Stream(Generic[T]):
    def __init__(
        self, feed: Feed[T], position: int, timeout: float | None, max_age: float | None
    ) -> None:
        self._feed = feed
        self._position = position
        self._timeout = timeout
        self._max_age = max_age

    def get(self) -> Deferred[T]:
        """The next one. Fails with Disconnected when there will be no more, or TimedOut."""
        return Deferred.fromCoroutine(self._get())

    def __aiter__(self) -> _Stream[T]:
        return self

    def __anext__(self) -> Deferred[T]:
        return Deferred.fromCoroutine(self._next())

    async def _next(self) -> T:
        try:
            return await self._get()
        except Closed:
            raise StopAsyncIteration from None

    async def _get(self) -> T:
        feed = self._feed
        while True:
            if unread := min(feed.total - self._position, len(feed.backlog)):
                self._position = feed.total - unread + 1
                arrived, message = feed.backlog[-unread]
                if self._max_age is None or feed.clock.seconds() - arrived <= self._max_age:
                    return message
            elif feed.error:
                raise feed.error
            else:
                await self._wait_for_change()

    async def _wait_for_change(self) -> None:
        changed = self._feed.when_changed()
        if self._timeout is not None:
            changed.addTimeout(self._timeout, self._feed.clock)
        try:
            await changed
        except defer.TimeoutError:
            raise TimedOut(f"no telemetry for {self._timeout:g} s") from None


class TelemetryStream(_Stream[Telemetry]):
    """Readings, for ``async for`` or one at a time. Made by ``Client.telemetry``."""


class AlertStream(_Stream[Alert]):
    """Alerts, for ``async for`` or one at a time. Made by ``Client.alerts``."""
