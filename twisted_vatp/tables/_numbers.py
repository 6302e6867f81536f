"""Fields for numbers and headings."""

from __future__ import annotations

import re
from typing import Any

from attrs import evolve

from ._fields import Field, OutOfRange, Value

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:\.\d{1,30})?", re.ASCII)


def number(decimals: int = 1, *, unit: float = 1) -> Field:
    """A number, which the wire counts in multiples of ``unit``."""
    if not (isinstance(decimals, int) and 0 <= decimals <= 20 and unit > 0):
        raise ValueError("a number has 0 to 20 decimals, and a unit above 0")
    return _number(decimals, unit)


def _number(decimals: int, unit: float) -> Value:
    spelling = f"%.{decimals}f"

    def read(digits: str) -> float:
        if not _NUMBER.fullmatch(digits):
            raise ValueError("is not a plain number")
        value = float(digits) if unit == 1 else round(float(digits) * unit, 9)
        return int(value) if decimals == 0 and value.is_integer() else value

    def write(value: float) -> str:
        if not -1e18 < value < 1e18:  # This refuses NaN too.
            raise ValueError("is out of range")
        digits = spelling % (value if unit == 1 else value / unit)
        return digits[1:] if digits[0] == "-" and float(digits) == 0 else digits

    return Value(
        read,
        write,
        description="a number",
        samples=(write(1),),
        make_up=lambda: write(0),
        as_number=lambda others: _number(others, unit),
    )


def whole_number(highest: int) -> Field:
    def read(digits: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", digits):
            raise ValueError("is not a whole number")
        if int(digits) > highest:
            raise OutOfRange(f"a whole number up to {highest}")
        return int(digits)

    def write(value: int) -> str:
        if not 0 <= value <= highest:
            raise ValueError(f"is not between 0 and {highest}")
        return f"{value:d}"

    return Value(
        read, write, r"\d{1,9}", description="a whole number", samples=("1",), make_up=lambda: "0"
    )


def compass(*points: str, initials: bool = False) -> Field:
    """A heading, as the nearest of evenly spaced points, clockwise from north."""
    if len(points) < 4 or not all(isinstance(point, str) and point for point in points):
        raise ValueError(
            'compass needs four names or more, as in compass("N", "E", "S", "W"); '
            'for two directions, write words({0: "UP", 180: "DOWN"})'
        )
    step = 360 / len(points)
    headings = {name.upper(): step * index for index, name in enumerate(points)}
    if initials:
        headings = {name[0]: heading for name, heading in reversed(headings.items())} | headings
    return Value(
        lambda name: headings[name.upper()],
        lambda heading: points[int((heading + step / 2) // step) % len(points)],
        description=f"one of {', '.join(points)}",
        samples=points,
        make_up=lambda: points[0],
        as_number=_degrees,
    )


def _degrees(decimals: int) -> Value:
    plain = _number(decimals, 1)
    return evolve(plain, write=lambda heading: plain.write(round(heading, decimals) % 360))


def between(
    field: Field, low: float, high: float, *, whole: bool = False, wraps: bool = False
) -> Field:
    """The field, held to a range. One that ``wraps`` begins again at its low end.

    It reads as a float or, with ``whole``, as an int where that loses nothing.
    """
    read_any, write_any = field.read, field.write

    def read(digits: str) -> float:
        if isinstance(value := read_any(digits), (float, int)) and low <= value <= high:
            return int(value) if whole and not value % 1 else float(value)
        raise OutOfRange(f"a number from {low} to {high}")

    def write(value: Any) -> str:
        if low <= (value := value % high if wraps else value) <= high:  # This refuses NaN too.
            return write_any(value)
        raise ValueError(f"is not between {low} and {high}")

    return evolve(field, read=read, write=write)
