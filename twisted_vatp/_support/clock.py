"""Timers that go on when someone sets the machine's clock, and one that notices a stall.

The reactor's timers follow the wall clock. Its ``seconds`` belongs to the application, so we leave
that alone, and hand our own code a view of the reactor whose timers follow a monotonic clock.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from datetime import datetime, timezone
from functools import cache, partial
from time import monotonic
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IReactorThreads, IReactorTime
from zope.interface import implementer

from .timing import Timer
from .view import ReactorView

_STEP = 0.1  # A step of the wall clock is noticed if it is over so many seconds.
_LOOK_EVERY = 0.25


def steady(reactor: Any) -> Any:
    """The reactor with monotonic timers. A ``task.Clock`` is its own."""
    if isinstance(reactor, _SteadyReactor) or not IReactorThreads.providedBy(reactor):
        return reactor
    return _view_of(reactor)


def real(reactor: Any) -> Any:
    return reactor.real if isinstance(reactor, _SteadyReactor) else reactor


def wall_seconds(clock: IReactorTime) -> float:
    """Unix time, for timestamps only."""
    return float(real(clock).seconds())


def wall_time(clock: IReactorTime) -> datetime:
    return datetime.fromtimestamp(wall_seconds(clock), timezone.utc)


class Watchdog:
    """A watchdog calls ``on_stall`` once if the reactor has not run for over ``limit`` seconds.

    What is read after a stall may be as old as the stall is long. Either a timer or a read may
    come first then, so a reader calls ``check`` before it takes anything for new.
    """

    def __init__(self, clock: IReactorTime, limit: float, on_stall: Callable[[str], None]) -> None:
        self._clock = clock
        self._limit = limit
        self._on_stall = on_stall
        self._timer = Timer(clock)
        self._ticked: float | None = None

    def start(self) -> None:
        self._ticked = self._clock.seconds()
        self._timer.set(self._limit / 4, self._tick)

    def stop(self) -> None:
        self._ticked = None
        self._timer.cancel()

    def check(self) -> bool:
        """Return False if a stall has just been found."""
        if self._ticked is None or (gap := self._clock.seconds() - self._ticked) <= self._limit:
            return True
        self.stop()
        self._on_stall(f"this process stood still for {gap:.1f} s, so what has come is stale")
        return False

    def _tick(self) -> None:
        if self.check():
            self.start()


@cache
def _view_of(reactor: Any) -> _SteadyReactor:
    return _SteadyReactor(reactor)


@implementer(IReactorTime)
class _SteadyReactor(ReactorView):
    seconds = staticmethod(monotonic)

    def __init__(self, real: Any) -> None:
        super().__init__(real)
        # The thread starts only once the reactor runs, because twistd forks before that.
        real.callWhenRunning(self._start_watching, self._skew())

    def callLater(self, delay: float, callable: Any, *args: object, **kwargs: object) -> _Call:
        return _Call(self.real, delay, partial(callable, *args, **kwargs))

    def getDelayedCalls(self) -> list[_Call]:
        functions = (getattr(call, "func", None) for call in self.real.getDelayedCalls())
        return [function for function in functions if isinstance(function, _Call)]

    def _skew(self) -> float:
        return float(self.real.seconds()) - monotonic()

    def _start_watching(self, skew: float) -> None:
        stopped = threading.Event()
        self.real.addSystemEventTrigger("after", "shutdown", stopped.set)
        threading.Thread(target=self._watch, args=(skew, stopped), daemon=True).start()

    def _watch(self, skew: float, stopped: threading.Event) -> None:
        """Watch for a step of the clock. This runs in a thread, as a step back stops all timers."""
        while not stopped.wait(_LOOK_EVERY):
            before, skew = skew, self._skew()
            if abs(skew - before) > _STEP:
                self.real.callFromThread(self._reschedule)

    def _reschedule(self) -> None:
        for call in self.getDelayedCalls():
            call.delay(0)


@implementer(IDelayedCall)
class _Call:
    __slots__ = ("_call", "_due", "_function", "_reactor")

    def __init__(self, reactor: Any, delay: float, function: Callable[[], object]) -> None:
        self._reactor = reactor
        self._function = function
        self._due = monotonic() + delay
        self._call = reactor.callLater(delay, self)

    def __call__(self) -> None:
        if (left := self._due - monotonic()) > 0:  # The wall clock has stepped forward.
            self._call = self._reactor.callLater(left, self)
        else:
            function = self._function
            del self._function  # The function may refer back to this call.
            function()

    def getTime(self) -> float:
        return self._due

    def active(self) -> bool:
        return bool(self._call.active())

    def cancel(self) -> None:
        self._call.cancel()
        del self._function

    def delay(self, secondsLater: float) -> None:
        self.reset(self._due + secondsLater - monotonic())

    def reset(self, secondsFromNow: float) -> None:
        self._call.cancel()
        self._due = monotonic() + secondsFromNow
        self._call = self._reactor.callLater(max(0, secondsFromNow), self)
