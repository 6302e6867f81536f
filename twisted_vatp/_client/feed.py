"""Recent readings, and the streams that read them."""

from __future__ import annotations

from collections import deque

from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime

from .._protocol.errors import Disconnected, TimedOut, shown_as
from .._protocol.messages import Telemetry

BACKLOG = 100


@shown_as(Disconnected)
class Closed(Disconnected):
    """The program closed the client itself."""


class Feed:
    """One bounded backlog for all of a client's streams; each is only a position in it."""

    def __init__(self, clock: IReactorTime) -> None:
        self.clock = clock
        self.backlog: deque[tuple[float, Telemetry]] = deque(maxlen=BACKLOG)
        self.total = 0
        self.error: Exception | None = None
        self._waiting: list[Deferred[None]] = []

    def add(self, reading: Telemetry) -> None:
        self.backlog.append((self.clock.seconds(), reading))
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


class TelemetryStream:
    """Readings, for ``async for`` or one at a time. Made by ``Client.telemetry``."""

    def __init__(
        self, feed: Feed, position: int, timeout: float | None, max_age: float | None
    ) -> None:
        self._feed = feed
        self._position = position
        self._timeout = timeout
        self._max_age = max_age

    def get(self) -> Deferred[Telemetry]:
        """The next reading. Fails with Disconnected when there will be no more, or TimedOut."""
        return Deferred.fromCoroutine(self._get())

    def __aiter__(self) -> TelemetryStream:
        return self

    def __anext__(self) -> Deferred[Telemetry]:
        return Deferred.fromCoroutine(self._next())

    async def _next(self) -> Telemetry:
        try:
            return await self._get()
        except Closed:
            raise StopAsyncIteration from None

    async def _get(self) -> Telemetry:
        feed = self._feed
        while True:
            if unread := min(feed.total - self._position, len(feed.backlog)):
                self._position = feed.total - unread + 1
                arrived, reading = feed.backlog[-unread]
                if self._max_age is None or feed.clock.seconds() - arrived <= self._max_age:
                    return reading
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
