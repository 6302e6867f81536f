"""Templates: one spelling of a line, which both reads and writes its values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from .._wire.errors import ProtocolError
from .._wire.messages import Telemetry, User
from ._holes import ANYTHING, Hole, Lexicon
from ._matching import Match, Matcher, Part

Values = dict[str, Any]

HOLE = re.compile(r"\{(\w+|\.\.\.)(?::([^{}]*))?\}")

_PAIR = r"[A-Za-z_][\w-]*[=:] ?\{\w+(?::[^{}]*)?\}"
_PAIRS = re.compile(rf"(|.*?[^\w-])({_PAIR}([^\w{{}}]+){_PAIR}(?:\3{_PAIR})*)(\3?)")
_HEADER_LINE = re.compile(r"[\w -]+[=:]")


class Template:
    """Literal text with holes. ``after`` is the text that follows it on the same line."""

    def __init__(self, text: str, lexicon: Lexicon, tail: str = "", after: str = "") -> None:
        self.text = text
        pieces = HOLE.split(text)
        self._literals: list[str] = pieces[::3]
        self.holes: list[Hole] = []
        for at, (name, format) in enumerate(zip(pieces[1::3], pieces[2::3], strict=True)):
            before, following = self._literals[at : at + 2]
            last = at == len(self._literals) - 2
            packed = not (last or following)
            self.holes.append(
                Hole(name, format or "", lexicon, before, following + after * last, packed)
            )
        end = f"(?:{lexicon.literal(after)}|$)" if after else rf"(?:{tail})\Z"
        self._matcher = Matcher(self._parts(lexicon, end, bool(after)), lexicon.flags)
        self._read = [(f"_{at}", hole) for at, hole in enumerate(self.holes) if _is_read(hole)]
        self._written = list(zip(self.holes, self._literals[1:], strict=True))
        self._trim = text.endswith(" {...}")

    def _parts(self, lexicon: Lexicon, end: str, keeps_spaces: bool) -> list[Part]:
        literals, gap = list(self._literals), ""
        if not keeps_spaces:  # Lines are read without the spaces at their ends.
            literals[-1] = literals[-1].rstrip()
        ends_with_a_hole = self.holes and not self._literals[-1]
        if ends_with_a_hole and self.holes[-1].may_be_empty and literals[-2].endswith(" "):
            literals[-2], gap = literals[-2].rstrip(), f"(?:{lexicon.literal(' ')}|(?={end}))"
        parts = [Part(lexicon.literal(literals[0]))]
        for at, hole in enumerate(self.holes):
            first, rest = lexicon.halves(literals[at + 1])
            if at < len(self.holes) - 1 or rest:
                parts += [*hole.parts(f"_{at}", first, last=False), Part(rest)]
            else:
                parts += [Part(gap), *hole.parts(f"_{at}", first + end, last=True)]
                end = ""
        return [part for part in [*parts, Part(end)] if part.pattern]

    @property
    def optional(self) -> bool:
        """Whether it is a header line that a block can do without."""
        named = [hole for hole in self.holes if hole.name != ANYTHING]
        return bool(named and _HEADER_LINE.match(self.text)) and all(h.optional for h in named)

    def is_left_out(self, values: Mapping[str, Any]) -> bool:
        return self.optional and all(hole.is_left_out(values.get(hole.name)) for hole in self.holes)

    def match(self, line: str, start: int = 0) -> Match | None:
        return self._matcher.match(line, start)

    def values(self, match: Match) -> Values:
        return {hole.name: hole.read(match.texts[group]) for group, hole in self._read}

    def write(self, values: Mapping[str, Any], last_resort: bool = False) -> str:
        line = self._literals[0]
        for hole, literal in self._written:
            line += hole.write(values.get(hole.name), last_resort) + literal
        return line.rstrip(" ") if self._trim else line

    def example(self, choice: int) -> str:
        """One of the lines that it reads."""
        examples = iter(hole.examples[choice % len(hole.examples)] for hole in self.holes)
        return HOLE.sub(lambda _: next(examples), self.text)


def _is_read(hole: Hole) -> bool:
    return hole.held or hole.extra or hole.name == "token"


class Pairs(Template):
    """A head and then ``key={field}`` pairs, which are read in any order among unknown ones."""

    def __init__(self, found: re.Match[str], lexicon: Lexicon) -> None:
        head, pairs, self._separator, self._end = found.groups()
        self._head = re.sub(r"[^\w{}]+$", "", head)
        self._lead = head[len(self._head) :]
        first = lexicon.literal(self._lead.strip()) or (r"\s" if head else "")
        super().__init__(self._head, lexicon, tail=f"(?:{first}(?P<pairs>.*))?")
        self._pairs = {
            key: (f"{key}{sign}", Hole(name, format, lexicon, sign, self._separator))
            for key, sign, name, format in re.findall(rf"([\w-]+)([=:] ?){HOLE.pattern}", pairs)
        }
        self._padding = " \t" + self._separator
        self.text = found[0]
        self.holes = [*self.holes, *(hole for _, hole in self._pairs.values())]
        self._signs = {label.rstrip()[-1] for label, _ in self._pairs.values()}
        # A value runs up to the next key, since other servers put spaces in names.
        self._keys = re.compile(
            rf"(?:^|[\s;{re.escape(self._separator)}])(\w+(?:-\w*){{0,8}})[{''.join(self._signs)}]"
        )

    def match(self, line: str, start: int = 0) -> Match | None:
        match = super().match(line, start)
        if match and not self._head:  # then only its keys tell it from other rows
            keys = self._texts(match).keys()
            return match if sum(key.lower() in keys for key in self._pairs) >= 2 else None
        return match

    def _texts(self, match: Match) -> dict[str, str]:
        found = self._keys.split(match.texts["pairs"] or "")
        return dict(zip(map(str.lower, found[1::2]), found[2::2], strict=True))

    def values(self, match: Match) -> Values:
        texts, values = self._texts(match), super().values(match) if self._read else {}
        for key, (label, hole) in self._pairs.items():
            if (text := texts.get(key.lower())) is not None:
                values[hole.name] = hole.read(text.strip(self._padding))
            elif not hole.optional:
                raise ProtocolError(f"{label.rstrip()} is missing")
        return values

    def write(self, values: Mapping[str, Any], last_resort: bool = False) -> str:
        pairs = [
            label + hole.write(value)
            for label, hole in self._pairs.values()
            if (value := values.get(hole.name)) is not None or not hole.is_left_out(None)
        ]
        return Template.write(self, values) + self._lead + self._separator.join(pairs) + self._end


def template(text: str, lexicon: Lexicon, tail: str = "") -> Template:
    """Servers add to their readings and their users' entries, so keys there may come and go."""
    found = _PAIRS.fullmatch(text) if lexicon.kind in (Telemetry, User) and not tail else None
    return Pairs(found, lexicon) if found else Template(text, lexicon, tail)
