"""Making a text that a regular expression matches."""

from __future__ import annotations

import re
from contextlib import suppress
from random import Random

_LOOKAROUND = re.compile(r"\(\?<?[=!](?:[^()\\]|\\.|\([^()]*\))*\)")
_CHARACTER = r"\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}|\\x[0-9a-fA-F]{2}|[^\\\[\]]"
_WIDE_RANGE = re.compile(rf"({_CHARACTER})-(\\[uU][0-9a-fA-F]{{4,8}}|[^\x00-\xff])")
_WIDEST = 200
_TRIES = 8


def text_matching(pattern: str, random: Random) -> str | None:
    """None if we find none. Xeger knows no lookarounds, and lists a whole range for each choice."""
    from rstr.xeger import Xeger  # Few tables need it.

    simpler = _WIDE_RANGE.sub(_narrowed, _LOOKAROUND.sub("", pattern))
    with suppress(LookupError, re.error):  # It does not know every kind of pattern.
        for _ in range(_TRIES):
            text = str(Xeger(random).xeger(simpler))
            if text.isprintable() and re.fullmatch(pattern, text, re.ASCII):
                return text
    return None


def _narrowed(found: re.Match[str]) -> str:
    first, last = (int(end[2:], 16) if end[0] == "\\" else ord(end) for end in found.groups())
    return f"{found[1]}-\\U{min(last, first + _WIDEST):08x}"
