"""Fields for numbers and headings."""

from __future__ import annotations

import re
from collections.abc import Callable
from math import inf
from typing import Any

from attrs import evolve, field, frozen

from ._fields import Field, OutOfRange, Value, one_of

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:\.\d{1,30})?", re.ASCII)
_LARGEST = 1e18
_MOST_DECIMALS_UNASKED = 9


@frozen
class Number(Value):
    """A decimal number from ``low`` to ``high``. The wire counts it in multiples of ``unit``."""

    decimals: int | None = field(kw_only=True)
    """None stands for as many as the value needs."""
    unit: float = field(default=1, kw_only=True)
    low: float = field(default=-inf, kw_only=True)
    high: float = field(default=inf, kw_only=True)
    read_digits: Callable[[str], float] | None = field(default=None, kw_only=True)
    """As ``read``, for text that is known to be a number."""

    def exact_form(self) -> tuple[str, Callable[[str], Any]] | None:
        return (_NUMBER.pattern, self.read_digits) if self.read_digits else None

    def may_be_wider_than(self, width: int) -> bool:
        return self.high == inf or len(self.write(self.high - 1e-9)) > width


@frozen
class Compass(Value):
    """A heading. Its samples are its points, clockwise from north."""

    def exact_form(self) -> tuple[str, Callable[[str], Any]] | None:
        return one_of(self, self.samples)


def number(decimals: int = 1, *, unit: float = 1) -> Field:
    """A number, which the wire counts in multiples of ``unit``."""
    if not (isinstance(decimals, int) and 0 <= decimals <= 20 and unit > 0):
        raise ValueError("a number has 0 to 20 decimals, and a unit above 0")
    return _number(decimals, unit)


def shortest_number() -> Field:
    """A number with as many decimals as it needs."""
    return _number(None, 1)


def _number(decimals: int | None, unit: float) -> Number:
    spelling = f"%.{_MOST_DECIMALS_UNASKED if decimals is None else decimals}f"

    def write(value: float) -> str:
        if not -_LARGEST < value < _LARGEST:  # This refuses NaN too.
            raise ValueError("is out of range")
        digits = spelling % (value if unit == 1 else value / unit)
        if decimals is None:
            digits = digits.rstrip("0").removesuffix(".")
        return digits[1:] if digits[0] == "-" and float(digits) == 0 else digits

    read, read_digits = _readers(unit, -inf, inf, whole=not decimals)
    return Number(
        read,
        write,
        description="a number",
        samples=(write(1),),
        make_up=lambda: write(0),
        as_number=lambda others: _number(others, unit),
        step=0 if decimals is None else unit / 10**decimals,
        decimals=decimals,
        unit=unit,
        read_digits=read_digits,
    )


def _readers(
    unit: float, low: float, high: float, *, whole: bool
) -> tuple[Callable[[str], float], Callable[[str], float]]:
    """A Number's ``read`` and ``read_digits``."""

    def read_digits(digits: str) -> float:
        value = float(digits) if unit == 1 else round(float(digits) * unit, 9)
        if low <= value <= high:
            return int(value) if whole and value.is_integer() else value
        raise OutOfRange(f"a number from {low} to {high}")

    def read(digits: str) -> float:
        if not _NUMBER.fullmatch(digits):
            raise ValueError("is not a plain number")
        return read_digits(digits)

    return read, read_digits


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

    return Number(
        read,
        write,
        r"\d{1,9}",
        description="a whole number",
        samples=("1",),
        make_up=lambda: "0",
        decimals=0,
        low=0,
        high=highest,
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
    return Compass(
        lambda name: headings[name.upper()],
        lambda heading: points[int((heading + step / 2) // step) % len(points)],
        description=f"one of {', '.join(points)}",
        samples=points,
        make_up=lambda: points[0],
        as_number=_degrees,
        step=step,
    )


def _degrees(decimals: int) -> Number:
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

    if not isinstance(field, Number):
        return evolve(field, read=read, write=write)
    read_text, read_digits = _readers(field.unit, low, high, whole=whole)
    return evolve(field, read=read_text, read_digits=read_digits, write=write, low=low, high=high)
