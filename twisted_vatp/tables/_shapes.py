"""Shapes: the ways in which a row's text can stand for its fields."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ._matching import Match, Matcher, Part
from ._slots import ANY_TEXT, Scope, Slot
from ._syntax import PLACEHOLDER, with_its_indent
from ._values import Fault, Spellings, comes_twice, read_values

Values = Mapping[str, Any]


class Mismatch(NamedTuple):
    """Where a text stops fitting a shape. It quotes nothing, as the text may hold a password."""

    score: int
    """How much of the shape's own text did fit."""
    expected: str
    column: int | None = None
    line: int | None = None
    field: str | None = None
    """The field whose value is bad or missing."""


class Shape:
    name: str
    """What the user is told that it is."""
    text: str
    slots: list[Slot]
    is_json = False
    is_lenient = False
    """Whether it is tried only when no row has read a line in any other shape."""
    why_not_json = "it has a tail, or it is not one frame"
    """The user is told this if its text looks like JSON."""

    def match(self, text: str) -> Spellings | None:
        """The texts of the slots, or None if the text is another row's."""
        raise NotImplementedError

    def read(self, text: str) -> dict[str, Any] | None:
        """The values, or None if the text is another row's. Raises ProtocolError."""
        spellings = self.match(text)
        return None if spellings is None else read_values(spellings)

    def match_entries(self, text: str, start: int) -> Iterator[Spellings | None]:
        """The entries of a list from ``start`` on. The first that does not fit gives None."""
        raise NotImplementedError

    def mismatch(self, text: str) -> Mismatch:
        """Why ``match`` gave None."""
        raise NotImplementedError

    def write(self, values: Values) -> str:
        raise NotImplementedError

    def example(self, choice: int) -> str:
        """One of the texts that it reads."""
        slots = iter(self.slots)

        def fill(_: object) -> str:
            examples = next(slots).examples()
            return examples[choice % len(examples)]

        return PLACEHOLDER.sub(fill, self.text)

    def starts(self) -> list[str]:
        """The texts that its messages begin with, as far as they are known."""
        literal = PLACEHOLDER.split(self.text.strip().partition("\n")[0])[0].rstrip()
        if not literal and self.slots and self.slots[0].name == "action":
            return self.slots[0].examples()
        return [literal]

    def initial(self) -> str | None:
        """The character that each of its texts begins with, if there is only one."""
        text = self.text.lstrip()
        return text[0] if text and text[0] != "{" else None

    def unknown_keys(self, text: str) -> int:
        """How many JSON keys a match passes over."""
        return 0


class Wrapper(Shape):
    """A shape that is another one, but for what a subclass changes."""

    def __init__(self, inner: Shape) -> None:
        self.inner = inner
        self.name, self.text, self.slots = inner.name, inner.text, inner.slots
        self.is_json, self.why_not_json = inner.is_json, inner.why_not_json

    def match(self, text: str) -> Spellings | None:
        return self.inner.match(text)

    def match_entries(self, text: str, start: int) -> Iterator[Spellings | None]:
        return self.inner.match_entries(text, start)

    def mismatch(self, text: str) -> Mismatch:
        return self.inner.mismatch(text)

    def write(self, values: Values) -> str:
        return self.inner.write(values)

    def starts(self) -> list[str]:
        return self.inner.starts()

    def initial(self) -> str | None:
        return self.inner.initial()

    def unknown_keys(self, text: str) -> int:
        return self.inner.unknown_keys(text)


class FirstOf(Wrapper):
    """The shapes of one part of a row, which are tried in their order. The first writes."""

    def __init__(self, shapes: list[Shape]) -> None:
        super().__init__(shapes[0])
        self._shapes = shapes

    def match(self, text: str) -> Spellings | None:
        for shape in self._shapes:
            if (spellings := shape.match(text)) is not None:
                return spellings
        return None


