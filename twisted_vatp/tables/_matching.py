"""Matching a line against a sequence of parts, in time linear in its length.

One regular expression for a whole row can backtrack for minutes, because its parts multiply each
other's choices. Here each part is an expression of its own, and the tries are counted.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_SPARE_TRIES = 64


class Part(NamedTuple):
    """A piece of a row. Alone, its pattern must take linear time."""

    pattern: str
    has_choices: bool = True
    """Whether a shorter match is worth a try when what follows does not fit."""
    may_grow_to: str | None = None
    """What it ends with, if a longer match is worth a try too, as for a user's lazy pattern."""


class Match(NamedTuple):
    texts: dict[str, str]
    end: int


class Matcher:
    def __init__(self, parts: Sequence[Part], flags: int) -> None:
        self._parts = parts
        self._flags = flags
        self._regexes = [re.compile(part.pattern, flags) for part in parts]
        # A lookahead and a reference to it make an atomic group, which Python 3.10 lacks.
        atomic = [f"(?=(?P<p{at}>{part.pattern}))(?P=p{at})" for at, part in enumerate(parts)]
        self._first_choices = re.compile("".join(atomic), flags)
        self._groups = [name for regex in self._regexes for name in regex.groupindex]

    def match(self, text: str, start: int = 0) -> Match | None:
        if not self._regexes[0].match(text, start):
            return None
        if found := self._first_choices.match(text, start):
            return Match({group: found[group] for group in self._groups}, found.end())
        return self._backtrack(text, start)

    def _backtrack(self, text: str, start: int) -> Match | None:
        """Try the parts' other choices, the last part's first, for as long as the tries last."""
        choices = [self._choices(0, text, start)]
        chosen: list[re.Match[str]] = []
        tried = set()
        for _ in range(2 * len(self._parts) + _SPARE_TRIES):
            at = len(choices) - 1
            del chosen[at:]
            found = next(choices[at], False)
            if found is False:
                choices.pop()
                if not choices:
                    break
            elif isinstance(found, re.Match) and (at, found.end()) not in tried:
                tried.add((at, found.end()))
                chosen.append(found)
                if len(chosen) == len(self._parts):
                    texts = {name: each[name] for each in chosen for name in each.re.groupindex}
                    return Match(texts, found.end())
                choices.append(self._choices(at + 1, text, found.end()))
        return None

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
