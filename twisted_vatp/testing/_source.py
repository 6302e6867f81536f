"""A message's bytes with their meaning, and what makes those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from .._protocol.messages import Message
from ._choices import Choices, attempts

Sample = tuple[bytes, Message | None]


class Damage(NamedTuple):
    """One way to break a source's lines."""

    note: str
    line: Callable[[Choices], bytes | None]
    """The broken frame; None if a reader could take it, with these choices."""


class Source:
    """Samples of one kind of message."""

    kind: type
    size: int
    """How many drawn bytes a sample needs. With 0, there is only one sample."""
    weight: int
    """How often it is chosen, beside a source with only one sample."""

    def sample(self, data: bytes) -> Sample | None:
        return next(filter(None, map(self.try_sample, attempts(data))), None)

    @cached_property
    def simplest(self) -> Sample | None:
        return self.sample(bytes(self.size))

    @cached_property
    def refused_lines(self) -> list[tuple[Damage, bytes]]:
        """The damages that work, each with its simplest result."""
        results = [(damage, damage.line(Choices(tame=True))) for damage in self.damages()]
        return [(damage, line) for damage, line in results if line]

    def try_sample(self, choices: Choices) -> Sample | None:
        raise NotImplementedError

    def damages(self) -> Iterator[Damage]:
        raise NotImplementedError
