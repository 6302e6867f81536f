"""The fields that every table has without naming them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from attrs import evolve

from .._wire.messages import Greeted, Observe, Role, User
from .._wire.readings import LEFT, RIGHT, STRAIGHT
from ._fields import Field, Value, actions, compass, label, number, text, unix_time, words

_HOST = re.compile(r"[\w.:]+", re.ASCII)


def _counted(high: int) -> Field:
    def read(digits: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", digits) or int(digits) > high:
            raise ValueError(f"{digits[:20]!r} is not a whole number up to {high}")
        return int(digits)

    def write(value: int) -> str:
        if not 0 <= value <= high:
            raise ValueError(f"is not between 0 and {high}")
        return f"{value:d}"

    return Value(read, write, r"\d{1,9}", examples=("1",), stand_in=lambda: "0")


def _write_host(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise ValueError("is not an IP address")
    return host


_BARE_HOST = Value(lambda host: host.strip("[]"), _write_host, r"\S+", examples=("10.0.0.1",))
_HOST_BEFORE_PORT = evolve(
    _BARE_HOST,
    write=lambda host: f"[{_write_host(host)}]" if ":" in host else _write_host(host),
    pattern=r"\[[^\s\[\]]+\]|::1|(?:::ffff:)?[^\s:,]+",
)
_COUNT = _counted(999_999_999)

ORDINARY: dict[str, Field] = {
    "speed": number(),
    "battery": number(0),
    "temperature": number(),
    "heading": compass("NORTH", "EAST", "SOUTH", "WEST"),
    "turn": words({STRAIGHT: "STRAIGHT", LEFT: "LEFT", RIGHT: "RIGHT"}).or_else("STRAIGHT"),
    "moving": words({False: "No", True: "Yes"}).or_else("No"),
    "timestamp": unix_time(),
    "action": actions(),
    "role": words({role: role.name for role in Role}),
    "user": text(),
    "password": text(),
    "token": text(),
    "name": text(),
    "server": text(r"\S.*"),
    "text": label(length=200).or_else("Refused"),
    "count": _COUNT,
    "index": _COUNT,
    "number": _COUNT,
    "length": _COUNT,
    "host": evolve(_BARE_HOST, pattern=r"[\w.:\[\]]+"),
    "port": _counted(65535),
    "authenticated": words({False: "NOAUTH", True: "AUTH"}).or_else("NOAUTH"),
}

_NAMES = {User: label().or_else("anon"), Greeted: label(), Observe: text().or_else("anon")}


def ordinary(name: str, kind: type | None, following: str) -> Field:
    if name == "host" and following.startswith(":"):
        return _HOST_BEFORE_PORT
    return _NAMES[kind] if name == "name" and kind in _NAMES else ORDINARY[name]


def _whole_if_it_is(value: float) -> float:
    return int(value) if float(value).is_integer() else value


_RANGES: dict[str, tuple[float, float, Callable[[float], float]]] = {
    "speed": (0, 90_000, float),
    "battery": (0, 100, _whole_if_it_is),
    "temperature": (-274, 10_000, float),
    "heading": (0, 360, _whole_if_it_is),
}


def bounded(name: str, field: Field) -> Field:
    """However a table spells a reading's numbers, it holds them to the same ranges."""
    if name not in _RANGES:
        return field
    low, high, convert = _RANGES[name]

    read_any, write_any, wraps = field.read, field.write, name == "heading"

    def read(digits: str) -> float:
        if isinstance(value := read_any(digits), (float, int)) and low <= value <= high:
            return convert(value)
        raise ValueError(f"is not between {low} and {high}")

    def write(value: Any) -> str:
        if low <= (value := value % 360 if wraps else value) <= high:  # false of NaN
            return write_any(value)
        raise ValueError(f"is not between {low} and {high}")

    return evolve(field, read=read, write=write)