class Exact(Wrapper):
    """A reading just as we would write it, as nearly all are. One expression reads that quickly."""

    @staticmethod
    def suits(shape: Shape, tail: str) -> bool:
        _, *literals = PLACEHOLDER.split(shape.text)[::3]
        simple = {
            slot.name
            for slot in shape.slots
            if slot.is_read and slot.field.exact_form() and not slot.field.absent_reads_as_none
        }
        ends = [*literals[:-1], *filter(None, literals[-1:])]
        return (
            len(simple) == len(literals)  # Each field is simple, and stands once.
            and all(re.match(r"[^\d.+-]", end) for end in ends)  # No number runs into what follows.
            and re.fullmatch(tail, "") is not None  # A line with a tail is left to the next shape.
        )

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        pattern, *literals = map(re.escape, PLACEHOLDER.split(shape.text)[::3])
        self._readers: list[tuple[int, str, Callable[[str], Any]]] = []
        for group, (slot, literal) in enumerate(zip(shape.slots, literals, strict=True), start=1):
            own_pattern, read = slot.field.exact_form() or ("", str)
            pattern += f"({own_pattern}){literal}"
            self._readers.append((group, slot.name, read))
        self._fullmatch = re.compile(pattern, re.ASCII).fullmatch

    def read(self, text: str) -> dict[str, Any] | None:
        if (found := self._fullmatch(text)) is None:
            return None
        values = {}
        try:
            for group, name, read in self._readers:
                values[name] = read(found[group])
        except (ValueError, OverflowError):
            return None  # The next shape says what is wrong.
        return values


class Positional(Shape):
    """Fields between fixed texts, in their order.

    ``tail`` is a pattern for what may follow. In a list, ``after`` is the text between entries.
    """

    name = "positional"

    def __init__(self, text: str, scope: Scope, tail: str = "", after: str = "") -> None:
        self.text = text
        self._syntax = scope.syntax
        self._after = after
        pieces = PLACEHOLDER.split(text)
        self._literals: list[str] = pieces[::3]
        self.slots = []
        for at, (name, format) in enumerate(zip(pieces[1::3], pieces[2::3], strict=True)):
            before, following = self._literals[at : at + 2]
            is_last = at == len(self._literals) - 2
            packed = not (is_last or following)
            following += after if is_last else ""
            slot = scope.slot(name, format or "", before, following, packed=packed)
            if self.slots and not before:
                slot.follows_a_field = True
                slot.may_be_pushed = self.slots[-1].may_overflow() or self.slots[-1].may_be_pushed
            self.slots.append(slot)
        end = f"(?:{self._syntax.literal(after)}|$)" if after else rf"(?:{tail})\Z"
        parts = [each for each in self._parts(end) if each[1].pattern]
        self._slot_of_part = [slot for slot, _ in parts]
        keyword = self._syntax.literal(
            max(" ".join(self._literals[1:]).split(), key=len, default="")
        )
        self.matcher = Matcher([part for _, part in parts], self._syntax.flags, keyword)
        self._groups = [(slot, f"_{at}") for at, slot in enumerate(self.slots) if slot.is_read]
        self._written = [
            (slot.name, slot.write, literal)
            for slot, literal in zip(self.slots, self._literals[1:], strict=True)
        ]
        self._begins_padded = bool(self.slots and not self._literals[0] and self.slots[0].is_packed)
        self._trims = text.endswith(" {...}")

    def _parts(self, end: str) -> list[tuple[int, Part]]:
        """Each part, with the index of the last slot that has begun by then."""
        literals, gap = list(self._literals), ""
        # Lines are read without the spaces at their ends, so the row's own must be optional.
        literals[0] = literals[0].lstrip(" \t")
        indent = r"[ \t]*" if literals[0] != self._literals[0] else ""
        if not self._after:
            literals[-1] = literals[-1].rstrip()
        ends_empty = self.slots and not self._literals[-1] and self.slots[-1].place.may_be_empty
        if ends_empty and literals[-2].endswith(" "):
            literals[-2], gap = literals[-2].rstrip(), f"(?:{self._syntax.literal(' ')}|(?={end}))"
        parts = [(-1, Part(indent + self._syntax.literal(literals[0])))]
        for at, slot in enumerate(self.slots):
            first, rest = self._syntax.split_literal(literals[at + 1])
            if slot is self.slots[-1] and not rest:
                last = slot.parts(f"_{at}", first + end, last=True)
                return [*parts, (at - 1, Part(gap)), *((at, part) for part in last)]
            own = slot.parts(f"_{at}", first, last=False)
            parts += [(at, part) for part in (*own, Part(rest))]
        return [*parts, (len(self.slots) - 1, Part(end))]

    def match(self, text: str) -> Spellings | None:
        found = self.matcher.match(with_its_indent(text) if self._begins_padded else text)
        return None if found is None else self.spellings(found)

    def match_entries(self, text: str, start: int) -> Iterator[Spellings | None]:
        while (found := self.matcher.match(text, start)) and found.end() > start:
            yield self.spellings(found)
            start = found.end()
        if start < len(text):
            yield None

    def spellings(self, found: Match) -> Spellings:
        spellings: Spellings = []
        for slot, group in self._groups:  # A loop is quicker than a comprehension before 3.12.
            spellings.append((slot, found[group]))
        return spellings

    def mismatch(self, text: str) -> Mismatch:
        run = self.matcher.longest_run(text)
        at = self._slot_of_part[min(len(run), len(self._slot_of_part) - 1)]
        score = sum(len(literal) + 1 for literal in self._literals[: at + 1] if literal)
        position = 0
        if at >= 0:
            slot, group = self.slots[at], f"_{at}"
            if own := next((part for part in run if group in part.re.groupindex), None):
                position = own.end(group)
            else:
                position = run[-1].end() if run else 0
                found = re.compile(slot.pattern, self._syntax.flags).match(text, position)
                if not found or not (found[0] or slot.place.may_be_empty):
                    expected = f"{slot}: {slot.field.describe()}"
                    return Mismatch(score, expected, position, field=slot.name)
                position = found.end()
        return self._mismatch_of_literal(at + 1, text, position, score)

    def _mismatch_of_literal(self, at: int, text: str, position: int, score: int) -> Mismatch:
        literal = self._literals[at].lstrip() if at == 0 else self._literals[at]
        same = self._syntax.common_length(literal, text[position : position + len(literal)])
        if at < len(self.slots):
            expected = repr(f"{literal}{self.slots[at]}")
        elif same < len(literal.rstrip()):
            expected = repr(literal)
        else:
            expected = repr(self._after) if self._after else "the end of the line"
        after = f" after {self.slots[at - 1]}" if at else ""
        missing = name_of(self.slots[at:]) if position + same == len(text) else None
        return Mismatch(score + same, expected + after, position + same, field=missing)

    def write(self, values: Values) -> str:
        line = self._literals[0]
        for name, write, literal in self._written:
            line += write(values.get(name)) + literal
        return line.rstrip(" ") if self._trims else line


