"""Writing a reading in a dialect that may want more values than the vehicle has."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from attrs import asdict, evolve

from .abilities import abilities, codecs_after
from .decoder import read_all
from .interfaces import IDialect
from .messages import Alert, Poll, Telemetry, readings_with_no_heading_given
from .samples import SAMPLE_READING

STRAIGHT, LEFT, RIGHT = "straight", "left", "right"

RANGES: dict[str, tuple[float, float]] = {
    "speed": (0, 90_000),
    "battery": (0, 100),
    "temperature": (-274, 10_000),
    "heading": (0, 360),
}
"""The values that a reading may have, wherever it comes from."""


def as_received(dialect: IDialect, reading: Telemetry, *, polled: bool = False) -> Telemetry | None:
    """What is left of a reading after a trip through the dialect, if it survives."""
    with suppress(Exception):  # A plugin may fail in any way.
        if codecs := codecs_after(dialect, Poll() if polled else None):
            (received,) = read_all(dialect, "server", codecs[1].encode(reading))
            if isinstance(received, Telemetry):
                return received
    return None


def plain_number(value: Any) -> float | None:
    """Return a vehicle's value as an int or a float, or None if no client could read it."""
    try:
        if -1e9 < value < 1e9:
            return value if type(value) is int else float(value)
    except Exception:  # The value is an application's, and may be of any type.
        pass
    return None


def names_in(reading: Telemetry | Alert | None) -> list[str]:
    """The names of the values that a reading holds."""
    if reading is None:
        return []
    values = asdict(reading, recurse=False)
    extras = values.pop("extras") or ()
    return [name for name, value in values.items() if value is not None] + list(extras)


def stand_in(name: str) -> str:
    """What goes on the wire for a value that nobody knows, in words for a warning."""
    return "0.0" if name in RANGES else "a stand-in or nothing"


class ReadingFitter:
    """Gives a reading what one dialect cannot leave out."""

    def __init__(self, dialect: IDialect, *, polled: bool = False) -> None:
        def trip(**changes: Any) -> Telemetry | None:
            return as_received(dialect, evolve(SAMPLE_READING, **changes), polled=polled)

        always = {"speed", "battery", "heading", "timestamp"}
        self._needs = [name for name in names_in(trip(temperature=None)) if name not in always]
        # A table leaves these out of its pairs, but whoever wrote it expects them.
        self._needs += [n for n in getattr(dialect, "own_fields", ()) if n not in self._needs]
        # We always know these two, so a dialect gets them even if it could leave them out.
        carried = names_in(trip(extras={"turn": LEFT, "moving": True}))
        self._needs += [name for name in ("turn", "moving") if name in carried]
        # A codec that is older than absent values may fail on one. If it reads a reading with no
        # heading only thanks to Telemetry's default, then its peers on an earlier release cannot.
        self._zeros = []
        for name in ("speed", "battery", "heading") if abilities(dialect).has_readings else ():
            before = next(readings_with_no_heading_given)
            received = trip(**{name: None})
            by_default = name == "heading" and next(readings_with_no_heading_given) > before + 1
            if received is None or getattr(received, name) is not None or by_default:
                self._zeros.append(name)
        self._needs += self._zeros

    def fit(self, reading: Telemetry, last_turn: str = STRAIGHT) -> Telemetry:
        known: dict[str, str | bool] = {"turn": last_turn, "moving": bool(reading.speed)}
        if wanted := {name: value for name, value in known.items() if name in self._needs}:
            reading = evolve(reading, extras={**wanted, **(reading.extras or {})})
        zeros: dict[str, Any] = {name: 0 for name in self._zeros if getattr(reading, name) is None}
        return evolve(reading, **zeros) if zeros else reading

    def made_up(self, reading: Telemetry) -> list[str]:
        """The values that go on the wire although nobody knows them."""
        known = {"turn", "moving", *names_in(reading)} if self._needs else ()
        return [name for name in self._needs if name not in known]
