"""``/metrics`` and ``/healthz``."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.registry import Collector
from twisted.web import http

from ..._protocol.messages import VEHICLE_REASONS, Reason, Role
from ..._protocol.registry import dialect_names
from ..hub import Hub
from .request import Request
from .state import PageState

_GAUGES = {
    "speed": ("vatp_vehicle_speed_kmh", "The vehicle's speed."),
    "battery": ("vatp_vehicle_battery_percent", "The battery's charge."),
    "temperature": ("vatp_vehicle_temperature_celsius", "The vehicle's temperature."),
    "heading": ("vatp_vehicle_heading_degrees", "The heading, clockwise from north."),
}


class _Collector(Collector):
    """The collector reads plain counts when asked, so that metrics cost the hot paths nothing."""

    def __init__(self, hub: Hub, state: PageState) -> None:
        self._hub = hub
        self._state = state

    def collect(self) -> Iterator[Metric]:
        stats, available = self._hub.stats, self._hub.vehicle_available
        yield GaugeMetricFamily("vatp_vehicle_up", "Whether the vehicle is in reach.", available)
        for field, (name, text) in _GAUGES.items():
            if available and (value := getattr(self._state.latest, field, None)) is not None:
                yield GaugeMetricFamily(name, text, value)
        yield self._connections()
        commands = CounterMetricFamily("vatp_commands", "Commands.", labels=["outcome"])
        for reason in (None, Reason.NOT_ADMIN, *VEHICLE_REASONS):
            commands.add_metric([reason.value if reason else "accepted"], stats.commands[reason])
        yield commands
        yield CounterMetricFamily("vatp_failed_logins", "Refused logins.", stats.failed_logins)
        yield CounterMetricFamily(
            "vatp_skipped_telemetry", "Readings not sent to slow readers.", stats.skipped
        )
        yield CounterMetricFamily(
            "vatp_skipped_payloads", "MQTT payloads that were bad or old.", stats.skipped_payloads
        )
        yield SummaryMetricFamily(
            "vatp_tick_duration_seconds",
            "Sweeps of all observers.",
            stats.ticks,
            stats.tick_seconds,
        )

    def _connections(self) -> Metric:
        counts = Counter((each.dialect.name, each.session.role) for each in self._hub.peers())
        gauge = GaugeMetricFamily("vatp_connections", "Connections.", labels=["dialect", "role"])
        for name in dialect_names():
            for role in Role:
                gauge.add_metric([name, role.value], counts[name, role])
        return gauge


class Metrics:
    def __init__(self, hub: Hub, state: PageState) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_Collector(hub, state))

    def report(self, request: Request) -> None:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        request.answer(generate_latest(self._registry), kind=kind)


def health(hub: Hub, request: Request) -> None:
    if not hub.vehicle_available:
        request.answer(b"the upstream is away\n", http.SERVICE_UNAVAILABLE)
    elif hub.overdue:
        request.answer(b"readings are overdue\n", http.SERVICE_UNAVAILABLE)
    else:
        request.answer(b"ok\n")