_UNIT = r"(?:(?: (?![A-Z]{2}))?[A-Za-z%°][\w/%°]*(?![\w/%°-]*[=:]))?"
_ONE_PAIR = rf"([\w-]+)([=:] ?){PLACEHOLDER.pattern}"
_BARE_PAIR = r"[A-Za-z_][\w-]*[=:] ?\{\w+(?::[^{}]*)?\}"


class _Pair(NamedTuple):
    key: str
    """In lower case."""
    label: str
    """As it is written, with its sign."""
    slot: Slot


class Pairs(Shape):
    """A head and then ``key={field}`` pairs, which are read in any order among unknown ones.

    A row whose pairs have units, as in ``v={speed}km/h``, is read so only by its lenient shape. So
    is a line with no head that begins with another key, since it may be another row's.
    """

    name = "pairs"

    @classmethod
    def parse(cls, text: str, scope: Scope) -> Pairs | None:
        unit = _UNIT if scope.is_lenient else ""
        pair = _BARE_PAIR + unit
        found = re.fullmatch(rf"(|.*?[^\w-])({pair}([^\w{{}}]+){pair}(?:\3{pair})*)(\3?)", text)
        keys = [key.lower() for key, *_ in re.findall(_ONE_PAIR, found[2])] if found else []
        return cls(found, unit, scope) if found and len({*keys}) == len(keys) else None

    def __init__(self, found: re.Match[str], unit_pattern: str, scope: Scope) -> None:
        self.text = found[0]
        head, pairs, self._separator, self._end = found.groups()
        name = re.sub(r"[^\w{}]+$", "", head)
        self._lead = head[len(name) :]
        sign = scope.syntax.literal(self._lead.strip())
        lead = rf"[ \t]*{sign}" if sign else r"\s" if name else ""
        self._head = Positional(name, scope, tail=f"(?:{lead}(?P<pairs>.*))?")
        self._takes_any_first_key = scope.is_lenient and not name
        self._pairs = []
        self._units: dict[Slot, re.Pattern[str]] = {}
        for key, sign, field, format, unit in re.findall(f"{_ONE_PAIR}({unit_pattern})", pairs):
            slot = scope.slot(field, format, sign, self._separator, packed=False)
            if unit:
                ending = scope.syntax.literal(unit.strip())
                self._units[slot] = re.compile(f"(.*){ending}", scope.syntax.flags)
            self._pairs.append(_Pair(key.lower(), key + sign, slot))
        self.slots = [*self._head.slots, *(pair.slot for pair in self._pairs)]
        self._slot_of_key = {pair.key: pair.slot for pair in self._pairs}
        self._written = [(slot.name, label, slot) for _, label, slot in self._pairs]
        self._required = [pair for pair in self._pairs if not pair.slot.is_optional]
        self._padding = " \t" + self._separator
        signs = "".join({pair.label.rstrip()[-1] for pair in self._pairs})
        # A value runs up to the next key, since other servers put spaces in names.
        self._keys = re.compile(
            rf"(?:^|[\s;{re.escape(self._separator)}])(?!\d[\dT-]{{0,12}}:)"  # That is a time.
            rf"(\w+(?:-\w*){{0,8}})[{signs}]"
        )

    def match(self, text: str) -> Spellings | None:
        if (found := self._head.matcher.match(text)) is None:
            return None
        pieces = self._keys.split(found["pairs"] or "")
        texts, repeated = {}, None
        for at in range(1, len(pieces), 2):
            if slot := self._slot_of_key.get(key := pieces[at].lower()):
                repeated = repeated or (key if slot in texts else None)
                texts[slot] = pieces[at + 1].strip(self._padding)
        if not self._head.text and (len(texts) < 2 or (self._takes_any_first_key and pieces[0])):
            return None  # Only its keys tell it from other rows.
        if repeated:
            return [comes_twice(f"the key {repeated}")]
        for slot, with_its_unit in self._units.items():
            if slot in texts:
                if not (value := with_its_unit.fullmatch(texts[slot])):
                    return None
                texts[slot] = value[1].rstrip()
        spellings = self._head.spellings(found)
        spellings += [each for each in texts.items() if each[0].is_read]
        for _, label, slot in self._required:
            if slot not in texts:
                key = label.rstrip()
                spellings.append((Fault(f"{key} is missing", expected=key, field=slot.name), ""))
        return spellings

    def initial(self) -> str | None:
        return None if self._takes_any_first_key else super().initial()

    def mismatch(self, text: str) -> Mismatch:
        if self._head.text:
            return self._head.mismatch(text)
        labels = [pair.label.rstrip() for pair in self._pairs]
        score = sum(len(label) for label in labels if label.lower() in text.lower())
        return Mismatch(score, f"at least two of {', '.join(labels)}")

    def write(self, values: Values) -> str:
        pairs = []
        for name, label, slot in self._written:
            if (value := values.get(name)) is not None or not slot.is_left_out(None):
                pairs.append(label + slot.write(value))
        head = self._head.write(values) if self._head.slots else self._head.text
        return head + self._lead + self._separator.join(pairs) + self._end


def name_of(slots: list[Slot]) -> str | None:
    """The name of the first field that is read among some slots."""
    return next((slot.name for slot in slots if slot.is_read), None)


def can_be_missing(slots: list[Slot]) -> bool:
    """Whether a message is whole without the header line or the JSON key that has these slots."""
    named = [slot for slot in slots if slot.name != ANY_TEXT]
    return bool(named) and all(slot.is_optional for slot in named)
