"""Values for a message, with their edges early. Each is chosen, and not read from a line."""

from __future__ import annotations

import math
import string
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from random import Random
from typing import Any

from .._protocol.errors import ProtocolError
from .._protocol.messages import Action, Role
from .._support.patterns import text_matching
from ..tables._fields import Field, Label, Text, Words
from ..tables._numbers import Compass, Number
from ..tables._slots import Slot
from ._choices import Choices

# These are what a vehicle can have. A parser may well refuse more, though a table would not.
USUAL_RANGES = {
    "speed": (0, 300),
    "battery": (0, 100),
    "temperature": (-40, 150),
    "heading": (0, 359),
    "port": (1, 65535),
    "count": (0, 1000),
}
_OTHER_RANGE = (-1000, 1000)
_MOST_DECIMALS = 6
_LONG = 200
_STAR = 100
_LONGER_THAN_BUFFERS = [32, 64, 256]

_SIGNS = [":", "|", ",", ";", "=", "-", "/", "@", "#", "&", "*", "$", ".", "_", "+", "?", "!"]
_AWKWARD = [
    [" ", " b "],
    ["%s", "%", "%d%n", "100%"],
    ["ñ", "é", "日本", "Ж", "😀"],
    ['"', "'", "\\", "{x}", "<b>", "(", "]"],
    ["B", "7", "Z9"],
]
_HOSTS = ["10.0.0.1", "127.0.0.1", "255.255.255.255", "::1", "2001:db8::7", "fe80:0:0:1:a:b:c:d"]
_TIMES = [
    datetime.fromisoformat(f"{each}+00:00")
    for each in (
        "2024-02-29T00:00:00",
        "2025-12-31T23:59:59.999",
        "2026-01-02T03:04:05.006",
        "2038-01-19T03:14:08",
        "2068-12-31T12:00:00",
    )
]


def number(choices: Choices, name: str, decimals: int = 1, unit: float = 1) -> float:
    """A number that so many decimals spell exactly."""
    scale: int = 10 ** min(decimals, _MOST_DECIMALS)
    low, high = (math.trunc(end / unit * scale) for end in USUAL_RANGES.get(name, _OTHER_RANGE))
    near = max(0, low)
    if choices.chance(0.6):
        hundred = round(100 / unit * scale)
        inner = [each for each in (-1, 1, hundred - 1, hundred) if low <= each <= high]
        steps = choices.pick([near, *inner, low, low, high, high])
    else:
        size = choices.below(high - near + 1)
        steps = max(low, -size) if low < 0 and choices.chance(0.3) else near + size
    return round(steps / scale * unit, 9) if unit != 1 else steps / scale if decimals else steps


def time(choices: Choices) -> datetime:
    if choices.chance(0.5):
        return choices.pick(_TIMES)
    start = datetime(2000, 1, 1, tzinfo=timezone.utc)
    return start + timedelta(days=choices.below(25_000), milliseconds=choices.below(86_400_000))


def host(choices: Choices) -> str:
    return choices.pick(_HOSTS)


def token(choices: Choices) -> str:
    return "".join(choices.pick("0123456789abcdef") for _ in range(32))


def text(
    choices: Choices,
    fits: Callable[[str], bool] = lambda text: True,
    signs: Sequence[str] = (),
    longest: int = _LONG,
) -> str:
    """Free text, made of all that ``fits``. ``signs`` are those that mean something in its line."""
    word = choices.pick(string.ascii_lowercase + string.digits)
    if choices.tame:
        return word + "".join(choices.pick(["", *string.ascii_lowercase]) for _ in range(3))
    length = choices.pick([*[0] * 15, *_LONGER_THAN_BUFFERS, longest, longest])
    for group in (["".join(signs), *signs], _SIGNS, *_AWKWARD):
        # One byte says both whether the group is used, and which of it.
        if piece := choices.pick([""] * len(group) * 2 + [*group] * 3):
            tries = [
                word + piece,
                word + piece + "z",
                word + "".join(c for c in piece if fits(f"a{c}z")),
            ]
            word = next(filter(fits, tries), word)
    longer = word + "x" * (min(length, longest) - len(word.encode()))
    return longer if fits(longer) else word


def matching(choices: Choices, pattern: str) -> str | None:
    """A text that the pattern matches, if we can make one."""
    return text_matching(pattern, _Steered(choices))


