"""The stream of server-sent events: history first, then each reading, and a pulse."""

from __future__ import annotations

import json
from collections import deque
from contextlib import suppress
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IPushProducer
from twisted.web import http
from zope.interface import implementer

from .._server.hub import Hub
from .._support.timing import Timer, sleep
from .._wire.messages import Action, Telemetry
from .._wire.readings import ReadingFitter
from .._wire.registry import dialect_names, get_dialect
from .request import Request

HISTORY = 360
PULSE = 1.0
_VIEWERS_PER_TURN = 256

Point = tuple[float, float, float, float | None, float | None]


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


class Events:
    def __init__(self, hub: Hub, interval: float) -> None:
        self.latest: Telemetry | None = None
        self._clock = hub.reactor
        self._hub = hub
        self._interval = interval
        self._dialects = [get_dialect(name) for name in dialect_names()]
        self._fitters = [ReadingFitter(dialect) for dialect in self._dialects]
        self._history: deque[Point] = deque(maxlen=HISTORY)
        self._unsent: deque[Point] = deque(maxlen=HISTORY)
        self._sending = False
        self._welcome: bytes | None = None
        self._viewers: set[_Viewer] = set()
        self._pulse = Timer(self._clock)
        hub.on_reading(self._publish)
        self.look()

    def look(self) -> None:
        """Show the present state without waiting for a tick, which a remote vehicle cannot do."""
        if not self._hub.vehicle_is_remote:
            Deferred.fromCoroutine(self._hub.poll()).addCallback(self._publish)

    def stream(self, request: Request) -> None:
        if request.method == b"HEAD":
            request.answer(b"", kind="text/event-stream")
            return
        host, _ = request.visitor()
        if not self._hub.budget.take_place(host):
            request.setHeader("retry-after", "10")
            request.answer(b"There is no room for another viewer.\n", http.SERVICE_UNAVAILABLE)
            return
        viewer = _Viewer(request)

        def leave(_: object) -> None:
            self._viewers.discard(viewer)
            self._hub.budget.leave_place(host)

        request.channel.stay()
        request.setHeader("content-type", "text/event-stream")
        request.setHeader("x-accel-buffering", "no")  # or nginx would hold the events back
        request.registerProducer(viewer, True)
        request.notifyFinish().addBoth(leave)
        if not (self._viewers and self._welcome):  # a crowd that comes at once shares one
            self._welcome = self._event("history", list(self._history))
        self._viewers.add(viewer)
        request.write(self._welcome)
        if not self._pulse.running:
            self._pulse.set(PULSE, self._send)

    def _publish(self, reading: object) -> None:
        if isinstance(reading, Telemetry):
            self.latest = reading
            now = round(self._clock.seconds(), 3)
            self._unsent.append(
                (now, reading.speed, reading.battery, reading.temperature, reading.heading)
            )
            self._send()

    def _send(self) -> None:
        if not self._sending:
            Deferred.fromCoroutine(self._sweep())

    async def _sweep(self) -> None:
        """In turns, so that others are served. What is read meanwhile goes out together next."""
        self._sending = True
        try:
            while True:
                points, self._welcome = list(self._unsent), None
                self._unsent.clear()
                self._history += points
                if not self._viewers:
                    return
                event = self._event("points", points)
                for number, viewer in enumerate(list(self._viewers), start=1):
                    if viewer in self._viewers:
                        viewer.request.write(event)
                    if number % _VIEWERS_PER_TURN == 0:
                        await sleep(self._clock, 0)
                if not self._unsent:
                    self._pulse.set(PULSE, self._send)
                    return
        finally:
            self._sending = False

    def _event(self, name: str, points: list[Point]) -> bytes:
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
        if not self._hub.vehicle_available:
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
