"""Readings as devices write them. A speed or a battery that is there must be right."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

from dateutil.parser import isoparse

from ..._protocol.messages import Telemetry
from .values import BadPayload, as_number, in_range, is_text, read_object

Advise = Callable[[str], object]

_POINTS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"]
_POINTS += ["S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
# In Spanish, west is O. The longer of two words that begin alike comes first.
_INITIALS = {
    "north|norte|nor": "n",
    "south|sur|sud": "s",
    "west|oeste|o": "w",
    "east|este": "e",
    r"[\s_-]": "",
}
_SECRET = re.compile(
    r"token|pass(?:w|phrase)|secret|credential|contrase|authori|apikey|pwd|psk"
    r"|(?<!com)(?<!by)pass(?![a-z])"
    r"|(?<![a-z])(?:key|pw|pin|jwt|auth|clave|llave)(?![a-z])"
)
_UNIX_YEARS = range(2015, 2100)
"""A number for another year is more likely an uptime, or a date with no signs."""
_PLAIN_NUMBER = r"-?(?:0|[1-9][0-9]{0,12})(?:\.[0-9]+)?"
_MOST_SECONDS = 1e11
_SHORTEST_DATE = len("20260102")
_LARGEST_EXTRA = 1e15


def read_reading(payload: bytes, advise: Advise) -> Telemetry:
    """``advise`` is told of each value that is left out, and what would mend it."""
    data = read_object(payload)
    lacking = [name for name in ("speed", "battery") if name not in data]
    if len(lacking) == 2:
        raise BadPayload('it has no "speed" and no "battery"; a reading needs one of those keys')
    for name in lacking:
        advise(f'it has no "{name}", so that is unknown; write null if the vehicle has none')
    speed, battery = (_main_value(name, data.pop(name, None)) for name in ("speed", "battery"))

    def optional(name: str, read: Callable[[Any], Any]) -> Any:
        value = data.pop(name, None)
        try:
            return None if value is None else read(value)
        except BadPayload as error:
            advise(f"{error}, so that is left out")
            return None

    temperature = optional("temperature", lambda value: in_range("temperature", as_number(value)))
    heading, timestamp = optional("heading", _heading), optional("timestamp", _timestamp)
    nested = optional("extras", _object) or {}
    # Any other key is an extra too. All observers see those, so a device's secret must stay out.
    others = {name: _unquoted(name, value) for name, value in data.items()}
    extras = {
        name: value
        for name, value in (others | nested).items()
        if not _may_be_a_secret(name, value) and _is_an_extra(name, value, advise)
    }
    return Telemetry(speed, battery, temperature, heading, timestamp, extras or None)


def _unquoted(name: str, value: object) -> object:
    """A version or an id such as 007 only looks like a number."""
    if name != "version" and isinstance(value, str) and re.fullmatch(_PLAIN_NUMBER, value):
        return as_number(value)
    return value.lower() if name == "turn" and isinstance(value, str) else value


def _may_be_a_secret(name: str, value: object) -> bool:
    """A URL may hold one, before its host or in its query."""
    url = value if isinstance(value, str) and "://" in value else ""
    names = [name, *re.findall(r"[?&]([^?&=]+)=", url)]
    return "@" in url or any(map(_names_a_secret, names))


def _names_a_secret(name: str) -> bool:
    return _SECRET.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) is not None


def _main_value(name: str, value: object) -> float | None:
    """A sensor may be a little off at either end of its range."""
    if value is None:
        return None
    if (number := as_number(value)) is not None:
        number = 0 if -1 < number < 0 else number
        number = 100 if name == "battery" and 100 < number < 101 else number
    return in_range(name, number)


def _heading(value: object) -> float:
    if isinstance(value, str) and as_number(value) is None:
        initials = value.lower()
        for words, initial in _INITIALS.items():
            initials = re.sub(words, initial, initials)
        if initials.upper() not in _POINTS:
            raise BadPayload("its heading is neither degrees nor a word such as north or NE")
        degrees = _POINTS.index(initials.upper()) * 360 / len(_POINTS)
        return int(degrees) if degrees.is_integer() else degrees
    return in_range("heading", as_number(value)) % 360


def _timestamp(value: object) -> datetime:
    number = as_number(value)
    with suppress(ValueError, OverflowError, OSError):
        if number is not None:
            seconds = number if number < _MOST_SECONDS else number / 1000
            if (time := datetime.fromtimestamp(seconds, timezone.utc)).year in _UNIX_YEARS:
                return time
        if isinstance(value, str) and len(value) >= _SHORTEST_DATE:
            # Java adds the zone's name, some write UTC for Z, and modems leave out the T.
            text = re.sub(r"\[.*\]$| ?UTC$| (?=[-+]\d)", "", value.strip())
            time = isoparse(re.sub(r"^(20\d{6})(?=\d{4}(?:\d\d)?$)", r"\1T", text))
            time = time.replace(tzinfo=time.tzinfo or timezone.utc).astimezone(timezone.utc)
            if 1970 <= time.year < 3000 and (number is None or text.startswith("20")):
                return time
    raise BadPayload("its timestamp is not ISO 8601, or Unix seconds or milliseconds")


def _object(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadPayload('its "extras" is no JSON object')
    return value


def _is_an_extra(name: str, value: object, advise: Advise) -> bool:
    is_a_number = isinstance(value, int | float) and abs(value) < _LARGEST_EXTRA
    if is_text(name) and (is_a_number or is_text(value)):
        return True
    advise(
        f"its {name[:40]!r} is no ordinary number, short text, true or false, so that is left out"
    )
    return False
