"""What is said about a capture, each thing once."""

from __future__ import annotations

import re
from collections.abc import Callable

from attrs import Factory, define

_PARTICULARS = re.compile(r"^'.*?'(?=: | \(\d)|\d+")
"""The quoted line and the numbers, in which remarks of one kind differ."""
_MOST_KINDS = 1000
_MOST_PLACES = 5


@define
class _Repeats:
    text: str
    count: int = 0
    places: list[int] = Factory(list)


class Remarks:
    """The first of each kind is told at once, and the rest are summed up at the end."""

    def __init__(self, tell: Callable[[str], None], unit: str = "line") -> None:
        self.unit = unit
        self.found_errors = False
        self._tell = tell
        self._told: set[str] = set()
        self._repeats: dict[str, _Repeats] = {}

    @property
    def passed_over(self) -> bool:
        """Whether anything was said about a line."""
        return bool(self._repeats)

    def once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._tell(text)

    def error(self, place: int, text: object) -> None:
        self.found_errors = True
        self.note(place, str(text))

    def note(self, place: int, text: str) -> None:
        kind = _PARTICULARS.sub("", text)
        if repeats := self._repeats.get(kind):
            repeats.count += 1
            repeats.places += [place] * (repeats.count <= _MOST_PLACES)
        else:
            self._tell(f"{self.unit} {place}: {text}")
            if len(self._repeats) < _MOST_KINDS:
                self._repeats[kind] = _Repeats(f"{self.unit} {place}")

    def sum_up(self) -> None:
        for each in self._repeats.values():
            if each.count:
                places = ", ".join(map(str, each.places)) + (
                    ", …" if each.count > _MOST_PLACES else ""
                )
                more = f"{each.count} more {self.unit}{'s' * (each.count > 1)}"
                self._tell(f"{more} like {each.text}: {places}")
