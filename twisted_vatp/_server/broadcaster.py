"""The one LoopingCall: read the vehicle, encode once per dialect, send to every observer."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol

from attrs import evolve
from twisted.internet.defer import CancelledError, Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import LoopingCall
from twisted.logger import Logger

from .._protocol.abilities import abilities
from .._protocol.interfaces import IDialect, IVehicle
from .._protocol.messages import Telemetry
from .._protocol.readings import STRAIGHT, ReadingFitter, stand_in
from .._support.awaitables import from_application
from .._support.clock import wall_time
from .._support.logs import default_log
from .._support.outage import Outage
from .._support.timing import sleep
from .stats import Stats

VEHICLE_TIMEOUT = 30.0
_OBSERVERS_PER_TURN = 512
_RETRY_DELAY = 1.0
_GRACE = 2.0


class Observer(Protocol):
    """A receiver of readings. It is small, since a sweep's own cost is mostly cache misses."""

    def offer(self, telemetry: bytes) -> bool:
        """Send a reading, or return False if it was skipped."""


class _ObserverGroup:
    """The observers of one dialect. Several connections may share one, as with a UDP port."""

    def __init__(self, dialect: IDialect, log: Logger) -> None:
        self._observers: dict[Observer, int] = {}
        self._batches: list[list[Observer]] | None = None
        self.dialect = dialect
        self.has_readings = abilities(dialect).has_readings
        self.fitters = {polled: ReadingFitter(dialect, polled=polled) for polled in (False, True)}
        self._codec = dialect.server_codec()
        self._outage = Outage(f"Writing telemetry in {dialect.name}", log)

    def add(self, observer: Observer) -> None:
        self._observers[observer] = self._observers.get(observer, 0) + 1
        self._batches = None

    def discard(self, observer: Observer) -> None:
        if self._observers.get(observer, 0) > 1:
            self._observers[observer] -= 1
        else:
            self._observers.pop(observer, None)
        self._batches = None

    def batches(self) -> list[list[Observer]]:
        """Return the observers in batches, which are cached since a copy touches each of them."""
        if self._batches is None:
            everyone = list(self._observers)
            firsts = range(0, len(everyone), _OBSERVERS_PER_TURN)
            self._batches = [everyone[first : first + _OBSERVERS_PER_TURN] for first in firsts]
        return self._batches

    def encode(self, reading: Telemetry) -> bytes | None:
        try:
            data = self._codec.encode(reading)
        except Exception as error:
            self._outage.failed(error)
            return None
        self._outage.worked()
        return data


class Broadcaster:
    """With an interval of 0 the vehicle sets the pace: it is asked again as soon as it answers."""

    def __init__(
        self,
        clock: IReactorTime,
        vehicle: IVehicle,
        interval: float,
        stats: Stats,
        last_turn: Callable[[], str] = lambda: STRAIGHT,
        log: Logger = default_log,
    ) -> None:
        self._log = log
        self._last_turn = last_turn
        self._latest: Telemetry | None = None
        self.listeners: list[Callable[[Telemetry], None]] = []
        self._clock = clock
        self._vehicle = vehicle
        self._interval = interval
        self._stats = stats
        self._groups: dict[int, _ObserverGroup] = {}
        self._delivering = Outage("Delivering telemetry to an observer", log)
        self._reading = Outage("Reading the vehicle", log)
        self._made_up: set[str] = set()
        self._loop = LoopingCall(self._begin_tick)
        self._loop.clock = clock
        self._tick: Deferred[None] = succeed(None)
        self._swept_at = clock.seconds()

    @property
    def overdue(self) -> bool:
        """Whether two readings in a row have failed to go out. A slow vehicle sets its own pace."""
        return 0 < self._interval < (self._clock.seconds() - self._swept_at - _GRACE) / 2

    def start(self) -> None:
        self._swept_at = self._clock.seconds()
        self._loop.start(self._interval, now=False)

    def stop(self) -> None:
        if self._loop.running:
            self._loop.stop()
            self._tick.cancel()

    def add(self, dialect: IDialect, observer: Observer) -> None:
        self._group(dialect).add(observer)

    def discard(self, dialect: IDialect, observer: Observer) -> None:
        self._group(dialect).discard(observer)

    def _group(self, dialect: IDialect) -> _ObserverGroup:
        key = id(dialect)  # A dialect need not be hashable.
        if key not in self._groups:
            self._groups[key] = _ObserverGroup(dialect, self._log)
        return self._groups[key]

    async def poll(self) -> Telemetry | None:
        """Read the vehicle now, or return its latest reading if it sets the pace."""
        return await self._read() if self._interval else self._latest

    def fit(self, dialect: IDialect, reading: Telemetry, *, polled: bool = False) -> Telemetry:
        fitter = self._group(dialect).fitters[polled]
        for name in fitter.made_up(reading):
            if name not in self._made_up:
                self._made_up.add(name)
                self._log.warn(
                    "The vehicle reports no {name}; dialects that need one get {value}",
                    name=name,
                    value=stand_in(name),
                )
        return fitter.fit(reading, self._last_turn())

    def _begin_tick(self) -> Deferred[None]:
        # LoopingCall waits for this, and so skips the ticks that a long sweep overruns.
        self._tick = Deferred.fromCoroutine(self._run_tick())
        return self._tick

    async def _run_tick(self) -> None:
        with suppress(CancelledError):
            self._latest = reading = await self._read()
            if reading:
                await self._sweep(reading)
            elif self._loop.running and not self._interval:
                await sleep(self._clock, _RETRY_DELAY)

    async def _read(self) -> Telemetry | None:
        try:
            reading = self._vehicle.read()
            if isinstance(reading, Awaitable):
                pending = from_application(reading)
                if self._interval:
                    pending.addTimeout(VEHICLE_TIMEOUT, self._clock)
                reading = await pending
            if not (reading is None or hasattr(reading, "timestamp")):
                raise TypeError("read must return None or Telemetry")
            if reading is not None and reading.timestamp is None:
                reading = evolve(reading, timestamp=wall_time(self._clock))
        except Exception as error:
            if self._loop.running:
                self._reading.failed(error, traceback=True)
            return None
        self._reading.worked()
        return reading

    async def _sweep(self, reading: Telemetry) -> None:
        began = self._clock.seconds()
        for listener in self.listeners:
            try:
                listener(reading)
            except Exception as error:
                self._delivering.failed(error, traceback=True)
        for group in list(self._groups.values()):
            batches = group.batches()
            if (
                batches
                and group.has_readings
                and (data := group.encode(self.fit(group.dialect, reading)))
            ):
                for batch in batches:
                    self._deliver(data, batch)
                    await sleep(self._clock, 0)  # Commands are served between two batches.
        self._stats.ticks += 1
        self._swept_at = self._clock.seconds()
        self._stats.tick_seconds += self._swept_at - began

    def _deliver(self, data: bytes, observers: list[Observer]) -> None:
        for observer in observers:
            try:
                if not observer.offer(data):
                    self._stats.skipped += 1
            except Exception as error:
                self._delivering.failed(error, traceback=True)
