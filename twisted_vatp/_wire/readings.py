"""Writing a reading in a dialect that may want more values than the vehicle has."""

from __future__ import annotations

from contextlib import suppress

from attrs import asdict, evolve

from .abilities import SAMPLE_READING, read_all
from .interfaces import IDialect
from .messages import Telemetry

STRAIGHT, LEFT, RIGHT = "straight", "left", "right"


def as_received(dialect: IDialect, reading: Telemetry) -> Telemetry | None:
    """What is left of a reading after a trip through the dialect, if it survives."""
    with suppress(Exception):  # a plugin may be odd in any way
        (received,) = read_all(dialect, "server", dialect.server_codec().encode(reading))
        if isinstance(received, Telemetry):
            return received
    return None


def names_in(reading: Telemetry | None) -> list[str]:
    """The names of the values that a reading holds."""
    if reading is None:
        return []
    values = asdict(reading, recurse=False)
    extras = values.pop("extras") or ()
    return [name for name, value in values.items() if value is not None] + list(extras)


def stand_in(name: str) -> str:
    """What goes on the wire for a value that nobody knows, in words for a warning."""
    return "0.0" if name in ("temperature", "heading") else "a stand-in"


class ReadingFitter:
    """Gives a reading what one dialect cannot leave out."""

    def __init__(self, dialect: IDialect) -> None:
        no_temperature = as_received(dialect, evolve(SAMPLE_READING, temperature=None))
        no_heading = as_received(dialect, evolve(SAMPLE_READING, heading=None))
        always = {"speed", "battery", "heading", "timestamp"}
        self._needs = [name for name in names_in(no_temperature) if name not in always]
        # A codec that is older than readings with no heading may fail on one.
        if no_heading is None or no_heading.heading is not None:
            self._needs.append("heading")

    def fit(self, reading: Telemetry, last_turn: str = STRAIGHT) -> Telemetry:
        if reading.heading is None and "heading" in self._needs:
            reading = evolve(reading, heading=0)
        known: dict[str, str | bool] = {"turn": last_turn, "moving": bool(reading.speed)}
        if wanted := {name: value for name, value in known.items() if name in self._needs}:
            reading = evolve(reading, extras={**wanted, **(reading.extras or {})})
        return reading

    def made_up(self, reading: Telemetry) -> list[str]:
        """The values that go on the wire although nobody knows them."""
        known = {"turn", "moving", *names_in(reading)} if self._needs else ()
        return [name for name in self._needs if name not in known]
