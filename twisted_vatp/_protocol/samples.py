"""One message of each sort, to try a dialect with."""

from __future__ import annotations

from datetime import datetime, timezone

from . import messages as m

SAMPLE_READING = m.Telemetry(36.0, 80, 20.0, 90, datetime(2025, 1, 1, tzinfo=timezone.utc))
FULL_READING = m.Telemetry(100.0, 100, 25.0, 270, SAMPLE_READING.timestamp)
"""The widest values that the simulation reaches in its first minutes."""
SAMPLE_TOKEN = "0123456789abcdef" * 2
SAMPLE_TEXTS = {
    "user": "ana",
    "password": "1234",
    "token": SAMPLE_TOKEN,
    "name": "ana",
    "server": "twisted-vatp",
}


def sample_text(dialect: object, name: str) -> str:
    """A text for the field of that name. A table chooses one that fits its own pattern."""
    return str(getattr(dialect, "sample_texts", SAMPLE_TEXTS)[name])


def sample_login(dialect: object, role: m.Role | None = m.Role.ADMIN) -> m.Login:
    return m.Login(sample_text(dialect, "user"), sample_text(dialect, "password"), role)


def sample_requests(dialect: object) -> list[m.Request]:
    name = sample_text(dialect, "name")
    return [
        *(sample_login(dialect, role) for role in m.Role),
        m.TokenLogin(sample_text(dialect, "token"), m.Role.ADMIN),
        m.Observe(name),
        m.Logout(),
        m.AskRole(),
        m.Step(),
        m.Hello(name),
        m.Subscribe(),
        m.Unsubscribe(),
        m.Poll(),
        *map(m.Command, m.Action),
        m.ListUsers(),
        m.Ping(),
        m.Quit(),
    ]
