"""Fields for times. All are in UTC."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from typing import Any

from .._protocol.samples import SAMPLE_READING
from ._fields import Field, Value

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_WHOLE = re.compile(r"-?[0-9]{1,20}")
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{1,9})?(?:Z|([-+]\d\d:\d\d))?")


def unix_time(ticks_per_second: int = 1) -> Field:
    """A time as a count since 1970; with 1000, of milliseconds."""
    if not (isinstance(ticks_per_second, int) and 0 < ticks_per_second <= 1_000_000):
        raise ValueError("unix_time takes 1 for seconds, or 1000 for milliseconds")
    tick = timedelta(seconds=1) / ticks_per_second

    def read(digits: str) -> datetime:
        if not _WHOLE.fullmatch(digits):
            raise ValueError("is not a whole number")
        return _EPOCH + int(digits) * tick

    return _time(read, lambda time: str((_in_utc(time) - _EPOCH) // tick))


def iso_time() -> Field:
    """A time as in 2025-10-05T21:00:00Z."""

    def read(spelling: str) -> datetime:
        if not (match := _ISO_TIME.fullmatch(spelling.upper())):
            raise ValueError("is not an ISO 8601 time")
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
            raise ValueError(f"is not like {format}") from None
        if time.year == 1900:
            return None
        return _in_utc(time.replace(tzinfo=time.tzinfo or timezone.utc))

    def write(time: datetime) -> str:
        return _in_utc(time).strftime(format)

    return _time(read, write, re.sub(r"(\w+)|(\s+)|.", _pattern_like, write(_EPOCH)))


def _pattern_like(piece: re.Match[str]) -> str:
    """A pattern for what may stand in another time where this piece stands in one."""
    if piece[1]:
        return r"\w+"
    if piece[2]:
        return r"\s+"
    return "[-+]" if piece[0] == "+" else re.escape(piece[0])


def _time(
    read: Callable[[str], Any], write: Callable[[Any], str], pattern: str | None = None
) -> Field:
    sample = write(SAMPLE_READING.timestamp)
    return Value(
        read,
        write,
        pattern,
        description=f"a time like {sample}",
        samples=(sample,),
        make_up=lambda: write(datetime.now(timezone.utc)),
    )


def _in_utc(time: datetime) -> datetime:
    if time.tzinfo is timezone.utc:
        return time
    if time.utcoffset() is None:
        raise ValueError("has no time zone")
    return time.astimezone(timezone.utc)
