"""How single values are read and written."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, timezone
from typing import Any

from attrs import evolve, field, frozen

from .._wire.abilities import SAMPLE_READING
from .._wire.messages import Action

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_NUMBER = re.compile(r"[-+]?\d{1,20}(\.\d{1,30})?", re.ASCII)
_WHOLE = re.compile(r"-?[0-9]{1,20}")
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{1,9})?(?:Z|([-+]\d\d:\d\d))?")


@frozen
class Field:
    """``read`` and ``write`` raise ValueError for what they cannot take.

    ``pattern`` is a regular expression for the text; by default it is one word.
    """

    read: Callable[[str], Any]
    write: Callable[[Any], str]
    pattern: str | None = None
    absent: str | None = field(default=None, kw_only=True)

    def or_else(self, absent: str) -> Field:
        """A copy that writes ``absent`` where there is no value."""
        if not isinstance(absent, str):
            raise ValueError("or_else takes text in quotes")
        return evolve(self, absent=absent)


@frozen
class Value(Field):
    """A field that knows a little more about itself."""

    examples: tuple[str, ...] = ()

    stand_in: Callable[[], str] | None = None
    """What to write where there is no value and the field cannot be left out."""

    with_decimals: Callable[[int], Value] | None = None


@frozen
class Words(Value):
    """Its examples are all that it reads."""


@frozen
class Text(Field):
    """Runs up to whatever follows it in its row."""


@frozen
class Label(Text):
    length: int = field(kw_only=True)
    separators: str | None = field(kw_only=True)


def text(pattern: str | None = None) -> Field:
    """Text that must arrive as it is, or not at all."""
    return Text(str, _as_text, pattern)


def label(*, length: int = 31, separators: str | None = None, pattern: str | None = None) -> Field:
    """Text for people, which is cut short and has ``_`` for what would break its row."""
    return Label(str, str, pattern, length=length, separators=separators)


def _as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("is not text")
    return value


def words(spellings: Mapping[Any, str], also: Mapping[str, Any] | None = None) -> Field:
    """One of a fixed set of values. ``also`` holds spellings that are read and never written."""
    if not (
        isinstance(spellings, Mapping)
        and spellings
        and all(isinstance(each, str) and each.strip() for each in spellings.values())
    ):
        raise ValueError('words needs values and their spellings, as in {Role.ADMIN: "BOSS"}')
    # Where two values share a spelling, it reads as the first.
    meanings = {each: value for value, each in reversed(list(spellings.items()))} | dict(also or {})
    by_key = {_key(each): value for each, value in meanings.items()}

    def read(spelling: str) -> object:
        if _key(spelling) not in by_key:
            raise ValueError(f"is not one of {', '.join(spellings.values())}")
        return by_key[_key(spelling)]

    first = next(iter(spellings.values()))
    return Words(read, spellings.__getitem__, examples=tuple(meanings), stand_in=lambda: first)


def _key(spelling: str) -> str:
    return " ".join(spelling.upper().split())


def actions(
    speed_up: str | None = "SPEED_UP",
    slow_down: str | None = "SLOW_DOWN",
    turn_left: str | None = "TURN_LEFT",
    turn_right: str | None = "TURN_RIGHT",
    *,
    recharge: str | None = None,
    stop: str | None = None,
) -> Field:
    """The actions' names. None stands for one that the protocol lacks."""
    names = {
        Action.SPEED_UP: speed_up,
        Action.SLOW_DOWN: slow_down,
        Action.TURN_LEFT: turn_left,
        Action.TURN_RIGHT: turn_right,
        Action.RECHARGE: recharge,
        Action.STOP: stop,
    }
    return words({action: name for action, name in names.items() if name is not None})


def number(decimals: int = 1, *, unit: float = 1) -> Field:
    """A number, which the wire counts in multiples of ``unit``."""
    if not (isinstance(decimals, int) and 0 <= decimals <= 20 and unit > 0):
        raise ValueError("a number has 0 to 20 decimals, and a unit above 0")
    return _number(decimals, unit)


