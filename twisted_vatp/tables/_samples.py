"""Texts that fit a table's own patterns: to try the table with, and as the tokens that we issue."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random
from typing import Any

from .._protocol.errors import ProtocolError
from .._support.patterns import text_matching
from ._slots import CannotSpell, Slot

_TRIES = 10
_LONGEST = 64


def fitting_text(slots: Sequence[Slot], usual: str, random: Random) -> str:
    """The usual text if all the slots can write it, and else the longest that we find."""
    if _fits(slots, usual):
        return usual
    found = [text for text in _candidates(slots, usual, random) if _fits(slots, text)]
    return max(found, key=len, default=usual)


def new_token(slots: Sequence[Slot]) -> str:
    return fitting_text(slots, secrets.token_hex(16), secrets.SystemRandom())


def sample_values(slots: Sequence[Slot]) -> list[Any]:
    """For each slot, a value that it reads."""
    values = []
    for slot in slots:
        with suppress(ProtocolError):
            texts = [slot.examples()[0], *_candidates([slot], "", Random(0))]
            values.append(slot.read(next((t for t in texts if slot.matches(t)), "1")))
    return values


def _candidates(slots: Sequence[Slot], usual: str, random: Random) -> Iterator[str]:
    yield from (usual[: slot.place.width] for slot in slots if slot.place.width)
    for pattern in {slot.field.pattern for slot in slots if slot.field.pattern}:
        texts = [*filter(None, (text_matching(pattern or "", random) for _ in range(_TRIES)))]
        yield from (text for text in texts if len(text) <= max(_LONGEST, min(map(len, texts))))


def _fits(slots: Sequence[Slot], text: str) -> bool:
    try:
        for slot in slots:
            slot.write(text)
    except (ProtocolError, CannotSpell):
        return False
    return True
