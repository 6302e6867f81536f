"""One message of each sort, to try a dialect with."""

from __future__ import annotations

from datetime import datetime, timezone

from . import messages as m

SAMPLE_READING = m.Telemetry(36.0, 80, 20.0, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
FULL_READING = m.Telemetry(100.0, 100, 25.0, 270, SAMPLE_READING.timestamp)
"""The widest values that the simulation reaches in its first minutes."""
SAMPLE_TOKEN = "0123456789abcdef" * 2
SAMPLE_REQUESTS: list[m.Request] = [
    *(m.Login("ana", "1234", role) for role in m.Role),
    m.TokenLogin(SAMPLE_TOKEN, m.Role.ADMIN),
    m.Observe("ana"),
    m.Logout(),
    m.AskRole(),
    m.Step(),
    m.Hello("ana"),
    m.Subscribe(),
    m.Unsubscribe(),
    m.Poll(),
    *map(m.Command, m.Action),
    m.ListUsers(),
    m.Ping(),
    m.Quit(),
]
