"""The stream of server-sent events: history first, then each reading, and a pulse."""

from __future__ import annotations

import json
from collections import deque
from contextlib import suppress
from typing import Any

from twisted.internet.interfaces import IPushProducer
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET
from zope.interface import implementer

from .._server.hub import Hub
from .._support.timing import Timer
from .._vehicles.simulation import SimulatedVehicle
from .._vehicles.upstream import Upstream
from .._wire.messages import Action, Telemetry
from .._wire.readings import ReadingFitter
from .._wire.registry import dialect_names, get_dialect

HISTORY = 360
PULSE = 1.0


@implementer(IPushProducer)
class _Viewer:
    """One that falls behind is dropped: its browser reconnects, and gets the history anew."""

    def __init__(self, request: Any) -> None:
        self.request = request

    def pauseProducing(self) -> None:
        self.request.transport.abortConnection()

    def resumeProducing(self) -> None:
        """Nothing was held back."""

    def stopProducing(self) -> None:
        """The request's notifyFinish tells of this."""


class Events(Resource):
    isLeaf = True

    def __init__(self, hub: Hub, vehicle: Upstream | SimulatedVehicle, interval: float) -> None:
        super().__init__()
        self.latest: Telemetry | None = None
        self._clock = hub.reactor
        self._hub = hub
        self._vehicle = vehicle
        self._interval = interval
        self._dialects = [get_dialect(name) for name in dialect_names()]
        self._fitters = [ReadingFitter(dialect) for dialect in self._dialects]
        self._history: deque[tuple[float, float, float, float | None, float | None]] = deque(
            maxlen=HISTORY
        )
        self._viewers: set[_Viewer] = set()
        self._pulse = Timer(self._clock)
        hub.on_reading(self._publish)
        self.look()

    @property
    def available(self) -> bool:
        return self._hub.vehicle_available

    def look(self) -> None:
        """Show the present state without waiting for a tick, which only the simulation allows."""
        if isinstance(self._vehicle, SimulatedVehicle):
            self._publish(self._vehicle.read())

    def render_GET(self, request: Any) -> int:
        request.setHeader(b"content-type", b"text/event-stream")
        request.setHeader(b"x-accel-buffering", b"no")  # or nginx would hold the events back
        viewer = _Viewer(request)
        request.registerProducer(viewer, True)
        request.notifyFinish().addBoth(lambda _: self._viewers.discard(viewer))
        self._viewers.add(viewer)
        request.write(self._event("history", list(self._history)))
        if not self._pulse.running:
            self._pulse.set(PULSE, self._beat)
        return NOT_DONE_YET

    def render_HEAD(self, request: Any) -> bytes:
        return b""

    def _publish(self, reading: Telemetry) -> None:
        self.latest = reading
        now = round(self._clock.seconds(), 3)
        point = (now, reading.speed, reading.battery, reading.temperature, reading.heading)
        self._history.append(point)
        self._send("points", [point])

    def _beat(self) -> None:
        if self._viewers:
            self._pulse.set(PULSE, self._beat)
            self._send("points", [])

    def _send(self, name: str, points: list[Any]) -> None:
        if self._viewers:
            event = self._event(name, points)
            for viewer in list(self._viewers):
                viewer.request.write(event)

    def _event(self, name: str, points: list[Any]) -> bytes:
        age = self._clock.seconds() - self._history[-1][0] if self._history else None
        data = {
            "points": points,
            "age": age,
            "status": self._status(age),
            "keep": HISTORY,
            "stops": self._hub.takes(Action.STOP),
        }
        if points:
            data |= {"spellings": self._spellings(), "extras": self._extras()}
        return f"event: {name}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode()

    def _status(self, age: float | None) -> str:
        if not self.available:
            return "away"
        if age is None:
            return "waiting"
        return "stale" if age > 2 * self._interval + 2 else "live"

    def _spellings(self) -> dict[str, str]:
        assert self.latest is not None
        spellings = {}
        for dialect, fitter in zip(self._dialects, self._fitters, strict=True):
            with suppress(Exception):  # one odd plugin must not cost the page its readings
                data = dialect.server_codec().encode(fitter.fit(self.latest, self._hub.last_turn))
                spellings[dialect.name] = data.decode(errors="replace").strip("\0\r\n ")
        return spellings

    def _extras(self) -> dict[str, str]:
        extras = self.latest.extras if self.latest else None
        return {str(name): str(value) for name, value in (extras or {}).items()}
