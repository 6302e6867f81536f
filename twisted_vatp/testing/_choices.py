"""Making many choices from one drawn string of bytes.

After an example with several draws of one kind, Hypothesis spends about six more on copies of it.
A run of 100 would then meet few rows. So we draw one string for a message, and choose by its bytes.
A lower byte always gives a simpler choice, and that is how an example shrinks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from random import Random
from typing import TypeVar

T = TypeVar("T")

BYTES_PER_VALUE = 10


class Choices:
    """Choices that are ``tame`` keep to plain words, and leave out what is optional."""

    def __init__(self, data: bytes = b"", *, tame: bool = False) -> None:
        self.tame = tame
        self._bytes = chain(data, _more_like(data))

    def below(self, count: int) -> int:
        size = max(1, ((count - 1).bit_length() + 7) // 8)
        return int.from_bytes(self._take(size), "big") * count >> 8 * size

    def pick(self, options: Sequence[T]) -> T:
        return options[self.below(len(options))]

    def chance(self, share: float) -> bool:
        return self.below(256) >= 256 * (1 - share)

    def for_a_value(self) -> Choices:
        """Each value has bytes of its own, so that shrinking one changes no other."""
        return Choices(self._take(BYTES_PER_VALUE), tame=self.tame)

    def _take(self, size: int) -> bytes:
        return bytes(next(self._bytes) for _ in range(size))


def _more_like(data: bytes) -> Iterator[int]:
    """What follows the drawn bytes, for a value that needs more of them."""
    if not any(data):
        yield from repeat(0)
    random = Random(data)
    while True:
        yield random.randrange(256)


def attempts(data: bytes) -> Iterator[Choices]:
    """The drawn choices, and then ever simpler ones for where those cannot be written."""
    yield Choices(data)
    yield Choices(data, tame=True)
    yield Choices(tame=True)
    for seed in range(1, 16):
        yield Choices(Random(seed).randbytes(len(data) or 1), tame=True)
