"""Fields for times. All are in UTC."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Any

from attrs import frozen

from ._fields import Field, Value

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_SAMPLE = datetime(2025, 1, 1, tzinfo=timezone.utc)
_COUNT = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,9})?")
_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d{1,9})?(?:Z|([-+]\d\d)(?::?(\d\d))?)?", re.ASCII
)

_DIRECTIVE = re.compile(r"%([-_0^#]*\d*[EO]?)(.)|(\s+)|.", re.DOTALL)
# Python leaves these to the platform, and strptime does not read them.
_SHORT_FOR = {
    "%F": "%Y-%m-%d",
    "%T": "%H:%M:%S",
    "%R": "%H:%M",
    "%D": "%m/%d/%y",
    "%r": "%I:%M:%S %p",
    "%e": "%_d",
    "%k": "%_H",
    "%l": "%_I",
    **{f"%{flag}{a}": f"%{flag}{b}" for flag in "-0_" for a, b in ("ed", "kH", "lI")},
    "%h": "%b",
    "%t": "\t",
}
_OWN_FLAGS = ("", "-", "_", "0")
_PATTERNS = {
    **dict.fromkeys("dmyHIMS", r"\d{1,2}"),
    **dict.fromkeys("aAbBpPZ", r"[^\W\d]{1,20}"),
    "Y": r"\d{4}",
    "j": r"\d{1,3}",
    "f": r"\d{1,6}",
    "s": r"\d{1,12}",
    "z": r"(?:Z|[-+]\d\d:?\d\d)",
}


@frozen
class Time(Value):
    """A moment. Its ``exact_pattern`` also finds one in other text."""


def unix_time(ticks_per_second: int = 1) -> Field:
    """A time as a count since 1970; with 1000, of milliseconds."""
    if not (isinstance(ticks_per_second, int) and 0 < ticks_per_second <= 1_000_000):
        raise ValueError("unix_time takes 1 for seconds, or 1000 for milliseconds")
    tick = timedelta(seconds=1) / ticks_per_second

    def read(digits: str) -> datetime:
        if not _COUNT.fullmatch(digits):
            raise ValueError("is not a plain number")
        return _EPOCH + (float(digits) if "." in digits else int(digits)) * tick

    def write(time: datetime) -> str:
        return str((_in_utc(time) - _EPOCH) // tick)

    return _time(read, write, None, exact=rf"[1-3]\d{{{len(write(_SAMPLE)) - 1}}}")


def iso_time() -> Field:
    """A time as in 2025-10-05T21:00:00Z."""

    def read(spelling: str) -> datetime:
        if not (match := _ISO_TIME.fullmatch(spelling.upper())):
            raise ValueError("is not an ISO 8601 time")
        seconds, fraction, hours, minutes = match.groups()
        time = datetime.fromisoformat(f"{seconds}{hours or '+00'}:{minutes or '00'}")
        return _in_utc(time + timedelta(seconds=float(fraction)) if fraction else time)

    def write(time: datetime) -> str:
        return _in_utc(time).isoformat()[:19] + "Z"

    return _time(read, write, r"[\w:.+-]*", exact=re.sub(r"\((?!\?)", "(?:", _ISO_TIME.pattern))


def time_format(format: str) -> Field:
    """A time as ``strftime`` writes it, taken for UTC. One without a year reads as None."""
    if not (isinstance(format, str) and format.strip()):
        raise ValueError('time_format takes a format in quotes, such as "%Y-%m-%d %H:%M:%S"')
    whole = _DIRECTIVE.sub(lambda each: _SHORT_FOR.get(each[0], each[0]), format)
    pieces = [*_DIRECTIVE.finditer(whole)]
    directives = [piece[2] for piece in pieces if piece[2]]
    own = "".join(f"%{piece[2].replace('P', 'p')}" if piece[2] else piece[0] for piece in pieces)
    pattern = "".join(map(_pattern_of, pieces))
    if is_packed := re.search(r"%[YymdjHIMS]%[YymdjHIMS]", whole):  # Only widths part these.
        pattern = re.sub(r"\\d\{1,([23])\}", r"\\d{\1}", pattern)

    def write(time: datetime) -> str:
        return "".join(_write_piece(piece, _in_utc(time)) for piece in pieces)

    def parse(spelling: str) -> datetime | None:
        if "s" in directives:
            digits = max(re.findall(r"\d+(?:\.\d+)?", spelling), key=len)
            return _EPOCH + timedelta(seconds=float(digits))
        # Without a year, strptime knows no 29 February.
        year, year_format = ("", "") if {*"YyGcx"} & {*directives} else ("2000 ", "%Y ")
        time = datetime.strptime(year + spelling.strip(), year_format + own.strip())  # noqa: DTZ007
        return None if year else _in_utc(time.replace(tzinfo=time.tzinfo or timezone.utc))

    try:
        is_known = write(parse(write(_SAMPLE)) or _SAMPLE) == write(_SAMPLE)
    except (ValueError, OverflowError, re.error):
        is_known = False  # Its looks are all that we can check, and the time reads as None.

    def read(spelling: str) -> datetime | None:
        with suppress(ValueError):
            if (is_known and not is_packed) or re.fullmatch(pattern, spelling):
                return parse(spelling) if is_known else None
        raise ValueError(f"is not like {format}")

    return _time(read, write, pattern, exact=pattern)


def _write_piece(piece: re.Match[str], time: datetime) -> str:
    flag, directive = piece[1], piece[2]
    if directive is None:
        return piece[0]
    if flag not in _OWN_FLAGS:
        return time.strftime(piece[0])
    if directive == "s":
        return str((time - _EPOCH) // timedelta(seconds=1))
    text = time.strftime("%p").lower() if directive == "P" else time.strftime(f"%{directive}")
    if flag in ("", "0") or not text.isdigit():
        return text
    return str(int(text)).rjust(len(text) if flag == "_" else 0)


def _pattern_of(piece: re.Match[str]) -> str:
    if piece[2] in _PATTERNS and piece[1] in _OWN_FLAGS:
        return " {0,2}" * (piece[1] == "_") + _PATTERNS[piece[2]]
    # This is what may stand in another time where each part stands in one.
    parts = re.findall(r"(\w+)|(\s+)|(.)", _write_piece(piece, _SAMPLE))
    if piece[2] is None and not piece[3]:
        return re.escape(piece[0])
    return "".join(r"\w{1,20}" if a else r"\s{1,9}" if b else re.escape(c) for a, b, c in parts)


def _time(
    read: Callable[[str], Any], write: Callable[[Any], str], pattern: str | None, *, exact: str
) -> Field:
    sample = write(_SAMPLE)
    return Time(
        read,
        write,
        pattern,
        description=f"a time like {sample}",
        samples=(sample,),
        make_up=lambda: write(datetime.now(timezone.utc)),
        exact_pattern=exact,
    )


def _in_utc(time: datetime) -> datetime:
    if time.tzinfo is timezone.utc:
        return time
    if time.utcoffset() is None:
        raise ValueError("has no time zone")
    return time.astimezone(timezone.utc)