def _number(decimals: int, unit: float) -> Value:
    spelling = f"%.{decimals}f"

    def read(digits: str) -> float:
        if not _NUMBER.fullmatch(digits):
            raise ValueError(f"{digits[:20]!r} is not a plain number")
        value = float(digits) if unit == 1 else round(float(digits) * unit, 9)
        return int(value) if decimals == 0 and value.is_integer() else value

    def write(value: float) -> str:
        if not -1e18 < value < 1e18:  # also true of NaN
            raise ValueError("is out of range")
        digits = spelling % (value if unit == 1 else value / unit)
        return digits[1:] if digits[0] == "-" and float(digits) == 0 else digits

    return Value(
        read,
        write,
        examples=(write(1),),
        stand_in=lambda: write(0),
        with_decimals=lambda others: _number(others, unit),
    )


def _degrees(decimals: int) -> Value:
    plain = _number(decimals, 1)
    return evolve(plain, write=lambda heading: plain.write(round(heading, decimals) % 360))


def compass(*points: str, initials: bool = False) -> Field:
    """A heading, as the nearest of evenly spaced points, clockwise from north."""
    if len(points) < 4 or not all(isinstance(point, str) and point for point in points):
        raise ValueError('compass needs four names or more, as in compass("N", "E", "S", "W")')
    step = 360 / len(points)
    headings = {name.upper(): step * index for index, name in enumerate(points)}
    if initials:
        headings = {name[0]: heading for name, heading in reversed(headings.items())} | headings

    def read(name: str) -> float:
        if name.upper() not in headings:
            raise ValueError(f"{name[:20]!r} is not one of {', '.join(points)}")
        return headings[name.upper()]

    return Value(
        read,
        lambda heading: points[int((heading + step / 2) // step) % len(points)],
        examples=points,
        stand_in=lambda: points[0],
        with_decimals=_degrees,
    )


def unix_time(ticks_per_second: int = 1) -> Field:
    """A time as a count since 1970; with 1000, of milliseconds."""
    if not (isinstance(ticks_per_second, int) and 0 < ticks_per_second <= 1_000_000):
        raise ValueError("unix_time takes 1 for seconds, or 1000 for milliseconds")
    tick = timedelta(seconds=1) / ticks_per_second

    def read(digits: str) -> datetime:
        if not _WHOLE.fullmatch(digits):
            raise ValueError(f"{digits[:20]!r} is not a whole number")
        return _EPOCH + int(digits) * tick

    return _time(read, lambda time: str((_in_utc(time) - _EPOCH) // tick))


def iso_time() -> Field:
    """A time as in 2025-10-05T21:00:00Z."""

    def read(spelling: str) -> datetime:
        if not (match := _ISO_TIME.fullmatch(spelling.upper())):
            raise ValueError(f"{spelling[:30]!r} is not an ISO 8601 time")
        seconds, fraction, offset = match.groups()
        time = datetime.fromisoformat(seconds + (offset or "+00:00"))
        return _in_utc(time + timedelta(seconds=float(fraction)) if fraction else time)

    def write(time: datetime) -> str:
        return _in_utc(time).isoformat()[:19] + "Z"

    return _time(read, write, r"[\w:.+-]*")


def time_format(format: str) -> Field:
    """A time as ``strftime`` writes it, taken for UTC. One without a year reads as None."""

    def read(spelling: str) -> datetime | None:
        try:
            time = datetime.strptime(spelling, format)  # noqa: DTZ007
        except (ValueError, re.error):
            raise ValueError(f"{spelling[:30]!r} is not like {format}") from None
        return (
            None if time.year == 1900 else _in_utc(time.replace(tzinfo=time.tzinfo or timezone.utc))
        )

    def write(time: datetime) -> str:
        return _in_utc(time).strftime(format)

    def like(piece: re.Match[str]) -> str:
        return (
            r"\w+"
            if piece[1]
            else r"\s+"
            if piece[2]
            else "[-+]"
            if piece[0] == "+"
            else re.escape(piece[0])
        )

    return _time(read, write, re.sub(r"(\w+)|(\s+)|.", like, write(_EPOCH)))


def _time(
    read: Callable[[str], Any], write: Callable[[Any], str], pattern: str | None = None
) -> Field:
    return Value(
        read,
        write,
        pattern,
        examples=(write(SAMPLE_READING.timestamp),),
        stand_in=lambda: write(datetime.now(timezone.utc)),
    )


def _in_utc(time: datetime) -> datetime:
    if time.tzinfo is timezone.utc:
        return time
    if time.utcoffset() is None:
        raise ValueError("has no time zone")
    return time.astimezone(timezone.utc)