class _Steered(Random):
    """Lets our choices make those of Xeger."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices

    def randint(self, a: int, b: int) -> int:
        """How often a part is repeated. Xeger gives a star the upper bound of _STAR."""
        longest = 12 if b == _STAR else min(b, _LONG) - a
        return min(b, a + self._choices.pick([0, 1, 1, 2, 3, 8, max(0, longest)]))

    def choice(self, seq: Any) -> Any:
        if not all(isinstance(each, str) for each in seq):
            return self._choices.pick(seq)
        printable = sorted(filter(str.isprintable, seq), key=lambda c: (not c.isalnum(), c))
        is_wide = {*printable} > {*string.ascii_letters, *"0!%"}  # Such as a dot.
        signs = [c for c in _SIGNS[:6] * 5 if c in printable] + ["ñ", "日"] * 5
        return self._choices.pick(
            [*(printable or seq), *signs * (is_wide and not self._choices.tame)]
        )


def value_for(slot: Slot, choices: Choices, signs: Sequence[str], longest: int) -> Any:
    """A value that the slot can write. None stands for an absent one, or for none at all."""
    if _may_be_absent(slot) and choices.chance(0.25):
        return None
    field, candidates = slot.field, _candidates(slot, choices, signs, longest)
    writable = [each for each in candidates if slot.spelling_of(each) is not None]
    if isinstance(field, Number | Words | Compass | Text):
        return next(iter(writable), None)
    # Only its own functions know how such a field rounds. Its writer must agree with its reader.
    for value in writable:
        with suppress(ProtocolError):
            rounded = slot.read(spelling := slot.spelling_of(value) or "")
            agrees = rounded is None or slot.spelling_of(rounded) == spelling
            return Rounded(value, rounded) if agrees else value
    return next(iter(writable), None)


class Rounded:
    """A value as it is given to the writer, and what is left of it on the wire."""

    def __init__(self, given: Any, meant: Any) -> None:
        self.given, self.meant = given, meant


def _may_be_absent(slot: Slot) -> bool:
    with suppress(ProtocolError):
        return (
            slot.is_read and slot.field.absent is not None and slot.read(slot.field.absent) is None
        )
    return False


def _candidates(slot: Slot, choices: Choices, signs: Sequence[str], longest: int) -> Iterator[Any]:
    """The chosen value, and then smaller ones for a slot that is too narrow for it."""
    field, name = slot.field, slot.name
    match field:
        case Number(decimals=decimals, unit=unit):
            yield (value := number(choices, name, 2 if decimals is None else decimals, unit))
            if unit == 1:
                yield from (abs(int(value)) % limit for limit in (100, 10))
            yield from (0, 1)
        case Words(spellings=spellings):
            firsts = {spelling: value for value, spelling in reversed([*spellings.items()])}
            yield choices.pick([value for value in spellings if firsts[spellings[value]] == value])
        case Compass(samples=points):
            yield choices.below(len(points)) * (360 / len(points))
        case Text():
            yield from _texts(slot, choices, signs, longest)
        case Field() if name == "host":
            yield host(choices)
        case _:
            yield from _guesses(slot, choices)


def _texts(slot: Slot, choices: Choices, signs: Sequence[str], longest: int) -> Iterator[str]:
    def fits(text: str) -> bool:
        return slot.spelling_of(text) == text and not {*text} & {*slot.place.separators}

    field = slot.field
    longest = min(
        longest, slot.place.width or longest, field.length if isinstance(field, Label) else longest
    )
    free = token(choices) if slot.name == "token" else text(choices, fits, signs, longest)
    own = matching(choices, field.pattern) if field.pattern else None
    first, second = (own, free) if choices.chance(0.3) else (free, own)
    yield from (
        each for each in (first, second, free[:longest], "a") if each is not None and fits(each)
    )


def _guesses(slot: Slot, choices: Choices) -> Iterator[Any]:
    """Values of every type, for a time or for a field with functions of its own."""
    name = slot.name
    if name == "timestamp" or name not in USUAL_RANGES:
        yield time(choices)
    yield from {"role": [choices.pick([*Role])], "action": [choices.pick([*Action])]}.get(name, [])
    if slot.field.pattern and (spelling := matching(choices, slot.field.pattern)):
        with suppress(ProtocolError):
            yield slot.read(spelling)
    yield from (number(choices, name, 0), number(choices, name, 1), text(Choices(tame=True)), True)
