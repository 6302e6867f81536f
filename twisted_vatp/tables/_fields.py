"""How single values are read and written. Each raises ValueError for one that it cannot take."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta, timezone
from typing import Any

from attrs import evolve, frozen

from .._wire.messages import Action, Role

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_NUMBER = re.compile(r"[-+]?\d{1,20}(\.\d{1,30})?", re.ASCII)
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{1,9})?(?:Z|([-+]\d\d:\d\d))?")
_HOST = re.compile(r"[\w.:]+", re.ASCII)
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]")
_ONE_VALUE = r"[^\s:,;]*"  # loose, so that a bad value is named instead of its whole line


@frozen
class Field:
    pattern: str
    read: Callable[[str], Any]
    write: Callable[[Any], str]
    absent: str | None = None
    """What stands for None where the field cannot be left out."""

    def or_else(self, absent: str) -> Field:
        return evolve(self, absent=absent)


def words(spellings: Mapping[Any, str], also: Mapping[str, Any] | None = None) -> Field:
    """One of a fixed set of values. ``also`` holds spellings that are read and never written."""
    # Where two values share a spelling, it reads as the first.
    meanings = {text: value for value, text in reversed(list(spellings.items()))} | dict(also or {})
    by_key = {text.upper(): value for text, value in meanings.items()}

    def write(value: object) -> str:
        if value not in spellings:
            raise LookupError(value)
        return spellings[value]

    pattern = "|".join(sorted(meanings, key=len, reverse=True))
    return Field(pattern, lambda text: by_key[" ".join(text.upper().split())], write)


def number(low: float, high: float, decimals: int, unit: float = 1) -> Field:
    """A number from ``low`` to ``high``, which the wire counts in multiples of ``unit``."""

    def checked(value: float) -> float:
        if not low <= value <= high:  # also true of NaN
            raise ValueError(f"is not between {low} and {high}")
        return value

    def read(text: str) -> float:
        if not _NUMBER.fullmatch(text):
            raise ValueError(f"{text[:20]!r} is not a plain number")
        return checked(round(float(text) * unit, 9))

    def write(value: float) -> str:
        text = f"{checked(value) / unit:.{decimals}f}"
        return text[1:] if text[0] == "-" and float(text) == 0 else text

    return Field(_ONE_VALUE, read, write)


def whole(low: int, high: int) -> Field:
    """Written as a whole number, and read as one unless it has a fraction."""
    plain = number(low, high, decimals=0)

    def read(text: str) -> float:
        value = plain.read(text)
        return int(value) if value.is_integer() else float(value)

    return evolve(plain, read=read)


def speed(decimals: int = 1, unit: float = 1) -> Field:
    return number(0, 90_000, decimals, unit)


def temperature(decimals: int = 1) -> Field:
    return number(-274, 10_000, decimals)


def compass(*quarters: str, initials: bool = False) -> Field:
    """A heading, as the name of the nearest quarter clockwise from north."""
    headings = {name: 90 * index for index, name in enumerate(quarters)}
    if initials:
        headings |= {name[0]: heading for name, heading in headings.items()}

    def read(text: str) -> int:
        if text.upper() not in headings:
            raise ValueError(f"{text[:20]!r} is not one of {', '.join(quarters)}")
        return headings[text.upper()]

    return Field(_ONE_VALUE, read, lambda heading: quarters[int((heading + 45) // 90) % 4])


def unix_time(ticks_per_second: int) -> Field:
    tick = timedelta(seconds=1) / ticks_per_second

    def read(text: str) -> datetime:
        if not re.fullmatch(r"-?[0-9]{1,20}", text):
            raise ValueError(f"{text[:20]!r} is not a whole number")
        return _EPOCH + int(text) * tick

    return Field(_ONE_VALUE, read, lambda time: str((_in_utc(time) - _EPOCH) // tick))


def _read_iso_time(text: str) -> datetime:
    if not (match := _ISO_TIME.fullmatch(text.upper())):
        raise ValueError(f"{text[:30]!r} is not an ISO 8601 time")
    seconds, fraction, offset = match.groups()
    time = datetime.fromisoformat(seconds + (offset or "+00:00"))
    return _in_utc(time + timedelta(seconds=float(fraction or 0)))


def _write_iso_time(time: datetime) -> str:
    return _in_utc(time).isoformat(timespec="seconds").replace("+00:00", "Z")


def _in_utc(time: datetime) -> datetime:
    if time.utcoffset() is None:
        raise ValueError("has no time zone")
    return time.astimezone(timezone.utc)


def exact(pattern: str) -> Field:
    """Text that must arrive as it is, or not at all."""
    allowed = re.compile(pattern, re.ASCII)

    def write(text: str) -> str:
        if _UNSAFE.search(text) or text != text.strip(" ") or not allowed.fullmatch(text):
            raise ValueError("is empty, or holds a separator, a control character or an edge space")
        return text

    return Field(pattern, str, write)


def label(pattern: str, separators: str, length: int) -> Field:
    """Text for people, which is cut short and has ``_`` for what would break the line."""

    def write(text: str) -> str:
        text = text[:length].strip(" ")
        if text.isalnum():
            return text
        return "".join(c if c.isprintable() and c not in separators else "_" for c in text) or "_"

    return Field(pattern, str, write)


def listed_name(pattern: str, separators: str) -> Field:
    return label(pattern, separators, length=31).or_else("anon")


def _write_host(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise ValueError("is not an IP address")
    return host


def _write_bracketed_host(host: str) -> str:
    return f"[{_write_host(host)}]" if ":" in host else _write_host(host)


def _counted(high: int) -> Field:
    def read(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) > high:
            raise ValueError(f"{text[:20]!r} is not a whole number up to {high}")
        return int(text)

    def write(value: int) -> str:
        if not 0 <= value <= high:
            raise ValueError(f"is not between 0 and {high}")
        return f"{value:d}"

    return Field(r"\d{1,9}", read, write)


def actions(separator: str, also: str | None = None) -> Field:
    """The actions' names, with ``separator`` between their words; ``also`` is read as well."""
    others = {action.name.replace("_", also): action for action in Action} if also else {}
    return words({action: action.name.replace("_", separator) for action in Action}, others)


ROLE = words({role: role.name for role in Role})
WORD = exact(r"\S+")
REST_OF_LINE = exact(r"\S.*")
BATTERY = whole(0, 100)
COUNT = _counted(999_999_999)
PORT = _counted(65535)
ISO_TIME = Field(r"\S*", _read_iso_time, _write_iso_time)
HOST = Field(r"\S+", lambda text: text.strip("[]"), _write_host)
HOST_BEFORE_PORT = Field(
    r"\[[^\s\[\]]+\]|::1|(?:::ffff:)?[^\s:,]+", HOST.read, _write_bracketed_host
)
DEGREES = evolve(whole(0, 360), write=lambda heading: str(round(heading) % 360))
OWN_WORDS = label(r".*", "", length=200).or_else("Refused")
OWN_WORD = label(r".*", " :=", length=200).or_else("refused")
