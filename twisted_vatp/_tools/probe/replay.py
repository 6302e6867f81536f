"""Making a list shorter, for as long as it still shows a fault."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


async def shrink(
    items: Sequence[T],
    shows: Callable[[Sequence[T]], Awaitable[bool]],
    has_time: Callable[[], bool] = lambda: True,
) -> Sequence[T]:
    """Leave out ever smaller runs of items."""
    size = len(items)
    while size:
        start = 0
        while start < len(items):
            if not has_time():
                return items
            rest = [*items[:start], *items[start + size :]]
            if await shows(rest):
                items = rest
            else:
                start += size
        size = (min(size, len(items)) + 1) // 2 if size > 1 else 0
    return items
