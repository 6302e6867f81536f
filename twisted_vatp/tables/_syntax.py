"""How a row's own text is matched, and where in that text a field stands."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import takewhile

from attrs import frozen

PLACEHOLDER = re.compile(r"\{(\w+|\.\.\.)(?::([^{}]*))?\}")
BLANKS = " \t\r\n\0\ufeff"
"""What is dropped from both ends of each line before it is read."""


@frozen
class Syntax:
    """Unless it is ``strict``, letter case and doubled spaces do not matter."""

    strict: bool
    marks: tuple[str, ...] = ()
    """The texts that would end the frame."""
    in_json: bool = False
    """Whether the text is the value of a JSON string, and so may hold a newline."""

    @property
    def flags(self) -> int:
        return re.ASCII | (0 if self.strict else re.IGNORECASE) | (re.DOTALL if self.in_json else 0)

    def literal(self, text: str) -> str:
        """The pattern that matches a text."""
        pattern = re.escape(text)
        if self.strict:
            return pattern
        # Under re.ASCII, only ASCII letters match in either case.
        return re.sub(r"[^\0-\x7f]+", r"(?u:\g<0>)", re.sub(r"(\\ )+", r"[ \\t]+", pattern))

    def split_literal(self, text: str) -> tuple[str, str]:
        """That pattern in two parts: the first word or the first space, and the rest."""
        if self.strict:
            return self.literal(text), ""
        if text.startswith(" "):
            return r"[ \t]", r"[ \t]*" + self.literal(text.lstrip(" "))
        word, space, rest = text.partition(" ")
        return self.literal(word), self.literal(space + rest)

    def common_length(self, first: str, second: str) -> int:
        """How many characters two texts have in common at their start."""
        pairs = zip(first, second, strict=False)
        return len(list(takewhile(lambda pair: self.fold(pair[0]) == self.fold(pair[1]), pairs)))

    def fold(self, text: str) -> str:
        """The text in a form that is equal for all its spellings."""
        return text if self.strict else " ".join(text.lower().split())


@frozen
class Place:
    """Where a field stands in a row."""

    syntax: Syntax
    stop: str
    """The text at which the field ends. It is empty at the end of a line."""
    separators: str
    """The characters that have a meaning here, and so must not stand in a name."""
    width: int
    follows_a_space: bool
    may_be_empty: bool
    is_one_word: bool


def name_like(name: str, names: Iterable[str]) -> str | None:
    """The name that somebody may have meant: one that begins so, or else the most similar."""
    names = list(names)
    longer = [each for each in names if each.startswith(name.lower())]
    return next(iter(longer or get_close_matches(name, names, n=1, cutoff=0.5)), None)


class _Indented(str):
    """A trimmed line that had spaces before it. They may be the padding of its first field."""

    indent: str


def trimmed(line: str) -> str:
    text = line.strip(BLANKS)
    if line[:1] == " " and text:
        text = indented = _Indented(text)
        indented.indent = line[: len(line) - len(line.lstrip(" "))]
    return text


def with_its_indent(text: str) -> str:
    return text.indent + text if isinstance(text, _Indented) else text


def lines_of(text: str) -> list[str]:
    """A frame's lines, without the blank ones."""
    return [line for each in text.split("\n") if (line := trimmed(each))]
