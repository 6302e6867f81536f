"""From the texts of a row's slots to their values."""

from __future__ import annotations

from typing import Any, NoReturn

from .._protocol.errors import Unreadable
from ._slots import Slot


class Fault:
    """What is wrong with a line that is a row's own. Among the slots, it fails when it is read."""

    name = ""

    def __init__(self, complaint: str, *, expected: str | None = None, field: str | None = None):
        self._complaint = complaint
        self._expected = expected
        self._field = field

    def read(self, spelling: str) -> NoReturn:
        raise Unreadable(self._complaint, expected=self._expected, field=self._field)


Spellings = list[tuple[Slot | Fault, str]]
"""The slots of a row that are read, each with its text in one message."""


def comes_twice(key: str) -> tuple[Fault, str]:
    """Two messages have run into each other, or a value has come to hold a key."""
    return Fault(f"{key} comes twice", expected=f"{key} only once"), ""


def bad_value() -> tuple[Fault, str]:
    """A command must not be left to a row that would read it without its value."""
    return Fault("bad value", expected="a value", field="value"), ""


def read_values(spellings: Spellings) -> dict[str, Any]:
    """Raises ProtocolError."""
    values = {}
    for slot, spelling in spellings:  # A loop is quicker than a comprehension before 3.12.
        values[slot.name] = slot.read(spelling)
    if len(values) < len(spellings):
        return {name: _agreed_value(name, spellings) for name in values}
    return values


def _agreed_value(name: str, spellings: Spellings) -> Any:
    """The most exact value of a field that may stand several times. All must mean the same."""
    known: list[tuple[float, Any]] = [
        (slot.field.precision(), value)
        for slot, spelling in spellings
        if isinstance(slot, Slot)
        and slot.name == name
        and (value := slot.read(spelling)) is not None
    ]
    if not known:
        return None
    _, best = min(known, key=lambda each: each[0])
    for precision, value in known:
        if value != best and not (precision and _distance(name, value, best) < precision):
            raise Unreadable(
                f"{{{name}}} stands twice, with two values; give each value a name of its own",
                expected="the same value again",
                field=name,
            )
    return best


def _distance(name: str, first: float, second: float) -> float:
    distance = abs(first - second)
    return min(distance, 360 - distance) if name == "heading" else distance
