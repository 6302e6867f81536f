"""Timers that go on when someone sets the machine's clock.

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

from .view import ReactorView

_STEP = 0.1  # seconds; the smallest that is noticed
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


@cache
def _view_of(reactor: Any) -> _SteadyReactor:
    return _SteadyReactor(reactor)


@implementer(IReactorTime)
class _SteadyReactor(ReactorView):
    def __init__(self, real: Any) -> None:
        super().__init__(real)
        real.callWhenRunning(self._start_watching, self._skew())  # twistd forks before that

    def seconds(self) -> float:
        return monotonic()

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
        """In a thread, since after a step back no timer would wake the reactor."""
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
        if (left := self._due - monotonic()) > 0:  # the wall clock has stepped forward
            self._call = self._reactor.callLater(left, self)
        else:
            function = self._function
            del self._function  # it may point back at us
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
