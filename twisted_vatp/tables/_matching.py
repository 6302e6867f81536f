"""Matching a line against a sequence of parts, in time linear in its length.

One regular expression for a whole row can backtrack for minutes, because its parts multiply each
other's choices. Here each part is an expression of its own, and the tries are counted.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from attrs import frozen

_FEWEST_TRIES = 64  # This is for reading. An explanation, which tries every row, has fewer.
_WORK = 50_000  # The characters that all the tries on a short line may look at.
_WORK_OF_A_TRY = 100


class Part(NamedTuple):
    """A piece of a row. Alone, its pattern must take linear time."""

    pattern: str
    has_choices: bool = True
    """Whether a shorter match is worth a try when what follows does not fit."""
    may_grow_to: str | None = None
    """The pattern that it ends with, if a longer match is worth a try too."""


class Match(Protocol):
    def __getitem__(self, group: str, /) -> str: ...

    def end(self) -> int: ...


@frozen
class _Matches:
    """The matches of all the parts, as one."""

    parts: list[re.Match[str]]

    def __getitem__(self, group: str, /) -> str:
        return next(part[group] for part in self.parts if group in part.re.groupindex)

    def end(self) -> int:
        return self.parts[-1].end()


class Matcher:
    """``keyword`` is a pattern that each match holds. Without it, nothing is worth another try."""

    def __init__(self, parts: Sequence[Part], flags: int, keyword: str) -> None:
        self._keyword = re.compile(keyword, flags)
        self._parts = parts
        self._flags = flags
        self._regexes = [re.compile(part.pattern, flags) for part in parts]
        # Nearly every good line matches by each part's first choice, which one call can try.
        # A lookahead and a reference to it make an atomic group, which Python 3.10 lacks.
        atomic = [f"(?=(?P<p{at}>{part.pattern}))(?P=p{at})" for at, part in enumerate(parts[:-1])]
        self._first_choices = re.compile("".join([*atomic, parts[-1].pattern]), flags)

    def match(self, text: str, start: int = 0) -> Match | None:
        if found := self._first_choices.match(text, start):
            return found
        if not (self._regexes[0].match(text, start) and self._keyword.search(text, start)):
            return None
        matches = self.longest_run(text, start, fewest_tries=_FEWEST_TRIES)
        return _Matches(matches) if len(matches) == len(self._parts) else None

    def longest_run(self, text: str, start: int = 0, fewest_tries: int = 0) -> list[re.Match[str]]:
        """The matches of as many of the first parts as fit, for as long as the tries last."""
        choices = [self._choices(0, text, start)]
        run: list[re.Match[str]] = []
        longest: list[re.Match[str]] = []
        tried = set()
        work = _WORK if fewest_tries else _WORK // 5
        tries = max(fewest_tries, work // (len(text) + _WORK_OF_A_TRY))
        for _ in range(2 * len(self._parts) + tries):
            at = len(choices) - 1
            found = next(choices[at], False)
            if found is False:
                choices.pop()
            elif isinstance(found, re.Match) and (at, found.end()) not in tried:
                tried.add((at, found.end()))
                run = [*run[:at], found]
                longest = max(longest, run, key=len)
                if len(run) == len(self._parts):
                    break
                choices.append(self._choices(at + 1, text, found.end()))
            if not choices:
                break
        return longest

    def _choices(self, at: int, text: str, start: int) -> Iterator[re.Match[str] | None]:
        """Each way in which a part matches. None stands for a try that failed."""
        part, regex = self._parts[at], self._regexes[at]
        if not (first := regex.match(text, start)):
            return
        found: re.Match[str] | None = first
        while found:
            yield found
            may_shrink = part.has_choices and found.end() > start
            found = regex.match(text, start, found.end() - 1) if may_shrink else None
        if part.may_grow_to:
            for end in re.compile(part.may_grow_to, self._flags).finditer(text, first.end()):
                yield regex.fullmatch(text, start, end.end())
