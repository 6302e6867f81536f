"""What the page polls for: the vehicle's status, and the readings that it does not have yet.

No response is held open. A browser has six connections for all its tabs, and proxies buffer.
"""

from __future__ import annotations

import json
import secrets
from collections import Counter, deque
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from attrs import evolve
from twisted.internet.defer import Deferred
from twisted.web import http

from ..._protocol.messages import Action, Telemetry
from ..._protocol.readings import ReadingFitter, plain_number
from ..._protocol.registry import dialect_names, get_dialect
from ..._support.addresses import NO_HOST, address_key
from ..._support.expiring import ExpiringSet
from ..hub import Hub
from .request import JSON, Request

HISTORY = 360
VIEWER_TIMEOUT = 10
_POLLS_PER_SECOND = 500  # All viewers together poll this often, until they reach the longest wait.
_SHORTEST_WAIT = 0.5
_LONGEST_WAIT = 4.0

Point = tuple[float, float | None, float | None, float | None, float | None]


class Viewers:
    """A viewer is a browser tab. It has a place in the budget for as long as it polls."""

    def __init__(self, hub: Hub) -> None:
        self._budget = hub.budget
        self._present: ExpiringSet[tuple[str, str]] = ExpiringSet(
            hub.reactor, VIEWER_TIMEOUT, self._leave
        )
        self._by_address: Counter[str] = Counter()

    def admit(self, host: str, tab: str) -> bool:
        viewer = host, tab[:32]
        if viewer not in self._present:
            if not (self._has_room_for(host) and self._budget.take_place(host)):
                return False
            self._by_address[address_key(host)] += 1
        self._present.add(viewer)
        return True

    def _has_room_for(self, host: str) -> bool:
        """An address must leave as many places free as it holds, since a tab's id costs nothing.

        A fixed limit would be too low for a school behind one address, or too high to protect.
        """
        held = 0 if host == NO_HOST else self._by_address[address_key(host)]
        return held < self._budget.places - len(self._present)

    def _leave(self, viewer: tuple[str, str]) -> None:
        host, _ = viewer
        self._budget.leave_place(host)
        self._by_address[key := address_key(host)] -= 1
        if not self._by_address[key]:
            del self._by_address[key]

    @property
    def wait(self) -> float:
        """The seconds between polls. They grow with a crowd, to leave time for other clients."""
        wait = round(len(self._present) / _POLLS_PER_SECOND, 1)
        return min(max(_SHORTEST_WAIT, wait), _LONGEST_WAIT)


class PageState:
    def __init__(self, hub: Hub, interval: float) -> None:
        self.latest: Telemetry | None = None
        self._clock = hub.reactor
        self._hub = hub
        self._interval = interval
        self._dialects = [get_dialect(name) for name in dialect_names()]
        self._fitters = [ReadingFitter(dialect) for dialect in self._dialects]
        self._viewers = Viewers(hub)
        self._history: deque[Point] = deque(maxlen=HISTORY)
        self._count = 0
        self._run = secrets.token_hex(4)  # A page's count means nothing after a restart.
        self._body = lru_cache(HISTORY)(self._encode)  # A crowd shares a few answers.
        hub.on_reading(self._record)
        self.refresh()

    def refresh(self) -> None:
        """Show the present state without waiting for a tick, which a remote vehicle cannot do."""
        if not self._hub.vehicle_is_remote:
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
            self._history.append(
                (now, reading.speed, reading.battery, reading.temperature, reading.heading)
            )
            self._count += 1
            self._body.cache_clear()

    def _missed(self, run: str, count: str) -> int:
        """Count the readings in the history that are new to a page."""
        with suppress(ValueError):
            if run == self._run and 0 <= (missed := self._count - int(count)) <= HISTORY:
                return min(missed, len(self._history))
        return len(self._history)

    def _status(self) -> str:
        if not self._hub.vehicle_available:
            return "away"
        if not self._history:
            return "waiting"
        age = self._clock.seconds() - self._history[-1][0]
        return "stale" if age > 2 * self._interval + 2 else "live"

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
        if missed:
            data |= {"spellings": self._spellings(), "extras": self._extras()}
        return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()

    def _spellings(self) -> dict[str, str]:
        assert self.latest is not None
        spellings = {}
        for dialect, fitter in zip(self._dialects, self._fitters, strict=True):
            with suppress(Exception):  # One faulty plugin must not cost the page its readings.
                data = dialect.server_codec().encode(
                    fitter.fit(self.latest, self._hub.driver.last_turn)
                )
                spellings[dialect.name] = data.decode(errors="replace").strip("\0\r\n ")
        return spellings

    def _extras(self) -> dict[str, str]:
        extras = self.latest.extras if self.latest else None
        return {str(name): shown(value) for name, value in (extras or {}).items()}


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
