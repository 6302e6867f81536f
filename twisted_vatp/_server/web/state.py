"""What the page polls for: the vehicle's status, and the readings that it does not have yet.

No response is held open. A browser has six connections for all its tabs, and proxies buffer.
"""

from __future__ import annotations

import json
import secrets
from collections import deque
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from statistics import median

from attrs import evolve
from twisted.internet.defer import Deferred
from twisted.web import http

from ..._protocol.messages import Action, Telemetry
from ..._protocol.readings import ReadingFitter, plain_number
from ..._protocol.registry import dialect_names, get_dialect
from ..hub import Hub
from .request import JSON, Request
from .viewers import VIEWER_TIMEOUT, Viewers

HISTORY = 360
_JITTER = 2.0  # A reading may be so many seconds late, and still be none that was missed.
_OVERTAKEN = 0.05  # A remote vehicle's reading may come so many seconds after a later reply.

Point = tuple[float, float | None, float | None, float | None, float | None, bool]
"""The time, the reading's four values, and whether readings are missing before it."""


class PageState:
    def __init__(self, hub: Hub, interval: float, top_speed: float | None) -> None:
        self.latest: Telemetry | None = None
        self._clock = hub.reactor
        self._hub = hub
        self._interval = interval
        self._top_speed = top_speed
        self._gaps: deque[float] = deque(maxlen=9)
        self._losses = 0
        self._dialects = [get_dialect(name) for name in dialect_names()]
        self._fitters = [ReadingFitter(dialect) for dialect in self._dialects]
        self._viewers = Viewers(hub)
        self._history: deque[Point] = deque(maxlen=HISTORY)
        self._count = 0
        self._run = secrets.token_hex(4)  # A page's count means nothing after a restart.
        self._body = lru_cache(HISTORY)(self._encode)  # A crowd shares a few answers.
        hub.on_reading(self._record)
        self._refresh()

    def driven(self) -> float:
        """Note that a command has run. Its result outdates the readings up to the time returned."""
        self._refresh()
        now: float = self._clock.seconds()
        return round(now + _OVERTAKEN if self._hub.remote else now, 3)

    def _refresh(self) -> None:
        """Show the present state without waiting for a tick, which a remote vehicle cannot do."""
        if not self._hub.remote:
            Deferred.fromCoroutine(self._hub.poll()).addCallback(self._record)

    def report(self, request: Request) -> None:
        host, _ = request.client_address()
        if self._viewers.admit(host, request.argument("tab")):
            missed = self._missed(request.argument("run"), request.argument("count"))
            body = self._body(
                missed, self._status(), self._viewers.wait, (*self._hub.driver.actions(),)
            )
            request.answer(body, kind=JSON)
        else:
            request.setHeader("retry-after", str(VIEWER_TIMEOUT))
            request.answer(b'{"status":"full"}', http.SERVICE_UNAVAILABLE, JSON)

    def _record(self, reading: object) -> None:
        if isinstance(reading, Telemetry) and (reading := _with_plain_numbers(reading)):
            self.latest = reading
            now = round(self._clock.seconds(), 3)
            values = reading.speed, reading.battery, reading.temperature, reading.heading
            self._history.append((now, *values, self._ends_an_outage(now)))
            self._count += 1
            self._body.cache_clear()

    def _ends_an_outage(self, now: float) -> bool:
        """A remote vehicle sets its own pace, whatever interval we were told to expect."""
        gap, usual = now - self._history[-1][0] if self._history else 0, self._interval
        if remote := self._hub.remote:
            losses, self._losses = self._losses, remote.losses
            if losses != remote.losses:
                return True
            usual = median(self._gaps or [usual])
            self._gaps.extend([gap] if self._history else [])
        return gap > 1.5 * usual + _JITTER

    def _missed(self, run: str, count: str) -> int:
        """Count the readings in the history that are new to a page."""
        with suppress(ValueError):
            if run == self._run and 0 <= (missed := self._count - int(count)) <= HISTORY:
                return min(missed, len(self._history))
        return len(self._history)

    def _status(self) -> str:
        remote = self._hub.remote
        if remote and not (remote.available or remote.awaited):
            return "away"
        if not self._history or (remote and self._losses != remote.losses):
            return "waiting"
        age = self._clock.seconds() - self._history[-1][0]
        return "stale" if age > 2 * self._interval + _JITTER else "live"

    def _encode(self, missed: int, status: str, wait: float, actions: tuple[Action, ...]) -> bytes:
        data = {
            "run": self._run,
            "count": self._count,
            "status": status,
            "wait": wait,
            "actions": [action.value for action in actions],
            "keep": len(self._history),
            "points": list(self._history)[-missed:] if missed else [],
        }
        if missed and self.latest:
            data |= {"spellings": self._spellings(self.latest), "extras": _extras(self.latest)}
            data |= {"top": self._top_speed, "warning": self._hub.battery_warning(self.latest)}
        return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()

    def _spellings(self, reading: Telemetry) -> dict[str, str]:
        spellings = {}
        for dialect, fitter in zip(self._dialects, self._fitters, strict=True):
            with suppress(Exception):  # One faulty plugin must not cost the page its readings.
                data = dialect.server_codec().encode(
                    fitter.fit(reading, self._hub.driver.last_turn)
                )
                spellings[dialect.name] = data.decode(errors="replace").strip("\0\r\n ")
        return spellings


def _extras(reading: Telemetry) -> dict[str, str]:
    return {str(name): shown(value) for name, value in (reading.extras or {}).items()}


def shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    is_plain = isinstance(value, float) and 1e-15 < abs(value) < 1e15
    return f"{Decimal(f'{value:.15g}'):f}" if is_plain else str(value)


def _with_plain_numbers(reading: Telemetry) -> Telemetry | None:
    """Return the reading as JSON can hold it, or None if its speed or battery is nonsense."""
    speed, battery = plain_number(reading.speed), plain_number(reading.battery)
    if (speed is None, battery is None) != (reading.speed is None, reading.battery is None):
        return None
    temperature, heading = plain_number(reading.temperature), plain_number(reading.heading)
    return evolve(reading, speed=speed, battery=battery, temperature=temperature, heading=heading)
